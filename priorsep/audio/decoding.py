"""Decoding a sound track, and noting what the library reports as damaged or finds missing."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal
from av.stream import Disposition

from priorsep.audio import headers
from priorsep.audio.clock import BROADCASTS, JITTER, SYNC, Clock, Picture
from priorsep.audio.headers import COUNTED, MP4
from priorsep.audio.opening import ID3, Part, open_container, tag_end
from priorsep.files import native_name

#: Demuxers whose timestamps only count packets, so that only bytes tell how long damage lasts.
UNSTAMPED = {"mp3", "aac", "ac3", "eac3", "dts", "loas", "wav", "w64", "avi"}
#: Decoders that would turn a damaged packet into noise, unless told to verify its checksum.
CHECKSUMMED = {"flac", "wavpack", "tta", "tak", "ac3", "eac3"}
#: What FFmpeg turns into noise or refuses, and libsndfile reads: big-endian WAV, WAV with NMS or
#: G.721 ADPCM, and AIFF with little-endian 24 or 32 bits, DWVW or GSM.
MISREAD = re.compile(
    rb"RIFX|RIFF....WAVEfmt ....[\x38\x40]\x00|FORM....AIFC.*?COMM.{22}(42n1|23ni|DWVW|GSM )",
    re.DOTALL,
)
CLOSING_TAGS = re.compile(rb"(.*APETAGEX.{24})?(TAG.{125})?", re.DOTALL)
RETRIES = 1000  # Failed reads in a row, after which a demuxer has lost its way.
#: By how many seconds a header may overstate the length, if it counts samples and if not.
COUNT_SLACK = 0.002
TIME_SLACK = 0.1


class NoTrackError(Exception):
    """The container lacks the wanted audio stream."""


class NoDecoderError(Exception):
    """The stream's codec cannot be decoded."""


class Hole(NamedTuple):
    """Seconds without audio: damage took them, or a video's sound pauses there."""

    seconds: float
    is_damage: bool = True
    is_estimate: bool = False


def _samples(frame: av.AudioFrame, start: int, end: int) -> av.AudioFrame | None:
    """Return what a frame holds from one sample to another, if anything."""
    if start == 0 and end >= frame.samples:
        return frame
    if start >= end:
        return None
    queue = av.AudioFifo()
    frame.pts = None
    queue.write(frame)
    if start:
        queue.read(start)
    return queue.read(end - start, partial=True)


