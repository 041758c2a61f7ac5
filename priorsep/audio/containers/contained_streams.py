"""Decoding a stream that a container holds, and timing what damage took from it."""

from bisect import bisect
from collections.abc import Iterator
from typing import BinaryIO

import av
from av.container import InputContainer
from av.stream import Discard

from priorsep.audio.containers.packets import Hole, check_sums, first_samples, trim
from priorsep.audio.containers.parts import CutShortError, OpenEndError, Part, read_at

MP4 = "mov,mp4,m4a,3gp,3g2,mj2"
#: Demuxers whose length is a count of samples from the header, which a cut leaves too large.
COUNTED = {"flac", "wv", "ape", "tta", "tak", "nistsphere", "dsf", "mpc8"}
#: Demuxers that step over damage without a word. The bytes that no packet holds give it away.
RESYNCING = {"ogg", "matroska,webm", "flv", "nut", "asf", "avi"}
#: Demuxers that have no timestamps but count packets, of which damage joins several into one.
UNSTAMPED = {"wav", "w64", "avi", "dts", "loas"}
#: Demuxers that mark the last packet as corrupt if the file ends inside it.
MARKING = {"flv", "avi", "mpeg", "mxf", "rm"}

JITTER = 0.015  # Seconds by which sound timestamps may stray.
LONGEST_HOLE = 10.0  # Seconds. A longer jump is a new clock, unless as many bytes are missing.
LONGEST_TAIL = 1.1  # Seconds. More than this lost at the very end is a cut, not a bad packet.
FRAMING = 64  # Bytes that a container may put between two packets.
RETRIES = 1000  # Failed reads in a row, after which a demuxer has lost its way.


class _Clock:
    """Compares timestamps with the audio that was decoded. Times are in seconds.

    Where the two part without a sign of damage, the recording paused. FFmpeg goes straight on
    there, so nothing counts as lost.
    """

    def __init__(self, start: float, tick: float) -> None:
        self.expected, self.tick = start, tick
        self.frame = 0.0  # The last frame's length.
        self.failed = 0.0  # The length of the packets that have failed since the last timestamp.
        self.unread = 0.0  # The length that unread bytes would have at the usual bit rate.
        self.doubts = 0  # How many more timestamps may show the effect of damage.

    def doubt(self) -> None:
        """Note a sign of damage. Parsers and Ogg pages delay its effect by a timestamp or two."""
        self.doubts = 3

    def lost_before(self, time: float) -> float:
        """Take a container's timestamp, and return the length of any audio lost before it."""
        gap, self.expected = time - self.expected, time
        if not self.doubts:
            return 0.0
        is_plausible = JITTER < gap < LONGEST_HOLE + 4 * (self.unread + self.failed)
        lost, self.failed = gap if is_plausible else min(self.failed, LONGEST_HOLE), 0.0
        self.doubts -= 1
        if not self.doubts:
            self.unread = 0.0
        whole_frames = self.frame * round(lost / self.frame) if self.frame else lost
        return whole_frames if abs(whole_frames - lost) <= 2 * self.tick else lost


