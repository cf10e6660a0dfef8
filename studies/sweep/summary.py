"""A sweep's rows as means over seeds: a table, the winners and a verdict."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...reports import columns, verdict
from ...scoring import bjontegaard
from ...scoring.confidence import Estimate, estimate
from ...scoring.ranking import Ranking, Sample, decibels, merged, needs_pooling
from .roles import Cell, Roles

Row = Mapping[str, Any]

QUALITY = "psnr_y_mean"
_FIELDS = (QUALITY, "ssim_mean", "vmaf_mean", "wire_kbps", "measured_loss", "freezes")
_MAX_WARNED = 5
_LOSS_KEY = "channel.loss"
_STRAY_FACTOR = 1.5  # a point that is this far from its loss may belong at its neighbour's
_RATE_KEYS = ("sender.wire_kbps", "sender.qp")
_WITH_INTERVALS = ("psnr_y_mean", "ssim_mean", "vmaf_mean")


class Summary:
    """Holds a sweep's rows by combination. The terminal and the page both ask it what to show."""

    def __init__(self, keys: Sequence[str], rows: Sequence[Row]) -> None:
        self.keys = keys
        self._failed = [row for row in rows if row["error"]]
        self._cells: dict[Cell, list[Row]] = {}
        finished = [row for row in rows if not row["error"]]
        self.is_pooled = needs_pooling(map(Sample.of, finished))
        for row in finished:
            self._cells.setdefault(self._cell(row), []).append(row)
        self.fields = [f for f in _FIELDS if finished and finished[0][f] not in (None, "")]
        self.roles = Roles(keys, self._cells)

    def table(self) -> list[list[str]]:
        lines = [[*self.keys, "seeds", *map(self._heading, self.fields)]]
        for cell, rows in self._cells.items():
            figures = [self._text(cell, field) for field in self.fields]
            lines.append([*cell, str(len(rows)), *figures])
        return lines

    def failures(self) -> list[str]:
        return list(
            dict.fromkeys(f"{self._name(self._cell(r))} failed: {r['error']}" for r in self._failed)
        )

    def notes(self) -> list[str]:
        """Return the failures, a loss that strayed, and the first few combinations' warnings."""
        warned = [
            f"{self._name(cell) or 'A run'}: {first}"
            for cell, rows in self._cells.items()
            if (first := next(filter(None, (row.get("warnings") for row in rows)), None))
        ]
        if len(warned) > _MAX_WARNED:
            warned[_MAX_WARNED:] = ["Other runs have warnings too; results.csv has them all."]
        return [*self.failures(), *self._stray_losses(), *warned]

    def _stray_losses(self) -> list[str]:
        """Return a note if the runs lost far more or less than the figure's axis says."""
        varied = self.roles.varied.get(_LOSS_KEY)
        strays = []
        for value, asked in varied.numbers.items() if varied else ():
            cells = (cell for cell in self._cells if self.roles.value(cell, _LOSS_KEY) == value)
            rows = [row for cell in cells for row in self._cells[cell] if row.get("sent")]
            if not (rows and asked):
                continue
            lost = 100 * sum(float(row["dropped_loss"] or 0) for row in rows)
            lost /= max(sum(float(row["sent"]) for row in rows), 1)
            if not asked / _STRAY_FACTOR <= lost <= asked * _STRAY_FACTOR:
                strays.append(f"{lost:.1f} % of their packets where {_LOSS_KEY} is {asked:g} %")
        if not strays:
            return []
        return [
            f"The runs lost {verdict.listed(strays)}. Longer clips and more seeds even out chance."
        ]

    def caption(self) -> str:
        varies = any(self.estimate(cell, QUALITY).margin > 0 for cell in self._cells)
        return "Means with 95 % intervals over seeds" if varies else "Means over seeds"

    def seeds(self) -> tuple[int, int]:
        """Return the fewest and the most runs that a combination has finished."""
        counts = [len(rows) for rows in self._cells.values()]
        return min(counts), max(counts)

    def verdict(self) -> str:
        """Judge the rivals, or else the first key's values, over all the runs that they share. Say
        what that is an average over, and where another is the winner."""
        if not self._cells:
            return "No run finished."
        judged = self.roles.rivals or self.roles.telling[:1]
        others = self.roles.without(*judged)
        runs: dict[str, dict[tuple[int, Cell], Sample]] = {}
        for cell, rows in self._cells.items():
            own = runs.setdefault(self._name(cell, judged) or "The scenario", {})
            condition = tuple(self.roles.value(cell, key) for key in others)
            own |= {(int(row["seed"]), condition): Sample.of(row) for row in rows}
        shared = set.intersection(*map(set, runs.values()))
        if not shared:
            return "The values have no finished runs in common."
        conditions: dict[int, list[Cell]] = {}
        for seed, condition in sorted(shared):
            conditions.setdefault(seed, []).append(condition)
        samples = {
            name: {seed: merged([own[seed, c] for c in each]) for seed, each in conditions.items()}
            for name, own in runs.items()
        }
        ranking = Ranking(samples)
        averaged = _averaged_over(others, {condition for _, condition in shared})
        exceptions = self._exceptions(ranking.order[:1], judged) if averaged else ()
        return " ".join([verdict.of_ranking(ranking, averaged), *exceptions])

    def _exceptions(self, leader: Sequence[str], judged: Sequence[str]) -> Iterator[str]:
        """Yield a sentence for each rival that wins somewhere, but does not lead on average."""
        places: dict[str, list[str]] = {}
        for cell in self.winners():
            if (name := self._name(cell, judged)) not in leader:
                places.setdefault(name, []).append(self._name(cell, self.roles.without(*judged)))
        for name, (first, *more) in places.items():
            also = f", and in {len(more)} more of the combinations" if more else ""
            yield f"{name} is the best at {first}{also}."

    def winners(self) -> Iterator[Cell]:
        """Yield each combination that leads its rivals beyond chance, with the other keys alike."""
        others = self.roles.without(*self.roles.rivals)
        contests: dict[Cell, dict[str, Cell]] = {}
        for cell in self._cells:
            contest = contests.setdefault(tuple(self.roles.value(cell, k) for k in others), {})
            contest[self._name(cell)] = cell
        for contest in contests.values():
            winner = Ranking({name: self._samples(cell) for name, cell in contest.items()}).winner
            # Where seeds are missing, the winner on the shared ones may not have the highest mean.
            if winner == max(contest, key=lambda name: self.estimate(contest[name], QUALITY).mean):
                yield contest[str(winner)]

    def _samples(self, cell: Cell) -> dict[int, Sample]:
        """Return a combination's runs, to be ranked by the same kind of PSNR as the table shows."""
        return {
            int(row["seed"]): Sample.of(row)._replace(identical_frames=self.is_pooled)
            for row in self._cells[cell]
        }

    def rate_differences(self) -> list[list[str]]:
        """Where the rate is varied, return a table of each value of `scheme`, or else of the first
        other key, against its first value, with the remaining keys alike."""
        keys = list(self.keys)
        rate_at = next((at for at, key in enumerate(keys) if key in _RATE_KEYS), None)
        others = [at for at in range(len(keys)) if at != rate_at]
        if rate_at is None or not others:
            return []
        compared_at = keys.index("scheme") if "scheme" in keys else others[0]
        differences = []
        for field in (field for field in ("psnr_y_mean", "vmaf_mean") if field in self.fields):
            groups: dict[Cell, dict[str, list[tuple[float, float]]]] = {}
            for cell in self._cells:
                curves = groups.setdefault(tuple(cell[a] for a in others if a != compared_at), {})
                point = self.estimate(cell, "wire_kbps").mean, self.estimate(cell, field).mean
                curves.setdefault(self._name(cell, [keys[a] for a in others]), []).append(point)
            for curves in groups.values():
                differences += bjontegaard.against_first(curves, self._heading(field))
        return bjontegaard.table(differences)

    def _cell(self, row: Row) -> Cell:
        return tuple(str(row[key]) for key in self.keys)

    def _name(self, cell: Cell, keys: Sequence[str] | None = None) -> str:
        """Return what a combination is called by these keys, or else by all."""
        values = dict(zip(self.keys, cell, strict=True))
        said = self.roles.said(cell, self.keys if keys is None else keys)
        return ", ".join(values[k] if k == "scheme" else f"{k} = {values[k]}" for k in said)

    def _heading(self, field: str) -> str:
        return columns.heading(columns.quality_field(self.is_pooled) if field == QUALITY else field)

    def estimate(self, cell: Cell, field: str) -> Estimate:
        rows = self._cells[cell]
        if field == QUALITY:
            return estimate(decibels([Sample.of(row) for row in rows], pooled=self.is_pooled))
        return estimate(
            [_loss(row) if field == "measured_loss" else float(row[field]) for row in rows]
        )

    def _text(self, cell: Cell, field: str) -> str:
        point = self.estimate(cell, field)
        return columns.cell(field, point if field in _WITH_INTERVALS else float(point.mean))


def _averaged_over(keys: Sequence[str], conditions: set[Cell]) -> str:
    """Return the words that say over which keys a verdict is a mean, if over any."""
    counts = {key: len({each[at] for each in conditions}) for at, key in enumerate(keys)}
    parts = [f"{count} values of {key}" for key, count in counts.items() if count > 1]
    return f"averaged over {verdict.listed(parts)}" if parts else ""


def _loss(row: Row) -> float:
    """Return a row's share of lost packets, in full queues too. Rows up to format 3, which have no
    `identical_frames`, left those out of their loss."""
    if "identical_frames" not in row and float(row["dropped_queue"] or 0):
        return (float(row["dropped_loss"]) + float(row["dropped_queue"])) / float(row["sent"])
    return float(row["measured_loss"])
