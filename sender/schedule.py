"""Which frames are key frames, and which carry a mark."""

from dataclasses import dataclass
from typing import NamedTuple

from ..common.wire.rtp import PRIORITY_KEY, PRIORITY_MARKED, PRIORITY_OTHER


class Role(NamedTuple):
    key: bool = False
    marked: bool = False
    after_mark: bool = False  # predicted from a marked frame, whose mark costs bytes to undo

    @property
    def priority_byte(self) -> int:
        if self.key:
            return PRIORITY_KEY
        return PRIORITY_MARKED if self.marked else PRIORITY_OTHER


@dataclass(frozen=True)
class Schedule:
    descriptions: int
    gop: int
    mark_every: int = 0  # 0: no marks
    first_mark: int = 0

    def role(self, frame: int) -> Role:
        # Each description has a key frame of its own, so with two they come in pairs.
        key = (frame % self.gop if self.gop else frame) < self.descriptions
        return Role(key, self._marked(frame), not key and self._marked(frame - self.descriptions))

    def _marked(self, frame: int) -> bool:
        return bool(self.mark_every) and frame >= self.first_mark and frame % self.mark_every == 0