class ContainedStream:
    """One audio stream of an open container. It can be measured or iterated, once."""

    def __init__(
        self, file: BinaryIO, part: Part, container: InputContainer, stream: av.AudioStream
    ) -> None:
        self.container, self.stream, self.format = container, stream, container.format.name
        self.tick = float(stream.time_base or 0)
        self.start = (stream.start_time or 0) * self.tick
        self.stated = max(0, stream.duration or 0) * self.tick
        self.clock = _Clock(self.start, self.tick)
        self.file, self.part = file, part
        self._gave_up = False
        self._left_over = 0  # Bytes after the last packet.

    def confirmed_seconds(self) -> float | None:
        """Return the header's length, if the index or the last packets show it to be true."""
        if not self.stated or self.format not in ("wav", "w64", "aiff", "flac", MP4):
            return None
        if self.format == MP4:
            held = self.stream.frames * self.stream.codec_context.frame_size
            return self.stated if held + 1 >= self.stated * self.stream.rate else None
        try:
            near_end = max(0, int((self.stated - JITTER) / self.tick))
            self.container.seek(near_end, stream=self.stream)
        except av.FFmpegError:
            return None
        end = 0
        for packet in self._all_packets():
            if (packet.pts or 0) + (packet.duration or 0) < end:  # Another stream has begun.
                return None
            end = (packet.pts or 0) + (packet.duration or 0)
        return self.stated if abs(end * self.tick - self.stated) < 1e-3 else None

    def _all_packets(self) -> Iterator[av.Packet]:
        """Yield the packets of every stream that is read, going on after a failed read."""
        failures = 0
        while failures < RETRIES:
            try:
                for packet in self.container.demux():
                    if packet.size:
                        failures, self._gave_up = 0, False
                        yield packet
            except av.FFmpegError:
                failures, self._gave_up = failures + 1, True
                self.clock.doubt()
                continue
            except IndexError:  # PyAV's last step fails if a stream has appeared on the way.
                pass
            break

    def _packets(self) -> Iterator[av.Packet]:
        """Yield the stream's own packets, and tell the clock of each sign of damage."""
        clock, index, resyncs = self.clock, self.stream.index, self.format in RESYNCING
        for stream in self.container.streams:
            if stream.index != index and not resyncs:
                stream.discard = Discard.all
        # These never pause, and their decoders may drop part of a packet without an error.
        is_gapless = self.format in COUNTED or self.stream.codec_context.name.startswith("adpcm")
        position = accounted = 0
        packet = None
        for packet in self._all_packets():
            if packet.pos and packet.pos != position:
                unread = packet.pos - position - accounted
                if not position and 0 < self.part.first_audio < packet.pos:
                    clock.doubt()
                    clock.expected = 0.0
                elif resyncs and position and unread > self._framing(packet):
                    clock.doubt()
                    clock.unread += self._seconds_in(unread, position)
                position, accounted = packet.pos, 0
            accounted += packet.size + packet.size // 255 + 1  # With the bytes that give its size.
            if packet.stream_index == index:
                if packet.is_corrupt or (is_gapless and self.format not in RESYNCING):
                    clock.doubt()
                yield packet
        if packet is not None and packet.is_corrupt and self.format in MARKING:
            raise CutShortError
        self._left_over = self.part.end - self.part.start - position - accounted
        is_lone_ogg = self.format == "ogg" and len(self.container.streams) == 1
        if is_lone_ogg and position and self._left_over > FRAMING + accounted // 100:
            clock.doubt()  # The last page is lost, and with it the true length.
            if self.start + self.stated - clock.expected <= JITTER:
                self.stated += self._seconds_in(self._left_over, position + accounted)

    def _framing(self, packet: av.Packet) -> int:
        """Return the most bytes that a sound container puts before a packet."""
        return packet.size if self.format == "asf" else FRAMING

    def _seconds_in(self, size: int, position: int) -> float:
        """Estimate the audio in `size` bytes from that in the bytes before `position`."""
        audio_bytes = max(1, position - self.part.first_audio)
        return size / audio_bytes * max(0.0, self.clock.expected - self.start)

    def _lost_sync(self, first: int, second: int) -> bool:
        """Tell whether a transport stream's packets between two positions lack their marks."""
        data = read_at(self.file, self.part.start + first, max(0, min(second - first, 1 << 22)))
        return all(marks.strip(b"G") for marks in (data[::188], data[4::192], data[::204]))

    def _indexed_between(self, first: int, second: int) -> int:
        """Count the index's packets that lie between the two at these positions."""
        entries = self.stream.index_entries
        before, after = (
            bisect(range(len(entries)), position, key=lambda number: entries[number].pos)
            for position in (first, second)
        )
        return max(0, after - before - 1)

    def _decoded(self) -> Iterator[tuple[av.AudioFrame, bool]]:
        """Yield each frame, and whether the container gave its timestamp, not a running count."""
        clock, decoder = self.clock, self.stream.codec_context
        check_sums(decoder)
        entries, rate = self.stream.index_entries, self.stream.rate
        is_exact = self.stated and self.tick * rate < 2.01
        padded = entries[-1].pos if is_exact and self.format == MP4 and len(entries) else -1
        # FFmpeg misplaces the end of a Vorbis stream that has a single page.
        in_first_page = bool(is_exact) and self.format == "ogg" and decoder.name == "vorbis"
        position, is_stamped, usual_size, done = 0, False, 0, 0
        for packet in self._packets():
            if packet.pos and packet.pos != position:
                if position and clock.doubts and self.format == "avi":
                    clock.expected -= clock.frame * self._indexed_between(position, packet.pos)
                is_late = (packet.pts or 0) * self.tick > clock.expected + JITTER
                if is_late and self.format == "mpegts" and self._lost_sync(position, packet.pos):
                    clock.doubt()
                in_first_page &= not position
                position, is_stamped = packet.pos, True
            if in_first_page and packet.has_sidedata("skip_samples"):
                trim(packet, 0, 0)
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                seconds = (packet.duration or 0) * self.tick or clock.frame
                clock.doubt()
                clock.failed += seconds
                if self.format in UNSTAMPED and usual_size:
                    clock.expected -= seconds * max(0, round(packet.size / usual_size) - 1)
                continue
            usual_size = packet.size
            for frame in frames:
                left = frame.samples
                if in_first_page:
                    left = round(self.stated * rate) - done
                elif packet.pos == padded and frame.pts is not None:
                    end = self.start + self.stated - frame.pts * self.tick
                    left = round(end * frame.sample_rate)
                done += frame.samples
                if left > 0 or not in_first_page:
                    yield first_samples(frame, left), is_stamped and frame.pts is not None
                is_stamped = False
        try:
            yield from ((frame, False) for frame in decoder.decode(None))
        except av.FFmpegError:
            return

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        """Yield the frames, and a hole wherever damage took some.

        Raises:
            CutShortError: The audio stops before its end.
            OpenEndError: It may do so. All that there is has been yielded.
        """
        clock, longest = self.clock, 0.0
        held: list[av.AudioFrame] = []
        for frame, is_stamped in self._decoded():
            if is_stamped:
                if lost := clock.lost_before((frame.pts or 0) * self.tick):
                    yield Hole(lost)
                yield from held
                held.clear()
            clock.frame = frame.samples / (frame.sample_rate or 1)
            clock.expected += clock.frame
            longest = max(longest, clock.frame)
            # An Ogg page states when it ends, so a hole before it shows only in the next.
            if held or (clock.doubts and self.format == "ogg"):
                held.append(frame)
            else:
                yield frame
        missing = self.start + self.stated - clock.expected if self.stated else 0.0
        if self.format in COUNTED:
            if missing > 1e-3 and (clock.failed or self._gave_up or self._left_over > 0):
                raise CutShortError
            # Only an encoder's last frame is a short one. After that, the header is just wrong.
            if missing > 1e-3 and clock.frame == longest > 0:
                raise OpenEndError
        elif missing > JITTER and self.format not in UNSTAMPED:
            if (lost := clock.lost_before(clock.expected + missing)) > LONGEST_TAIL:
                raise CutShortError
            if lost:
                yield Hole(lost)
        yield from held
