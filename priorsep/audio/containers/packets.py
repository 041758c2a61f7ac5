"""Small operations on PyAV's packets, decoders and frames."""

import struct
from typing import NamedTuple

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

#: Decoders that would turn a damaged packet into noise, unless told to verify its checksum.
CHECKSUMMED = {"flac", "wavpack", "tta", "tak", "ac3", "eac3"}


class Hole(NamedTuple):
    """Seconds without audio: damage took them, or a video's sound pauses there."""

    seconds: float
    is_damage: bool = True


def check_sums(decoder: av.CodecContext) -> None:
    """Make a decoder fail on a packet whose checksum is wrong, if its checksums can be trusted."""
    if decoder.name in CHECKSUMMED:
        decoder.options = {"err_detect": "crccheck+explode"}


def trim(packet: av.Packet, skip: int, discard: int) -> None:
    """Have the decoder drop samples from the start and the end of a packet."""
    kind = packet_sidedata_type_from_literal("skip_samples")
    note = PacketSideData(kind, 10)  # type: ignore[call-arg]
    note.update(struct.pack("<IIxx", skip, discard))
    packet.set_sidedata(note)


def after_samples(frame: av.AudioFrame, count: int) -> av.AudioFrame | None:
    """Return what a frame holds beyond its first `count` samples, if anything."""
    if count >= frame.samples:
        return None
    queue = av.AudioFifo()
    frame.pts = None
    queue.write(frame)
    queue.read(count)
    return queue.read()


def first_samples(frame: av.AudioFrame, count: int) -> av.AudioFrame:
    """Shorten a frame to `count` samples. Any count that is not within it leaves it whole."""
    if not 0 < count < frame.samples:
        return frame
    queue = av.AudioFifo()
    stamp = frame.pts
    frame.pts = None
    queue.write(frame)
    frame = queue.read(count) or frame
    frame.pts = stamp
    return frame
