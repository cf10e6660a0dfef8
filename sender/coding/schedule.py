"""Which frames are key frames, and which carry a watermark."""

from dataclasses import dataclass

from ..interface import Role


@dataclass(frozen=True)
class Schedule:
    descriptions: int
    gop: int | None  # None: no key frames
    mark_every: int = 0  # 0: no marks
    first_mark: int = 0
    mark_keys_only: bool = False

    def role(self, frame: int) -> Role:
        key = self._key(frame)
        after_mark = not key and self._marked(frame - self.descriptions)
        return Role(key, self._marked(frame), after_mark)

    def _key(self, frame: int) -> bool:
        # Each description has a key frame of its own, so with two they come in pairs.
        return (
            self.gop is not None and (frame % self.gop if self.gop else frame) < self.descriptions
        )

    def _marked(self, frame: int) -> bool:
        if not self.mark_every or frame < self.first_mark:
            return False
        if self.mark_keys_only:
            return self._key(frame) and frame // (self.gop or 1) % self.mark_every == 0
        return frame % self.mark_every == 0
