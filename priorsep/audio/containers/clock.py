"""Comparing a container's timestamps with the audio that was decoded. Times are in seconds."""

JITTER = 0.015  # By which sound timestamps may stray.
LONGEST_HOLE = 10.0  # A longer jump is a new clock, unless as many bytes are missing.


class Clock:
    """Times what damage took.

    Where timestamps and audio part without a sign of damage, the recording paused or its clock
    jumped. Nothing counts as lost there, and the difference is left in `skipped`.
    """

    def __init__(self, start: float, tick: float) -> None:
        self.expected = start
        self.tick = tick
        self.frame = 0.0  # The last frame's length.
        self.failed = 0.0  # The length of the packets that have failed since the last timestamp.
        self.unread = 0.0  # The length that unread bytes would have at the usual bit rate.
        self.doubts = 0  # How many more timestamps may show the effect of damage.
        self.skipped = 0.0  # By which the last timestamp was ahead of the audio and its holes.

    def doubt(self) -> None:
        """Note a sign of damage. Parsers and Ogg pages delay its effect by a timestamp or two."""
        self.doubts = 3

    def lost_before(self, time: float) -> float:
        """Take a container's timestamp, and return the length of any audio lost before it."""
        gap = time - self.expected
        self.expected = time
        lost = self._lost_in(gap) if self.doubts else 0.0
        self.skipped = gap - lost
        return lost

    def _lost_in(self, gap: float) -> float:
        is_plausible = JITTER < gap < LONGEST_HOLE + 4 * (self.unread + self.failed)
        lost = gap if is_plausible else min(self.failed, LONGEST_HOLE)
        self.failed = 0.0
        self.doubts -= 1
        if not self.doubts:
            self.unread = 0.0
        whole_frames = self.frame * round(lost / self.frame) if self.frame else lost
        return whole_frames if abs(whole_frames - lost) <= 2 * self.tick else lost
