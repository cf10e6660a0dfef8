"""What a cell's scored runs say. All comparisons pair the runs of one round."""

import math
from collections.abc import Sequence
from statistics import mean
from typing import NamedTuple

from framemend.scoring.confidence import Estimate, estimate

from .cells import AIM, AUTO, CELLS, THRIFTY, Cell
from .rows import SCORED, Row, at_budget

_FROZEN_AIM = 2  # times as long
_LEAST_FROZEN_S = 0.5  # in a minute; a ratio of shorter times rests on a freeze or two


class Bytes(NamedTuple):
    """A rival's wire bytes, as a multiple of those with which `auto` gives the same mean PSNR."""

    ratio: float
    is_least: bool  # `auto` was still ahead at its lower rate, so the true ratio is higher

    def __str__(self) -> str:
        return f"over {self.ratio:.1f}" if self.is_least else f"{self.ratio:.2f}"


class Figures:
    """Holds the scored runs of one cell, which has all of them."""

    def __init__(self, cell: Cell, runs: dict[str, list[Row]]) -> None:
        self.cell = cell
        self.runs = runs  # by entry, in the order of the rounds

    @property
    def best_rival(self) -> str:
        return max(self.cell.setting.rivals, key=self.decibels)

    def mean_of(self, entry: str, figure: str) -> float:
        return mean(self._each(entry, figure))

    def decibels(self, entry: str, figure: str = "psnr_y_mean") -> float:
        return mean(at_budget(self.cell, row, figure) for row in self.runs[entry])

    def leads(self, rival: str, figure: str = "psnr_y_mean") -> list[float]:
        pairs = zip(self.runs[AUTO], self.runs[rival], strict=True)
        return [
            at_budget(self.cell, ours, figure) - at_budget(self.cell, its, figure)
            for ours, its in pairs
        ]

    def lead(self, rival: str, figure: str = "psnr_y_mean") -> Estimate:
        return estimate(self.leads(rival, figure))

    def frozen_s(self, entry: str) -> float:
        """Return the frozen seconds in a minute."""
        return self.mean_of(entry, "frozen_s") * 60 / self.cell.seconds

    def longer_frozen_s(self, rival: str) -> Estimate:
        """Return by how many seconds in a minute a rival freezes longer than `auto`."""
        pairs = zip(self._each(rival, "frozen_s"), self._each(AUTO, "frozen_s"), strict=True)
        return estimate([(its - ours) * 60 / self.cell.seconds for its, ours in pairs])

    def bytes_of(self, rival: str) -> Bytes:
        """Between `auto`'s two rates, its PSNR is taken to rise evenly with each doubling."""
        entries = THRIFTY, AUTO, rival
        low_db, high_db, its_db = (self.mean_of(each, "psnr_y_mean") for each in entries)
        low_kbps, high_kbps, its_kbps = (self.mean_of(each, "wire_kbps") for each in entries)
        if its_db <= low_db:
            return Bytes(its_kbps / low_kbps, is_least=True)
        doublings = math.log2(high_kbps / low_kbps) * (its_db - low_db) / (high_db - low_db)
        return Bytes(its_kbps / (low_kbps * 2**doublings), is_least=False)

    def meets_the_aim(self, rival: str) -> bool:
        freezes_longer = self.frozen_s(rival) >= max(
            _FROZEN_AIM * self.frozen_s(AUTO), _LEAST_FROZEN_S
        )
        return round(self.bytes_of(rival).ratio, 2) >= AIM or freezes_longer

    def _each(self, entry: str, figure: str) -> list[float]:
        return [float(row[figure]) for row in self.runs[entry]]


def of_whole_cells(rows: Sequence[Row]) -> list[Figures]:
    """Return the figures of each cell that has all its scored runs."""
    found = []
    for cell in CELLS:
        scored = [row for row in rows if (row["cell"], row["purpose"]) == (cell.name, SCORED)]
        scored.sort(key=lambda row: int(row["round"]))
        runs = {
            entry: [row for row in scored if row["entry"] == entry]
            for entry in (AUTO, THRIFTY, *cell.setting.rivals)
        }
        if any(len(each) > cell.rounds for each in runs.values()):
            raise SystemExit(f"{cell.name} was scored with two settings; delete the older rows")
        if all(len(each) == cell.rounds for each in runs.values()):
            found.append(Figures(cell, runs))
    return found
