"""A run's rates and delays over time, from its rows in frames.csv."""

from collections.abc import Mapping, Sequence
from statistics import mean

from .plot import Panel

Row = Mapping[str, str]

_RATES = {
    "link capacity": "capacity_kbps",
    "wire rate": "sent_kbps",
    "congestion controller's target": "target_kbps",
    "competing traffic": "competing_kbps",
}
_DELAYS = {"frame delay": "delay_ms", "queueing delay": "queue_ms"}
_MEAN_S, _POINTS = 0.4, 400


def frames_in_a_point(frames: int, fps: float) -> int:
    return max(round(_MEAN_S * fps), frames // _POINTS, 1)


def panels(rows: Sequence[Row], fps: float) -> list[Panel]:
    """Return the panels of rates and of delays. A point is the mean rate over a moment, or the
    longest delay in it."""
    step = frames_in_a_point(len(rows), fps)

    def curves(
        columns: Mapping[str, str], *, longest: bool
    ) -> dict[str, list[tuple[float, float]]]:
        found = {name: list[tuple[float, float]]() for name in columns}
        for at in range(0, len(rows), step):
            for name, column in columns.items():
                if values := [float(row[column]) for row in rows[at : at + step] if row[column]]:
                    found[name].append(((at + step / 2) / fps, (max if longest else mean)(values)))
        return {name: points for name, points in found.items() if any(y for _, y in points)}

    both = (
        Panel("Rates", "seconds", "kbit/s", curves(_RATES, longest=False), from_zero=True),
        Panel("Delays", "seconds", "ms", curves(_DELAYS, longest=True), from_zero=True),
    )
    return [panel for panel in both if panel.curves]
