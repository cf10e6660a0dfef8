"""Which frames are key frames, and which carry a watermark."""

from dataclasses import dataclass

from ..interface import Role


@dataclass(frozen=True)
class Schedule:
    """Gives each frame its role by its number alone, so rate control can see what is to come."""

    descriptions: int
    gop: int | None  # frames from one key frame to the next. 0: only the first. None: not even that
    mark_every: int = 0  # 0: no watermarks
    first_mark: int = 0
    mark_keys_only: bool = False  # then `mark_every` counts key frames

    def role(self, frame: int) -> Role:
        key = self._is_key(frame)
        after_mark = not key and self._is_marked(frame - self.descriptions)
        return Role(key=key, marked=self._is_marked(frame), after_mark=after_mark)

    def _is_key(self, frame: int) -> bool:
        if self.gop is None:
            return False
        place = frame % self.gop if self.gop else frame
        # Each description has a key frame of its own, so with two they come in pairs.
        return place < self.descriptions

    def _is_marked(self, frame: int) -> bool:
        if not self.mark_every or frame < self.first_mark:
            return False
        if self.mark_keys_only:
            return self._is_key(frame) and frame // (self.gop or 1) % self.mark_every == 0
        return frame % self.mark_every == 0
