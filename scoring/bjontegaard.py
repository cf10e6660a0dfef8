"""The Bjøntegaard rate difference (BD-rate): how many more bits one curve needs than another for
the same quality, on average over the qualities that both reach.

The logarithm of the rate is interpolated by piecewise cubic Hermite polynomials, as the HEVC and
VVC test conditions do. The single cubic of the original proposal can swing between the points.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Curve = Sequence[tuple[float, float]]  # rate, quality


def against_first(curves: Mapping[str, Curve], field: str) -> list[dict[str, Any]]:
    """Return each curve's rate difference from the first. Its `percent` is negative where fewer
    bits will do, and None where the curves do not overlap."""
    anchor = next(iter(curves), "")
    return [
        {"of": name, "against": anchor, "field": field} | _difference(curves[anchor], curve)
        for name, curve in curves.items()
        if name != anchor
    ]


def _difference(anchor: Curve, other: Curve) -> dict[str, Any]:
    from scipy.interpolate import PchipInterpolator  # it takes half a second to load

    both = _rising(anchor), _rising(other)
    low, high = max(curve[0][1] for curve in both), min(curve[-1][1] for curve in both)
    if low >= high:
        return {"percent": None, "qualities": None}
    areas = []
    for curve in both:
        log_rates, qualities = [math.log(rate) for rate, _ in curve], [q for _, q in curve]
        areas.append(float(PchipInterpolator(qualities, log_rates).integrate(low, high)))
    percent = 100 * math.expm1((areas[1] - areas[0]) / (high - low))
    return {"percent": percent, "qualities": [low, high]}


def _rising(curve: Curve) -> Curve:
    """Return the curve without the points at which more bits gave no more, as on a link that they
    overload."""
    kept: list[tuple[float, float]] = []
    for rate, quality in sorted(curve):
        if not kept or quality > kept[-1][1]:
            kept.append((rate, quality))
    return kept


def table(differences: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Return the differences as a table with a heading, or no rows if there are none."""
    rows = [
        [
            *(each["of"], each["against"], each["field"]),
            "{:.4g} to {:.4g}".format(*each["qualities"]) if each["qualities"] else "none shared",
            "unknown" if each["percent"] is None else f"{each['percent']:+.1f} %",
        ]
        for each in differences
    ]
    heading = ["scheme", "compared with", "quality measure", "shared quality range"]
    heading.append("extra bit rate at equal quality (BD-rate)")
    return [heading, *rows] if rows else []