def _between_tags(packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """Leave out the tags between joined MP3 files, which FFmpeg takes for damaged packets."""
    tags_end = 0
    rest = b""
    for packet in packets:
        data = bytes(packet)
        position = packet.pos or 0
        if tag := ID3.search(data):
            tags_end = position + tag_end(tag)
        elif position >= tags_end and (closing := CLOSING_TAGS.match(data)):
            tags_end = position + closing.end()
        if tags_end > position:
            rest = data[tags_end - position :]
        elif rest:  # A cover's bytes may have misled the demuxer about where frames begin.
            parser = av.CodecContext.create("mp3float", "r")
            frames = parser.parse(rest + data) + parser.parse(None)
            yield from (frame for frame in frames if not headers.XING.search(bytes(frame)[:64]))
            rest = b""
        else:
            yield packet


class Track:
    """One audio stream of an open container. It can be measured or iterated, once.

    Attributes:
        seconds: The length that the header gives or FFmpeg guesses; else 0.
        stated: From the first frame on, the length that the header states; else 0.
        is_short: After the last frame, whether the audio stopped before its end.
    """

    def __init__(
        self, part: Part, container: InputContainer, stream: av.AudioStream, is_doubted: bool
    ) -> None:
        self.part = part
        self.container = container
        self.stream = stream
        self.decoder = stream.codec_context
        self.format = container.format.name
        self.picture = Picture.of(container)
        self.tick = float(stream.time_base or 0)
        self.start = (stream.start_time or 0) * self.tick
        self.seconds = headers.likely_seconds(stream)
        self.stated = 0.0
        self.is_short = False
        self._is_doubted = is_doubted  # After a sign of damage, a gap in time is a loss.
        self._is_reported = False  # Whether damage was reported since the last decoded packet.
        self._reach = 0.0  # The latest end of a packet of any stream, in seconds.
        self._last_packet = 0  # The furthest position of a packet of any stream.
        self._last_size = 0  # Of the last packet.
        self._failed_bytes = 0  # Since the last decoded packet.
        self._decoded_bytes = 0
        self._decoded_seconds = 0.0
        self._frame_seconds = 0.0

    def confirmed_seconds(self) -> float | None:
        """Return the header's length, if the index or the last packets show it to be true."""
        if self.picture or not self.seconds or self.format not in ("wav", "aiff", "flac", MP4):
            return None
        if self.format == MP4:
            entries = self.stream.index_entries
            is_whole = len(entries) > 0 and entries[-1].pos < self.part.size
            held = self.stream.frames * self.decoder.frame_size
            return (
                self.seconds if is_whole and held + 1 >= self.seconds * self.stream.rate else None
            )
        try:
            self.container.seek(int(max(0, self.seconds - JITTER) / self.tick), stream=self.stream)
        except av.FFmpegError:
            return None
        for _ in self._packets():
            pass
        return self.seconds if abs(self._reach - self.seconds) < 1e-3 else None

    def _note(self, log: list[tuple[int, str, str]]) -> None:
        """Note any error that the demuxer or our decoder has written to FFmpeg's log."""
        for level, name, _ in log:
            self._is_reported |= level <= av.logging.ERROR and name in (
                self.format,
                self.decoder.name,
            )

    def _packets(self) -> Iterator[av.Packet]:
        """Yield the stream's own packets, going on after a failed read."""
        packets = self.container.demux()
        failures = 0
        while failures < RETRIES:
            try:
                with av.logging.Capture() as log:
                    packet = next(packets)
            except (StopIteration, IndexError):  # The latter if a stream has appeared on the way.
                return
            except av.FFmpegError:
                failures += 1
                self._is_reported = True
                packets = self.container.demux()
                continue
            self._note(log)
            if not packet.size:
                continue
            failures = 0
            end = ((packet.pts or 0) + (packet.duration or 0)) * float(packet.time_base or 0)
            self._reach = max(self._reach, end)
            self._last_packet = max(self._last_packet, packet.pos or 0)
            self._last_size = packet.size
            if self.picture:
                self.picture.watch(packet)
            if packet.stream_index == self.stream.index:
                self._is_doubted |= packet.is_corrupt
                yield packet

    def _decode(self, packet: av.Packet | None) -> list[av.AudioFrame]:
        try:
            with av.logging.Capture() as log:
                frames = self.decoder.decode(packet)
        except av.FFmpegError:
            self._is_reported |= packet is not None and any(bytes(packet))  # Zeros may be padding.
            self._failed_bytes += packet.size if packet else 0
            return []
        self._note(log)
        return frames

    def _seconds_in(self, size: int) -> float:
        """Estimate the audio in `size` bytes from that in the packets so far."""
        if not self._decoded_bytes:
            return 8 * size / (self.stream.bit_rate or 128_000)
        return size * self._decoded_seconds / self._decoded_bytes

    def _skipped_bytes(self, packet: av.Packet, expected: int) -> int:
        """Count the bytes before a packet's frame that FFmpeg passes over without a report."""
        if self.format == "mp3":
            return packet.size - len(bytes(packet).lstrip(b"\0"))
        if self.format != "aac" or not expected or (packet.pos or 0) <= expected:
            return 0
        skipped = self.part.read(expected, min((packet.pos or 0) - expected, 1 << 16))
        is_tag = re.search(rb"^TAG|^ID3|APETAGEX", skipped)
        return 0 if is_tag else (packet.pos or 0) - expected

    def _frames(self) -> Iterator[tuple[av.AudioFrame, float | None]]:
        """Yield each frame without an encoder's padding, and its time if the container gives it."""
        if self.decoder.name in CHECKSUMMED:
            self.decoder.options = {"err_detect": "crccheck+explode"}
        is_exact = self.seconds > 0 and self.tick * self.stream.rate < 2.01
        entries = self.stream.index_entries
        padded = entries[-1].pos if is_exact and self.format == MP4 and len(entries) else -1
        # FFmpeg misplaces the end of a Vorbis stream that has a single page.
        in_first_page = is_exact and self.format == "ogg" and self.decoder.name == "vorbis"
        position = stop = 0
        is_stamped = False
        packets = _between_tags(self._packets()) if self.format == "mp3" else self._packets()
        for packet in packets:
            if not stop:
                self.stated = headers.stated_seconds(self.part, self.stream, packet.pos or 0)
            if packet.pos and packet.pos != position:
                in_first_page &= not position
                position = packet.pos
                is_stamped = True
            if in_first_page and packet.has_sidedata("skip_samples"):
                kind = packet_sidedata_type_from_literal("skip_samples")
                nothing = PacketSideData(kind, 10)  # type: ignore[call-arg]
                nothing.update(bytes(10))
                packet.set_sidedata(nothing)
            skipped = self._skipped_bytes(packet, stop)
            stop = position + packet.size
            frames = self._decode(packet)
            self._failed_bytes += skipped if frames or self.format == "aac" else 0
            for frame in frames:
                if self.format == "mp3":  # A frame states the rate of the one before it.
                    frame.sample_rate = self.decoder.sample_rate
                time = None if frame.pts is None else frame.pts * self.tick
                left = frame.samples / frame.sample_rate
                if in_first_page:
                    left = self.seconds - self._decoded_seconds
                elif packet.pos == padded and time is not None:
                    left = max(0.0, self.start + self.seconds - time) or left
                if kept := _samples(frame, 0, round(left * frame.sample_rate)):
                    yield kept, time if is_stamped else None
                is_stamped = False
                self._frame_seconds = frame.samples / frame.sample_rate
                self._decoded_seconds += self._frame_seconds
            self._decoded_bytes += packet.size - skipped * (self.format == "mp3") if frames else 0
        yield from ((frame, None) for frame in self._decode(None))

    def _whole_frames(self, seconds: float, slack: float) -> float:
        """Round to a whole number of frames, if that changes no more than `slack`."""
        frame = self._frame_seconds
        whole = frame * round(seconds / frame) if frame else seconds
        return whole if abs(whole - seconds) <= slack else seconds

    def _lacks_end(self, end: float, reached: float) -> bool:
        """Tell whether less was found than the header states, given where the sound stops."""
        if self.format == "mp3":  # Some encoders count the frame that holds the count.
            return end - reached > (COUNT_SLACK if self._is_reported else 1.5 * self._frame_seconds)
        slack = COUNT_SLACK if self.format in COUNTED or self._is_reported else TIME_SLACK
        if self.format == "ogg" and not self.picture:  # Its last packet covers any hole before it.
            return end - reached > slack
        if self.format == "asf" and not self.picture and not self._is_doubted:  # It skips silently.
            return self.stated - self._decoded_seconds > self._frame_seconds + TIME_SLACK
        return end - self._reach > slack or (self._failed_bytes > 0 and end - reached > slack)

    def _end(self, reached: float) -> Iterator[Hole]:
        """Yield silence for a damaged end, or note a missing one, given where the sound stops."""
        is_ogg = self.format == "ogg"
        end = self.stated + (self.start if self.stream.duration and not is_ogg else 0.0)
        self.is_short = headers.is_cut(self.part, self.format, self._last_packet)
        if not self.stated:
            self.is_short |= self._is_reported
        elif not self.is_short and self._lacks_end(end, reached):
            # Unlike a cut, damage leaves about as many bytes as there were.
            unread = self._seconds_in(self.part.size - self._last_packet - self._last_size)
            is_damaged = (self._is_doubted or self._is_reported) and not self.picture
            self.is_short = not (is_damaged and (is_ogg or unread > 0.9 * (end - reached) > 0))
            if not self.is_short:
                yield Hole(end - reached)

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        """Yield the frames, and a hole wherever damage took some or a video's sound pauses."""
        start = self.start
        if self.picture and self.picture.start < start - 1e-3:
            start = self.picture.start
        elif self._is_doubted and self.format not in BROADCASTS:
            start = min(start, 0.0)  # The first packets may be lost.
        clock = Clock(start, self.picture)
        surplus = 0  # Samples to drop, where a video's sound overlaps itself.
        held: list[av.AudioFrame] = []
        was_reported = False
        for frame, time in self._frames():
            is_first = not self._decoded_seconds
            self._is_doubted |= self._is_reported
            if was_reported:  # Only now, since bytes after the last frame are no damage.
                yield Hole(0.0)
            was_reported = self._is_reported
            if self.format in UNSTAMPED:
                if lost := self._whole_frames(self._seconds_in(self._failed_bytes), 1):
                    clock.expected += lost
                    yield Hole(lost, is_estimate=True)
                time = time if is_first and self.picture else None
            if time is not None:
                is_kept = self._is_doubted or self.picture is not None
                if is_first:  # An intact WMA track's first frame is two frames late as well.
                    is_late = self._is_doubted and time - start > 3 * frame.samples / frame.rate
                    is_kept = start < self.start or self._is_reported or is_late
                tolerance = JITTER if self._is_doubted else 0.0 if is_first else SYNC
                unread = self._seconds_in(self.part.size - self._decoded_bytes) * self._is_doubted
                gap = clock.correction(time, tolerance, unread) if is_kept else 0.0
                clock.expected = time
                if gap > 0:
                    yield Hole(self._whole_frames(gap, 2 * self.tick), self._is_doubted)
                elif self.picture:
                    surplus += round(-gap * frame.sample_rate)
                yield from held
                held.clear()
            self._is_reported = False
            self._failed_bytes = 0
            clock.expected += frame.samples / frame.sample_rate
            kept = _samples(frame, min(surplus, frame.samples), frame.samples)
            surplus = max(0, surplus - frame.samples)
            # An Ogg page states when it ends, so a hole before it shows only in the next.
            if kept and self._is_doubted and self.format == "ogg":
                held.append(kept)
            elif kept:
                yield kept
        self._is_reported |= was_reported and not self.stated
        yield from self._end(clock.expected)
        yield from held


class MisreadTrack:
    """Stands for a `Track` of a file that only libsndfile decodes."""

    seconds = 0.0
    stated = 0.0
    is_short = False

    def __init__(self, path: Path) -> None:
        self.path = path

    def confirmed_seconds(self) -> float | None:
        """Return nothing, so that the file is decoded for its length."""
        return None

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        import soundfile

        try:
            with soundfile.SoundFile(native_name(self.path)) as file:
                self.is_short = bool(re.search(r"(data|SSND) : \d+ \(should be", file.extra_info))
                layout = f"{file.channels} channels"
                while len(block := file.read(1 << 14, "float32")):
                    frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), "flt", layout)
                    frame.sample_rate = file.samplerate
                    yield frame
        except soundfile.SoundFileError:
            raise NoDecoderError from None


