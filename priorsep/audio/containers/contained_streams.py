"""Decoding a stream that a container holds, and timing what damage took from it."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import av
from av.container import InputContainer
from av.stream import Discard

from priorsep.audio.containers.clock import JITTER, LONGEST_HOLE, Clock
from priorsep.audio.containers.edges import FRAMING, MATROSKA, MP4, Edges, Reach
from priorsep.audio.containers.ogg import damaged_bytes
from priorsep.audio.containers.packets import Hole, after_samples, check_sums, first_samples, trim
from priorsep.audio.containers.parts import (
    CutShortError,
    OpenEndError,
    Part,
    read_at,
    states_its_size,
)
from priorsep.audio.containers.picture import SYNC, Picture

#: Demuxers whose length is a count of samples from the header, which a cut leaves too large.
COUNTED = {"flac", "wv", "ape", "tta", "tak", "nistsphere", "dsf", "mpc8"}
#: Demuxers that step over damage without a word. The bytes that no packet holds give it away.
RESYNCING = {"ogg", MATROSKA, "flv", "nut", "asf", "avi"}
#: Demuxers that have no timestamps but count packets, of which damage joins several into one.
UNSTAMPED = {"wav", "w64", "avi", "dts", "loas"}
#: Demuxers that mark the last packet as corrupt if the file ends inside it.
MARKING = {"flv", "avi", "mpeg", "mxf", "rm"}

LONGEST_TAIL = 1.1  # Seconds. More than this missing at the very end, bytes and all, is a cut.
LOW_BYTE_RATE = 4000  # Bytes a second, for where none has been measured yet.
RETRIES = 1000  # Failed reads in a row, after which a demuxer has lost its way.


class ContainedStream:
    """One audio stream of an open container. It can be measured or iterated, once.

    `broken` are stretches of the file that were hidden from the demuxer for their damage.
    """

    def __init__(
        self,
        file: BinaryIO,
        part: Part,
        container: InputContainer,
        stream: av.AudioStream,
        broken: Sequence[range] = (),
    ) -> None:
        self.container = container
        self.stream = stream
        self.format = container.format.name
        self.tick = float(stream.time_base or 0)
        self.start = (stream.start_time or 0) * self.tick
        self.stated = max(0, stream.duration or 0) * self.tick
        self.clock = Clock(self.start, self.tick)
        self.file = file
        self.part = part
        self.picture = Picture.of(container)
        self._edges = Edges(file, part, container, stream)
        self._broken = list(broken)  # Those that still lie ahead.
        self._reach = Reach()
        self._gave_up = False
        self._good_stop = 0  # Where the last packet that could be decoded ends.
        self._good_seconds = 0.0  # Decoded so far.
        self._is_late = bool(self.picture and self.start > self.picture.start + 1e-3)
        if self.picture and self._is_late:
            self.clock.expected = self.picture.start

    def confirmed_seconds(self) -> float | None:
        """Return the header's length, if the index or the last packets show it to be true."""
        if self.picture or self._broken:
            return None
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
                        failures = 0
                        self._gave_up = False
                        yield packet
            except av.FFmpegError:
                failures += 1
                self._gave_up = True
                self.clock.doubt()
                continue
            except IndexError:  # PyAV's last step fails if a stream has appeared on the way.
                pass
            break

    def _packets(self) -> Iterator[av.Packet]:
        """Yield the stream's own packets, and tell the clock of each sign of damage."""
        clock = self.clock
        reach = self._reach
        index = self.stream.index
        resyncs = self.format in RESYNCING
        watched = self.picture.index if self.picture and self.picture.is_watched else index
        for stream in self.container.streams:
            if stream.index not in (index, watched) and not resyncs:
                stream.discard = Discard.all
        # These never pause, and their decoders may drop part of a packet without an error.
        is_gapless = self.format in COUNTED or self.stream.codec_context.name.startswith("adpcm")
        ends_corrupt = False
        for packet in self._all_packets():
            if self.picture:
                self.picture.watch(packet)
            if packet.stream_index != index and not resyncs:
                continue
            if packet.pos and packet.pos != reach.position:
                unread = packet.pos - reach.stop
                if resyncs and reach.position and self._is_damage(unread, packet):
                    clock.doubt()
                    clock.unread += self._seconds_in(unread)
                    if self.format == "asf" and not self.picture:
                        # The audio after a damaged packet is given that packet's position.
                        clock.expected -= max(0.0, clock.skipped)
                elif not reach.position and self._edges.lost_start(packet.pos):
                    self._start_from_zero(packet.pos)
                self._pass_broken(packet.pos)
                reach.position = reach.stop = packet.pos
            reach.stop += packet.size + packet.size // 255 + 1  # With the bytes that give its size.
            end = ((packet.pts or 0) + (packet.duration or 0)) * float(packet.time_base or 0)
            reach.time = max(reach.time, end)
            ends_corrupt = packet.is_corrupt
            if packet.stream_index == index:
                reach.own_position = reach.position
                if packet.is_corrupt or (is_gapless and self.format not in RESYNCING):
                    clock.doubt()
                yield packet
        if ends_corrupt and self.format in MARKING:
            raise CutShortError

    def _pass_broken(self, position: int) -> None:
        while self._broken and self._broken[0].start < self.part.start + position:
            self.clock.doubt()
            self.clock.unread += self._seconds_in(len(self._broken.pop(0)))
            if not self._reach.position:
                self._start_from_zero(position)

    def _start_from_zero(self, position: int) -> None:
        """Count all before the first packet as lost, if so many bytes could have held it."""
        self.clock.doubt()
        self.clock.unread = position / LOW_BYTE_RATE
        self.clock.expected = 0.0
        if self.format == "flac":  # Its header counts from zero, and others from the first packet.
            self.start = 0.0

    def _is_damage(self, unread: int, packet: av.Packet) -> bool:
        """Tell whether the bytes that no packet holds are more than a sound container's own."""
        if unread <= (packet.size if self.format == "asf" else FRAMING):
            return False
        if self.format != "ogg":
            return True
        # The packets of several streams do not come in the order of their pages.
        span = self.part.start + self._reach.own_position, self.part.start + (packet.pos or 0)
        return damaged_bytes(self.file, *span) > 0

    def _seconds_in(self, size: int) -> float:
        """Estimate the audio in `size` bytes of the file from that in the bytes read so far."""
        read = max(1, self._reach.stop - self.part.first_audio)
        return size / read * self._good_seconds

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
        clock = self.clock
        decoder = self.stream.codec_context
        check_sums(decoder)
        entries = self.stream.index_entries
        rate = self.stream.rate
        is_exact = self.stated and self.tick * rate < 2.01
        padded = entries[-1].pos if is_exact and self.format == MP4 and len(entries) else -1
        # FFmpeg misplaces the end of a Vorbis stream that has a single page.
        in_first_page = bool(is_exact) and self.format == "ogg" and decoder.name == "vorbis"
        position = usual_size = done = 0
        is_stamped = False
        for packet in self._packets():
            if packet.pos and packet.pos != position:
                if clock.doubts and self.format == "avi":
                    seconds = clock.frame or (packet.duration or 0) * self.tick
                    clock.expected -= seconds * self._indexed_between(position, packet.pos)
                is_late = (packet.pts or 0) * self.tick > clock.expected + JITTER
                if is_late and self.format == "mpegts" and self._lost_sync(position, packet.pos):
                    clock.doubt()
                in_first_page &= not position
                position = packet.pos
                is_stamped = True
            if in_first_page and packet.has_sidedata("skip_samples"):
                trim(packet, 0, 0)
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                seconds = (packet.duration or 0) * self.tick or clock.frame
                clock.doubt()
                clock.failed += 0.0 if packet.is_discard else seconds  # An encoder's lead-in.
                if self.format in UNSTAMPED and usual_size:
                    clock.expected -= seconds * max(0, round(packet.size / usual_size) - 1)
                continue
            if self.format == "flac" and not done and len(frames) > 1:
                # Near the start, the parser joins frames to a damaged one and gives them its time.
                self._start_from_zero(position)
                is_stamped = False
            usual_size = packet.size
            self._reach.own_packets += 1
            self._good_stop = position + packet.size
            for frame in frames:
                left = frame.samples
                if in_first_page:
                    left = round(self.stated * rate) - done
                elif packet.pos == padded and frame.pts is not None:
                    end = self.start + self.stated - frame.pts * self.tick
                    left = round(end * frame.sample_rate)
                done += frame.samples
                self._good_seconds += frame.samples / (frame.sample_rate or 1)
                if left > 0 or not in_first_page:
                    yield first_samples(frame, left), is_stamped and frame.pts is not None
                is_stamped = False
        try:
            yield from ((frame, False) for frame in decoder.decode(None))
        except av.FFmpegError:
            return

    def _counted_loss(self, missing: float, longest_frame: float) -> float:
        """Return the seconds that damage took from the end of a stream that counts its samples."""
        clock = self.clock
        unread = self.part.end - self.part.start - self._good_stop
        if missing <= 1e-3:
            return 0.0
        if clock.failed or self._gave_up or self.part.end - self.part.start > self._reach.stop:
            # FLAC states no size, but unlike a cut, damage leaves about as many bytes as before.
            has_bytes = self.format == "flac" and self._seconds_in(unread) > 0.9 * missing
            is_whole = states_its_size(self.file, self.part)
            if has_bytes or (is_whole and missing < LONGEST_HOLE + 4 * self._seconds_in(unread)):
                return missing
            raise CutShortError
        # Only an encoder's last frame is a short one. After that, the header is just wrong.
        if clock.frame == longest_frame > 0:
            raise OpenEndError
        return 0.0

    def _loss_at_end(self, given: float, longest_frame: float) -> float:
        """Return the seconds that damage took after `given` seconds of frames and holes."""
        clock = self.clock
        stated_end = self.start + self.stated if self.stated else None
        missing = stated_end - clock.expected if stated_end else 0.0
        if self.format in COUNTED:
            return self._counted_loss(missing, longest_frame)
        if self._broken:
            return self._seconds_in(sum(map(len, self._broken)))
        loss = self._edges.lost_end(self._reach, stated_end, clock.failed > 0)
        if loss and self._good_seconds:
            estimate = self._seconds_in(loss.size)
            reached = self.start + given if self.format in UNSTAMPED else clock.expected
            lost = estimate if loss.end is None else loss.end - reached
            if lost > LONGEST_HOLE + 4 * estimate:
                lost = estimate
            return lost if lost > 2e-3 else 0.0
        if missing <= JITTER or self.format in UNSTAMPED:
            # Elsewhere, a last packet that fails may be no more than bytes after the stream.
            return min(clock.failed, LONGEST_HOLE) if self.format in ("wav", "mpegts") else 0.0
        explained = LONGEST_TAIL + 4 * (clock.unread + clock.failed)
        if (lost := clock.lost_before(clock.expected + missing)) > explained:
            raise CutShortError
        return lost

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        """Yield the frames, and a hole wherever damage took some or a video's sound pauses.

        Raises:
            CutShortError: The audio stops before its end.
            OpenEndError: It may do so. All that there is has been yielded.
        """
        clock = self.clock
        longest = all_lost = 0.0
        surplus = 0  # Samples to drop, where a video's sound overlaps itself.
        is_first = True
        held: list[av.AudioFrame] = []
        for frame, is_stamped in self._decoded():
            if is_stamped:
                time = (frame.pts or 0) * self.tick
                if lost := clock.lost_before(time):
                    all_lost += lost
                    yield Hole(lost)
                yield from held
                held.clear()
                if self.picture and (self._is_late if is_first else self.format not in UNSTAMPED):
                    pause = self.picture.correction(time, clock.skipped, 0 if is_first else SYNC)
                    surplus += round(max(0.0, -pause) * frame.sample_rate)
                    if pause > 0:
                        yield Hole(pause, is_damage=False)
                is_first = False
            clock.frame = frame.samples / (frame.sample_rate or 1)
            clock.expected += clock.frame
            longest = max(longest, clock.frame)
            kept = after_samples(frame, surplus) if surplus else frame
            surplus = max(0, surplus - frame.samples)
            # An Ogg page states when it ends, so a hole before it shows only in the next.
            if kept and (held or (clock.doubts and self.format == "ogg")):
                held.append(kept)
            elif kept:
                yield kept
        if lost := self._loss_at_end(self._good_seconds + all_lost, longest):
            yield Hole(lost)
        yield from held
