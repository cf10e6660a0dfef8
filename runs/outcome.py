"""What a job tells while it runs, and when it is done."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from .drive.interrupt import INTERRUPTED

if TYPE_CHECKING:
    from ..common.picture import Picture, Plane
    from ..scoring.scores import Moment

Progress = Callable[[str, int, int], None]  # what is being done; frames done; in all, or 0


@dataclass(frozen=True)
class Result:
    """One run: `report` is its report.json, and `frames` the rows of its frames.csv."""

    report: dict[str, Any]
    frames: list[dict[str, Any]]
    worst: "Moment | None" = None  # so that its sheet needs no decoding


class KeptPictures(NamedTuple):
    """Holds a run's pictures in memory, for a caller in Python."""

    shown: "Sequence[Picture]"
    source: "Sequence[Picture]"
    matrix: int  # between their YUV and RGB

    @classmethod
    def of(cls, shown: "Iterable[Picture]", source: "Iterable[Picture]", matrix: int) -> Self:
        """Copy the pictures, and as many of the source's. A decoder may use its memory again."""
        kept = [picture.copy() for picture in shown]
        return cls(kept, [picture.copy() for picture in islice(source, len(kept))], matrix)

    def as_array(self, pictures: "Sequence[Picture]", *, luma: bool) -> "Plane":
        import numpy as np

        return np.stack([each.y if luma else each.to_array(self.matrix) for each in pictures])


@dataclass
class Outcome:
    """What the command line is to tell of a job, or a function in Python to return."""

    results: dict[str, Result] = field(default_factory=dict)  # by scheme
    failure: str | None = None  # why the job stopped early; the results so far are kept
    left_out: dict[str, str] = field(default_factory=dict)  # rivals, each with the reason
    notes: list[str] = field(default_factory=list)  # for the user, and in no report
    home: Path = field(default_factory=Path)  # where its files are, if it wrote any
    to_look_at: str = ""  # the name of the video or a still's sheet, if there is one
    seeds: dict[str, dict[int, Mapping[str, Any]]] = field(default_factory=dict)  # if judged
    pictures: dict[str, KeptPictures] = field(default_factory=dict)  # if they were asked for

    @property
    def interrupted(self) -> bool:
        return self.failure == INTERRUPTED


@dataclass(frozen=True)
class Audience:
    """Holds how a job tells its caller of its work, and whether that caller wants a video."""

    progress: Progress = lambda what, done, total: None
    on_figures: Callable[[Outcome], None] = lambda outcome: None  # before any file is written
    wants_video: bool = True

    def meter(self, what: str, total: int) -> Callable[[int], None]:
        return lambda done: self.progress(what, done, total)