def _choose(streams: tuple[av.AudioStream, ...], number: int | None) -> av.AudioStream:
    if number is not None:
        streams = streams[number : number + 1]
    playable = [stream for stream in streams if stream.codec_context]
    if not playable:
        raise NoDecoderError if streams else NoTrackError
    return max(playable, key=lambda s: (s.rate > 0, Disposition.default in s.disposition))


@contextmanager
def open_track(part: Part, number: int | None) -> Iterator[Track | MisreadTrack]:
    """Open the audio stream of this `number`; by default, the one that a player starts with."""
    head = part.read(0, 128)
    if not part.start and not number and MISREAD.match(head):
        yield MisreadTrack(part.path)
        return
    options = {"ignore_length": "1"} if headers.has_outgrown_header(part) else {}
    if head[8:12] == b"WAVE" or head.startswith(b"riff"):
        # The search for DTS in 16-bit samples would take longer than decoding a short file.
        options["max_probe_packets"] = "1"
    if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", head):
        options["fflags"] = "+noparse+nofillin"  # ADTS's parser hides where bytes were skipped.
    with part.address() as address:
        with av.logging.Capture() as log:  # FFmpeg reads the first seconds at once.
            container = open_container(address, **options)
        with container:
            names = {name for level, name, _ in log if level <= av.logging.ERROR}
            stream = _choose(container.streams.audio, number)
            yield Track(part, container, stream, container.format.name in names)
