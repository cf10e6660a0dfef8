"""What a reproduction works with: the pictures that it can find, and the host's cores."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import islice
from pathlib import Path
from statistics import mean
from typing import Any, Literal, NamedTuple, TypeVar

from ...common.errors import BadInput
from ...common.image_series import ENDINGS
from ...common.settings.encoding import BASIC_KEYS
from ...runs.drive.trial import Trial
from ...runs.loading import load
from ...sender.source import open_source

Keys = Mapping[str, Any]  # of a scenario
Kind = Literal["grey", "rgb", "clip"]
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_SAMPLES: dict[Kind, tuple[str, ...]] = {
    "grey": ("camera", "ascent", "aero"),
    "rgb": ("rabbit",),
    "clip": ("carphone", "bikes"),
}
_CLIP_ENDINGS = {".mp4", ".mkv", ".mov", ".avi", ".webm", ".y4m", ".ivf", ".h264", ".ts"}
_MAX_OWN = 4


class Subject(NamedTuple):
    """A picture or clip that a paper's experiments run on. `Lab.subjects` finds it."""

    label: str  # the paper's name for it, if it is one of the paper's
    path: str


def trial(subject: Subject, values: Keys) -> Trial:
    return Trial(load(None, {"source.path": subject.path, **BASIC_KEYS, **values}))


def over_seeds(sent: Trial, keys: Keys, seeds: Iterable[int]) -> float:
    """Return the luma's PSNR in dB, as the mean over the seeds."""
    return mean(sent.psnr({**keys, "seed": seed}) for seed in seeds)


class Lab:
    """Holds the user's data and the pool of workers. Each paper's experiments ask it for subjects,
    and run their trials through it."""

    def __init__(
        self, data: Path | None, pool: Executor | None = None, *, quick: bool = False
    ) -> None:
        self.quick = quick  # a rough look: one subject, a seed or two, a few frames
        self._pool = pool
        self._files: list[Path] = []
        if data is not None:
            if not data.is_dir():
                raise BadInput(f"--data: {data} is not a folder")
            endings = ENDINGS | _CLIP_ENDINGS
            self._files = sorted(p for p in data.rglob("*") if p.suffix.lower() in endings)
            if not self._files:
                raise BadInput(f"--data: {data} holds no images or clips")

    def subjects(self, kind: Kind, wanted: Mapping[str, Sequence[str]]) -> list[Subject]:
        """The paper's pictures: `wanted` gives each one's label, and how a word of its file's name
        may start. With none of them, a few others from the data; with none there, the samples."""
        endings = _CLIP_ENDINGS if kind == "clip" else ENDINGS
        files = [path for path in self._files if path.suffix.lower() in endings]
        found = []
        for label, words in wanted.items():
            pattern = re.compile(rf"(?<![a-z])({'|'.join(words)})", re.IGNORECASE)
            named = (path for path in files if pattern.search(path.stem) and _is(path, kind))
            if path := next(named, None):
                found.append(Subject(label, str(path)))
        if not found:
            own = (path for path in files if _is(path, kind))
            found = [Subject(p.name, str(p)) for p in islice(own, _MAX_OWN)]
        found = found or [Subject(f"sample {name}", name) for name in _SAMPLES[kind]]
        return found[:1] if self.quick else found

    def seeds(self, count: int) -> range:
        return range(1, (1 if self.quick else count) + 1)

    def map(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        """Call the function on each item, on all cores. It must be a module's own, or a partial of
        one."""
        return list(self._pool.map(function, items) if self._pool else map(function, items))


def _is(path: Path, kind: Kind) -> bool:
    try:
        video = open_source(load(None, {"source.path": path, "source.frames": 1})).format
    except BadInput:
        return False
    return (video.layout if video.still else "clip") == kind
