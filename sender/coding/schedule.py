"""Which frames are key frames, which carry a watermark, and which are coded finer than the rest."""

from dataclasses import dataclass

from ...common.settings.encoding import FLAT
from ..interface import Role

# With a pattern, a key frame is this much finer than without, as whole periods inherit from it.
_KEY_OFFSET = -2


@dataclass(frozen=True)
class Schedule:
    """Gives each frame its role by its number alone, so rate control can see what is to come."""

    descriptions: int
    gop: int | None  # frames from one key frame to the next. 0: only the first. None: not even that
    mark_every: int = 0  # 0: no watermarks
    first_mark: int = 0
    mark_keys_only: bool = False  # then `mark_every` counts key frames
    qp_pattern: tuple[int, ...] = FLAT  # for each description, and anew from each key frame

    def role(self, frame: int) -> Role:
        key = self._is_key(frame)
        after_mark = not key and self._is_marked(frame - self.descriptions)
        return Role(key=key, marked=self._is_marked(frame), after_mark=after_mark)

    @property
    def period(self) -> int:
        """The frames after which the pattern repeats."""
        return len(self.qp_pattern) * self.descriptions

    def qp_offset(self, frame: int) -> int:
        if self.qp_pattern == FLAT or 0 < (self.gop or 0) <= self.period:
            return 0
        if self._is_key(frame):
            return _KEY_OFFSET
        return self.qp_pattern[self._place(frame) % self.period // self.descriptions]

    def _place(self, frame: int) -> int:
        return frame % self.gop if self.gop else frame

    def _is_key(self, frame: int) -> bool:
        # Each description has a key frame of its own, so with two they come in pairs.
        return self.gop is not None and self._place(frame) < self.descriptions

    def _is_marked(self, frame: int) -> bool:
        if not self.mark_every or frame < self.first_mark:
            return False
        if self.mark_keys_only:
            return self._is_key(frame) and frame // (self.gop or 1) % self.mark_every == 0
        return frame % self.mark_every == 0
