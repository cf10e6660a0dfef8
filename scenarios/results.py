"""What the public functions return. Each prints in a few lines, and shows itself in a notebook."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import BadInput
from ..common.settings.scenario import Scenario
from ..reports import columns, labels, words
from . import views
from .views import View

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ..runs.outcome import KeptPictures

Row = dict[str, Any]

_BESIDE_PSNR = ("ssim_mean", "wire_kbps", "measured_loss")


class _Shown:
    """Gives a result its text and its HTML, both from its `_view`."""

    def _view(self) -> View:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return self._view().html()


@dataclass(frozen=True, repr=False)
class Result(_Shown):
    """One scheme's run, or one video's scores."""

    report: dict[str, Any]
    """Its report.json, which is of the first seed."""
    frames: list[Row]
    """The rows of its frames.csv, which are of the first seed."""
    seeds: list[Row] = field(default_factory=list)
    """A row for each seed that ran: `seed`, and the figures of a sweep's results.csv."""
    name: str = ""
    """What its scheme was called."""
    _kept: "KeptPictures | None" = field(default=None, compare=False)

    @property
    def mean(self) -> dict[str, float | None]:
        """Each figure's mean over `seeds`, or None if no seed has that figure."""
        return mean_of(self.seeds)

    def pictures(self, *, luma: bool = False) -> "NDArray[np.uint8]":
        """Return what was shown, in the shape (frames, height, width, 3) as RGB.

        Grey pictures have no last axis. Nor do those with `luma`, which is the plane that was
        scored. The run needs `keep_pictures=True`.
        """
        kept = self._pictures_kept()
        return kept.as_array(kept.shown, luma=luma)

    def source_pictures(self, *, luma: bool = False) -> "NDArray[np.uint8]":
        """Return the originals that `pictures` were scored against, in the same shape."""
        kept = self._pictures_kept()
        return kept.as_array(kept.source, luma=luma)

    def _pictures_kept(self) -> "KeptPictures":
        if self._kept is None:
            raise BadInput("this result has no pictures; run it with keep_pictures=True")
        return self._kept

    def _view(self) -> View:
        return _view_of_runs({self.name or self.report["scenario"]["scheme"]: self})


class Comparison(_Shown, dict[str, Result]):
    """A dict of each scheme's `Result`, by its name."""

    @property
    def winner(self) -> str | None:
        """The scheme that leads all others beyond chance, if there is one."""
        seeds = next(iter(self.values())).report["seeds"]
        return seeds["winner"] if seeds else None

    @property
    def rows(self) -> list[Row]:
        """Each scheme's `seeds`, with its name under `scheme`."""
        return [{"scheme": name} | row for name, each in self.items() for row in each.seeds]

    @property
    def frames(self) -> list[Row]:
        """Each scheme's `frames`, with its name under `scheme`."""
        return [{"scheme": name} | row for name, each in self.items() for row in each.frames]

    @property
    def means(self) -> list[Row]:
        """A row for each scheme: its name, its number of `seeds`, and its `mean`."""
        return [{"scheme": name, "seeds": len(r.seeds)} | r.mean for name, r in self.items()]

    def _view(self) -> View:
        return _view_of_runs(self) if self else View("No schemes")


@dataclass(frozen=True, repr=False)
class Advice(Result):
    """What `advise` found. The answers are in `report["advice"]`, and there are no frames."""

    @property
    def winner(self) -> str | None:
        return self.report["winner"]

    def _view(self) -> View:
        from ..studies.advice import advice_words

        report = self.report
        return View(f"{advice_words.goal(report)}.", advice_words.table(report), report["summary"])


@dataclass(frozen=True, repr=False)
class Sweep(_Shown):
    """What `sweep` found. A notebook shows its curves and its table."""

    report: dict[str, Any]
    """Its report.json."""
    rows: list[Row]
    """The rows of its results.csv, one for each run. Numbers are numbers, and a blank is None."""
    files: dict[str, bytes]
    """Its figures and its LaTeX table, by their names, such as "curves.pdf" and "table.tex"."""
    out: Path | None
    """Its folder, if it was given one."""
    _summary: View

    @property
    def means(self) -> list[Row]:
        """A row for each combination: its values, its number of `seeds`, and each figure's mean."""
        keys, combinations = self.report["sweep"]["vary"], dict[tuple[Any, ...], list[Row]]()
        for row in self.rows:
            if not row["error"]:
                combinations.setdefault(tuple(row[key] for key in keys), []).append(row)
        return [
            dict(zip(keys, values, strict=True)) | {"seeds": len(rows)} | mean_of(rows)
            for values, rows in combinations.items()
        ]

    def _view(self) -> View:
        return self._summary


@dataclass(frozen=True, repr=False)
class Measurement(_Shown):
    """What `measure` made of some logs."""

    report: dict[str, Any]
    """Its report.json."""
    scenario: Scenario
    """Replays the link. `load(measurement.scenario, values)` puts other keys on it."""
    out: Path | None
    """Its folder, if it was given one."""

    def _view(self) -> View:
        unknown = [f"Not known: {sentence}" for sentence in self.report["unknown"]]
        return View(self.report["summary"], notes=[*unknown, *self.report["notes"]])


def mean_of(rows: list[Row]) -> dict[str, float | None]:
    from ..runs.batch.tasks import FIGURES

    known = {name: [row[name] for row in rows if row.get(name) is not None] for name in FIGURES}
    return {name: sum(each) / len(each) if each else None for name, each in known.items()}


def _view_of_runs(results: dict[str, Result]) -> View:
    reports = {name: result.report for name, result in results.items()}
    names, first = labels.of_runs(reports), next(iter(reports.values()))
    fields = [words.leading_psnr(reports), *_BESIDE_PSNR]
    table = [["scheme", "seeds", *map(columns.heading, fields)]]
    for name, result in results.items():
        mean = result.mean
        cells = (columns.cell(field, mean[field]) for field in fields)
        table.append([names[name], str(len(result.seeds)), *cells])
    title = words.setting(first)
    if any(len(result.seeds) > 1 for result in results.values()):
        title = f"{title.rpartition(', seed ')[0]}. Means over seeds."
    is_judged = len(reports) > 1 or first["seeds"]
    return View(
        title,
        table,
        words.conclusion(reports) if is_judged else "",
        notes=[f"{name}: {each}" for name, r in reports.items() for each in r["warnings"]],
        draw=lambda: views.quality_by_frame({name: r.frames for name, r in results.items()}),
    )
