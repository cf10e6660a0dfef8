"""What a run must reach, and by how much it did."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ...common.errors import BadInput, one_of
from ...runs.batch.tasks import ALL_FIGURES

Figures = Mapping[str, Any]

# With no goal given: this figure, within so many dB of the same seed's at so long a delay.
USUAL_FIELD = "psnr_y_p5"
WITHIN_DB = 1.0
REFERENCE_MS = 2000
# Below this 5th percentile the picture is broken. Coarse coding stays above it, while a grey,
# smeared or long-frozen picture scores 10 to 20 dB.
BROKEN_DB = 20.0
OVER_BUDGET = 1.05  # beyond this, the rate that was sent is the answer, and not the budget
_FROZEN_S_IN_A_MINUTE = 1.0  # allowed by `--find max-rate`, if no goal is given
EXACT = "identical_frames"
_HARMED_S_IN_A_MINUTE = 1.0  # allowed to a stream that is passed through, if no goal is given
_P5_OF_IDENTICAL = 0.9  # with this share of identical frames, the 5th percentile may be among them

# About what 1 dB is worth, so that several bounds can be weighed against each other.
_UNITS = {"psnr": 1.0, "ssim": 0.005, "vmaf": 2.0}
_UNMEASURED = -100.0  # the margin of a run that lacks the figure
_RANGES = {"psnr": (0, 100), "ssim": (-1, 1), "vmaf": (0, 100)}


class Bound(NamedTuple):
    """A limit on one figure of a run."""

    field: str
    at_least: bool  # or else at most
    value: float

    @property
    def is_quality(self) -> bool:
        return self.field.startswith(tuple(_UNITS))

    @property
    def wants_quality(self) -> bool:
        return self.is_quality and self.at_least

    def margin(self, figures: Figures) -> float:
        """Return by how much a run keeps the bound, which is negative if it misses."""
        if (figure := figures[self.field]) is None:
            return _UNMEASURED
        unit = _UNITS.get(self.field[:4]) or abs(self.value) or 1.0
        return (figure - self.value if self.at_least else self.value - figure) / unit


class Goal(NamedTuple):
    """A run must keep every bound. With none, the goal is relative to the reference delay."""

    bounds: tuple[Bound, ...]

    @property
    def is_relative(self) -> bool:
        return not self.bounds

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(bound.field for bound in self.bounds)) or [USUAL_FIELD]

    @property
    def measured(self) -> list[str]:
        """These figures decide whether a run meets the goal."""
        return list(dict.fromkeys([*self.fields, USUAL_FIELD]))

    @property
    def floor_db(self) -> float | None:
        """A broken picture meets no goal, unless the goal sets its own bar for the bad frames."""
        bars = (USUAL_FIELD, "psnr_y_worst")
        has_own = any(bound.at_least and bound.field in bars for bound in self.bounds)
        return None if has_own else BROKEN_DB

    def against(self, reference: Figures | None) -> tuple[Bound, ...]:
        """Return one run's bounds. A relative goal has only the floor until it has a reference."""
        bounds = list(self.bounds)
        if self.is_relative and reference:
            bounds.append(Bound(USUAL_FIELD, True, reference[USUAL_FIELD] - WITHIN_DB))
        if self.floor_db is not None:
            bounds.append(Bound(USUAL_FIELD, True, self.floor_db))
        return tuple(bounds)


def without_identical_frames(figures: Figures) -> Figures:
    """Return a run's figures, capped at the pooled PSNR where frames of 100 dB lift them."""
    if not (identical := figures.get(EXACT)):
        return figures
    lifted = ["psnr_y_mean", "psnr_colour_mean", "psnr_y_any_delay"]
    if identical >= _P5_OF_IDENTICAL * figures["frames"]:
        lifted.append(USUAL_FIELD)
    capped = dict(figures)
    for field in lifted:
        if figures.get(field) is not None:
            capped[field] = min(figures[field], figures["psnr_y_pooled"])
    return capped


def overspends(advice: Figures) -> bool:
    """Tell from a scheme's advice whether it sent clearly more than its budget."""
    return advice["sent_kbps"] > OVER_BUDGET * advice["wire_kbps"]


def few_freezes(run_s: float) -> Goal:
    """Return the goal of `--find max-rate` if none is given, for runs of this length."""
    return Goal((Bound("frozen_s", False, round(_FROZEN_S_IN_A_MINUTE * run_s / 60, 3)),))


def nearly_all_exact(frames: int) -> Goal:
    """Return the goal if none is given for a stream that is scored against its own loss-free
    pictures. No figure in dB suits it, as every frame that came whole counts 100."""
    return Goal((Bound(EXACT, True, math.ceil(frames * (1 - _HARMED_S_IN_A_MINUTE / 60))),))


def goal_of(at_least: Mapping[str, Any], at_most: Mapping[str, Any]) -> Goal:
    lower = [_bound("--at-least", *pair) for pair in at_least.items()]
    upper = [_bound("--at-most", *pair) for pair in at_most.items()]
    for low in lower:
        if any(high.field == low.field and high.value < low.value for high in upper):
            raise BadInput(f"{low.field} cannot be at least {low.value:g}, and at most less")
    return Goal((*lower, *upper))


def _bound(flag: str, name: str, written: Any) -> Bound:
    field = str(name).strip().lower().removeprefix("packets.").removeprefix("channel.")
    if field not in ALL_FIGURES:
        field = {"vmaf": "vmaf_mean", "ssim": "ssim_mean", "psnr": "psnr_y_mean"}.get(field, field)
    if field not in ALL_FIGURES:
        raise BadInput(f'{flag}: "{name}" is no figure of a report; {one_of(field, ALL_FIGURES)}')
    text, value = str(written).strip(), math.nan
    with suppress(ValueError):
        is_share = text.endswith("%") and field in ("link_use", "measured_loss")
        value = float(text[:-1]) / 100 if is_share else float(text)
    if not math.isfinite(value):
        raise BadInput(f'{flag}: {field} = "{written}" is not a number, such as 35 or 0.2')
    low, high = _RANGES.get(field[:4], (0, math.inf))
    if not low <= value <= high:
        legal = f"from {low} to {high}" if high < math.inf else "never negative"
        raise BadInput(f"{flag}: {field} = {value:g} is not possible; it is {legal}")
    return Bound(field, flag == "--at-least", value)
