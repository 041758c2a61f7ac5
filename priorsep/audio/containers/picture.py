"""Keeping a video's sound in time with its picture. Times are in seconds."""

from typing import Self

import av
from av.container import InputContainer
from av.stream import Disposition

from priorsep.audio.containers.clock import LONGEST_HOLE

#: How far sound may stray from its picture before it is corrected. Viewers notice about 45 ms.
SYNC = 0.04
LONGEST_OVERLAP = 1.0  # A longer step back is a new clock, as where two recordings were joined.
#: Demuxers whose clock may start again at any packet, so that their header's length says little.
BROADCASTS = {"mpegts", "mpeg"}


class Picture:
    """The moving picture beside a sound track.

    Attributes:
        index: Of its stream.
        start: The time of its first frame.
        is_watched: Whether `watch` needs its packets.
    """

    def __init__(self, container: InputContainer, stream: av.VideoStream) -> None:
        self.index = stream.index
        self._tick = float(stream.time_base or 0)
        self.start = (stream.start_time or 0) * self._tick
        self.is_watched = container.format.name in BROADCASTS
        seconds = (stream.duration or 0) * self._tick or (container.duration or 0) / av.time_base
        self._end = self.start + (0.0 if self.is_watched else seconds)
        self._run = (self.start, self.start)  # From its clock's last jump to its last packet.
        self._stamp: float | None = None  # The sound's last. One that is repeated says nothing.
        self._lag = 0.0  # Of the audio so far, behind its timestamps.

    @classmethod
    def of(cls, container: InputContainer) -> Self | None:
        """Return the container's first moving picture. A cover is none."""
        for stream in container.streams.video:
            is_cover = Disposition.attached_pic in stream.disposition
            if not is_cover and stream.start_time is not None:
                return cls(container, stream)
        return None

    def watch(self, packet: av.Packet) -> None:
        """Note how far the picture has run on, if the packet is one of its own."""
        if packet.stream_index == self.index and packet.dts is not None:
            time = packet.dts * self._tick
            first, last = self._run
            self._run = (first if abs(time - last) < LONGEST_HOLE else time, time)

    def correction(self, time: float, skipped: float, tolerance: float = SYNC) -> float:
        """Return the silence to put before the sound at `time`; if negative, the sound to drop.

        `skipped` is how far that timestamp lies beyond the end of the sound before it.
        """
        first, last = self._run
        ran_through = first < time - skipped + LONGEST_OVERLAP and time < last + LONGEST_HOLE
        picture_went_on = skipped < LONGEST_HOLE or time <= self._end or ran_through
        if picture_went_on and skipped > -LONGEST_OVERLAP and time != self._stamp:
            self._lag += skipped
        self._stamp = time
        correction = self._lag if abs(self._lag) > tolerance else 0.0
        self._lag -= correction
        return correction
