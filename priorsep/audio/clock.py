"""Keeping decoded sound at the times that its container gives it. Times are in seconds."""

import av
from av.container import InputContainer
from av.stream import Disposition

JITTER = 0.015  # By which the timestamps of sound alone may stray.
#: How far sound may stray from its picture before it is corrected. Viewers notice about 45 ms.
SYNC = 0.04
#: A longer jump either way is a new clock, as where two recordings were joined, unless the picture
#: or the damaged bytes span it.
LONGEST_HOLE = 10.0
LONGEST_OVERLAP = 1.0
#: Demuxers whose clock may start again at any packet, so that their header's length says little.
BROADCASTS = {"mpegts", "mpeg"}


class Picture:
    """The moving picture beside a sound track.

    Attributes:
        start: The time of its first frame.
    """

    def __init__(self, container: InputContainer, stream: av.VideoStream) -> None:
        self._index = stream.index
        self._tick = float(stream.time_base or 0)
        self.start = (stream.start_time or 0) * self._tick
        seconds = (stream.duration or 0) * self._tick or (container.duration or 0) / av.time_base
        self._end = self.start + (0.0 if container.format.name in BROADCASTS else seconds)
        self._run = (self.start, self.start)  # From its clock's last jump to its last packet.

    @staticmethod
    def of(container: InputContainer) -> "Picture | None":
        """Return the container's first moving picture. A cover is none."""
        for stream in container.streams.video:
            if Disposition.attached_pic not in stream.disposition and stream.start_time is not None:
                return Picture(container, stream)
        return None

    def watch(self, packet: av.Packet) -> None:
        """Note how far the picture has run on, if the packet is one of its own."""
        if packet.stream_index == self._index and packet.dts is not None:
            time = packet.dts * self._tick
            first, last = self._run
            self._run = (first if abs(time - last) < LONGEST_HOLE else time, time)

    def spans(self, start: float, end: float) -> bool:
        """Tell whether the picture goes on from one time to another."""
        first, last = self._run
        return end <= self._end or (first < start + LONGEST_OVERLAP and end < last + LONGEST_HOLE)


class Clock:
    """Compares timestamps with the sound that was decoded.

    Attributes:
        expected: The timestamp that the next frame has if nothing is missing.
    """

    def __init__(self, start: float, picture: Picture | None) -> None:
        self.expected = start
        self._picture = picture
        self._stamp: float | None = None  # The last one. One that is repeated says nothing.
        self._lag = 0.0  # Of the sound so far, behind its timestamps.

    def correction(self, time: float, tolerance: float, unread: float) -> float:
        """Return the silence to put before the sound at `time`; if negative, the sound to drop.

        Small differences wait until they add up to `tolerance`. `unread` is the length of the
        sound that skipped bytes may have held.
        """
        gap = time - self.expected
        is_spanned = self._picture and self._picture.spans(self.expected, time)
        is_same_clock = gap > -LONGEST_OVERLAP and (gap < LONGEST_HOLE + 4 * unread or is_spanned)
        if is_same_clock and time != self._stamp:
            self._lag += gap
        self.expected = self._stamp = time
        correction = self._lag if abs(self._lag) > tolerance else 0.0
        self._lag -= correction
        return correction
