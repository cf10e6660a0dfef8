"""A sweep's rows as means over seeds: a table, curves and a verdict."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..scoring import bjontegaard
from ..scoring.confidence import Estimate, estimate
from .plot import Panel

Row = Mapping[str, Any]
Cell = tuple[str, ...]  # the varied keys' values

_COLUMNS = {  # field: heading, format
    "psnr_y_mean": ("PSNR dB", ".2f"),
    "ssim_mean": ("SSIM", ".3f"),
    "vmaf_mean": ("VMAF", ".1f"),
    "wire_kbps": ("kbit/s", ".0f"),
    "measured_loss": ("loss", ".1%"),
    "freezes": ("freezes", ".1f"),
}
_MAX_WARNED = 5
_RATE_KEYS = ("sender.wire_kbps", "sender.qp")
_PLOTTED = ("psnr_y_mean", "ssim_mean", "vmaf_mean")


class Summary:
    def __init__(self, keys: Sequence[str], rows: Sequence[Row]) -> None:
        self._keys = keys
        self._failed = [row for row in rows if row["error"]]
        self._cells: dict[Cell, list[Row]] = {}
        scored = [row for row in rows if not row["error"]]
        for row in scored:
            self._cells.setdefault(self._cell(row), []).append(row)
        self._fields = [f for f in _COLUMNS if scored and scored[0][f] not in (None, "")]

    def table(self) -> list[list[str]]:
        lines = [[*self._keys, "seeds", *(_COLUMNS[field][0] for field in self._fields)]]
        for cell, rows in self._cells.items():
            figures = [self._text(cell, field) for field in self._fields]
            lines.append([*cell, str(len(rows)), *figures])
        return lines

    def failures(self) -> list[str]:
        return list(
            dict.fromkeys(f"{self._name(self._cell(r))} failed: {r['error']}" for r in self._failed)
        )

    def notes(self) -> list[str]:
        """The failures, and the first few combinations' warnings."""
        warned = [
            f"{self._name(cell) or 'A run'}: {first}"
            for cell, rows in self._cells.items()
            if (first := next(filter(None, (row.get("warnings") for row in rows)), None))
        ]
        more = ["Other runs have warnings too; results.csv has them all."] * (
            len(warned) > _MAX_WARNED
        )
        return [*self.failures(), *warned[:_MAX_WARNED], *more]

    def verdict(self) -> str:
        """Compares the values of `scheme`, or else of the first key, over all that they share."""
        if not self._cells:
            return "No run finished."
        at = self._keys.index("scheme") if "scheme" in self._keys else 0
        scores: dict[str, dict[tuple[Any, Cell], float]] = {}
        for cell, rows in self._cells.items():
            own = scores.setdefault(
                f"{self._keys[at]} = {cell[at]}" if cell else "The scenario", {}
            )
            own |= {
                (row["seed"], cell[:at] + cell[at + 1 :]): float(row["psnr_y_mean"]) for row in rows
            }
        shared = set.intersection(*map(set, scores.values()))
        if not shared:
            return "The values have no finished runs in common."

        def by_seed(name: str) -> list[float]:
            seeds = sorted({seed for seed, _ in shared})
            return [
                estimate([scores[name][k] for k in sorted(shared) if k[0] == s]).mean for s in seeds
            ]

        best, *others = sorted(scores, key=lambda name: -sum(by_seed(name)))
        sentence = f"{best} gave {estimate(by_seed(best)).mean:.1f} dB on average"
        if not others:
            return sentence + "."
        lead = estimate([a - b for a, b in zip(by_seed(best), by_seed(others[0]), strict=True)])
        doubt = "" if lead.mean > lead.margin else " That may be chance; use more seeds."
        return f"{sentence}, {lead:.1f} over {others[0]}.{doubt}"

    def rate_differences(self) -> list[list[str]]:
        """Where the rate is varied: a table of each value of `scheme`, or else of the first other
        key, against its first value, with the remaining keys alike."""
        keys = list(self._keys)
        rate_at = next((at for at, key in enumerate(keys) if key in _RATE_KEYS), None)
        others = [at for at in range(len(keys)) if at != rate_at]
        if rate_at is None or not others:
            return []
        compared_at = keys.index("scheme") if "scheme" in keys else others[0]
        differences = []
        for field in (field for field in ("psnr_y_mean", "vmaf_mean") if field in self._fields):
            groups: dict[Cell, dict[str, list[tuple[float, float]]]] = {}
            for cell in self._cells:
                curves = groups.setdefault(tuple(cell[a] for a in others if a != compared_at), {})
                point = self._estimate(cell, "wire_kbps").mean, self._estimate(cell, field).mean
                curves.setdefault(self._name(cell, but=rate_at), []).append(point)
            for curves in groups.values():
                differences += bjontegaard.against_first(curves, field)
        return bjontegaard.table(differences)

    def panels(self) -> list[Panel]:
        """Along the first key whose values are numbers, with a curve for each mix of the others."""
        if not (self._keys and self._cells):
            return []
        numeric = [
            all(_number(cell[at]) is not None for cell in self._cells)
            for at in range(len(self._keys))
        ]
        at = numeric.index(True) if any(numeric) else 0
        cells = list(self._cells)
        if numeric[at]:
            cells.sort(key=lambda cell: _number(cell[at]) or 0)
        panels = []
        for field in (field for field in _PLOTTED if field in self._fields):
            curves, margins = {}, {}
            for cell in cells:
                name, point = self._name(cell, but=at) or "mean", self._estimate(cell, field)
                curves.setdefault(name, []).append(
                    (_number(cell[at]) if numeric[at] else cell[at], point.mean)
                )
                margins.setdefault(name, []).append(0 if math.isnan(point.margin) else point.margin)
            panels.append(Panel("", self._keys[at], _COLUMNS[field][0], curves, margins=margins))
        return panels

    def _cell(self, row: Row) -> Cell:
        return tuple(str(row[key]) for key in self._keys)

    def _name(self, cell: Cell, but: int | None = None) -> str:
        pairs = (pair for at, pair in enumerate(zip(self._keys, cell, strict=True)) if at != but)
        return ", ".join(value if key == "scheme" else f"{key} = {value}" for key, value in pairs)

    def _estimate(self, cell: Cell, field: str) -> Estimate:
        return estimate([float(row[field]) for row in self._cells[cell]])

    def _text(self, cell: Cell, field: str) -> str:
        point = self._estimate(cell, field)
        return format(point if field in _PLOTTED else point.mean, _COLUMNS[field][1])


def _number(text: str) -> float | None:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return None
