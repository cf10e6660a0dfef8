"""Quality against loss (Figs. 10 to 13 and 19) and against α (Figs. 15 and 16)."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import mean, pstdev
from typing import NamedTuple

from ....common.marks.ecdh import strength
from ....common.marks.ecdh.mark import HalftoneMark
from ....reports.plot import Panel
from ..findings import Cell, Finding, Plot, Table
from ..lab import Keys, Lab, Subject
from .measure import (
    AS_RECEIVED,
    BILINEAR,
    GOLDHILL,
    PRINTED,
    REPAIRED,
    SIDE,
    decibels,
    mark_of,
    marker_decibels,
    quality,
    receive,
    still,
)

_LOSSES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
_SCHEMES: dict[str, Keys] = {
    "received": REPAIRED | AS_RECEIVED,
    "as printed, global": PRINTED | {"receiver.fill": "global"},
    "as printed, local": PRINTED,
    "ecdh": REPAIRED,
    "ecsi": SIDE,
    "bilinear": BILINEAR,
}
_WITH_MARKER = ("as printed, local", "ecdh", "ecsi")
_ALPHA_LOSS = 0.09
_PUBLISHED_ALPHA: list[Cell] = ["published (Sail)", 4.74, 4.19, 32.11, None, None]


class _Curve(NamedTuple):
    pictures: list[list[float]]  # dB, for each loss and seed
    markers: list[list[float]]
    wire_bytes: int


def against_loss(lab: Lab) -> Iterator[Finding]:
    subject = lab.subjects("grey", GOLDHILL)[0]
    losses = (0.1, 0.4) if lab.quick else _LOSSES
    trace = partial(_curve, subject=subject, losses=losses, seeds=lab.seeds(6))
    found = dict(zip(_SCHEMES, lab.map(trace, _SCHEMES), strict=True))

    def panel(title: str, runs: dict[str, list[list[float]]]) -> Panel:
        return Panel(
            title,
            "packets lost (%)",
            "PSNR (dB), ± one standard deviation",
            {
                name: [(100 * loss, mean(each)) for loss, each in zip(losses, run, strict=True)]
                for name, run in runs.items()
            },
            margins={name: [*map(pstdev, run)] for name, run in runs.items()},
        )

    yield Plot(
        "against-loss",
        f"Figs. 10 to 13 and 19: {subject.label}, 16x16 blocks, independent loss",
        [
            panel("Picture", {name: curve.pictures for name, curve in found.items()}),
            panel("Marker", {name: found[name].markers for name in _WITH_MARKER}),
        ],
    )
    yield Table(
        "ecdh-ecsi",
        f"Fig. 19: hidden against side data on {subject.label}, dB by share of packets lost",
        ["scheme", "extra bytes", *(f"{loss:.0%}" for loss in losses)],
        [
            [name, found[name].wire_bytes - found["bilinear"].wire_bytes]
            + [mean(each) for each in found[name].pictures]
            for name in (*_WITH_MARKER, "bilinear")
        ],
        "Published: ecsi leads below 4 %, the two are level up to 20 %, and then ecdh leads by up "
        "to 3 or 4 dB. Extra bytes are on the wire, with headers and signalling.",
    )


def _curve(name: str, subject: Subject, losses: Sequence[float], seeds: Sequence[int]) -> _Curve:
    sent = still(subject, _SCHEMES[name], 16)
    source, mark = sent.source[0], mark_of(sent) if name in _WITH_MARKER else None
    pictures, markers = [], []
    for loss in losses:
        shown = [receive(sent, {"channel.loss": loss}, seed) for seed in seeds]
        pictures.append([decibels(source, each.picture) for each in shown])
        markers.append([marker_decibels(mark, source, each) for each in shown if mark])
    return _Curve(pictures, markers, sent.wire_bytes)


def against_alpha(lab: Lab) -> Iterator[Finding]:
    subject = lab.subjects("grey", GOLDHILL)[0]
    trace = partial(_alpha_curves, subject=subject, seeds=lab.seeds(3), quick=lab.quick)
    panels, rows = zip(*lab.map(trace, ("as printed", "repaired")), strict=True)
    yield Plot("against-alpha", f"Figs. 15 and 16: {subject.label} at 9 % loss", panels)
    yield Table(
        "alpha",
        f"Section V-A: choosing α for {subject.label} at 9 % loss",
        ["form", "threshold", "chosen", "best marker dB", "mended dB", "at α = 3.6"],
        [_PUBLISHED_ALPHA, *rows],
        'Chosen is what ecdh.alpha = "auto" picks. As printed, that is where the two curves cross, '
        "or the threshold if that comes first. Repaired, it is where their errors, weighed by the "
        "expected loss, add up to least.",
    )


def _alpha_curves(
    form: str, subject: Subject, seeds: Sequence[int], quick: bool
) -> tuple[Panel, list[Cell]]:
    scheme = (REPAIRED if form == "repaired" else PRINTED) | {"ecdh.expected_loss": _ALPHA_LOSS}
    channel = {"channel.loss": _ALPHA_LOSS}

    def mended(alpha: float | str) -> float:
        return quality(still(subject, scheme | {"ecdh.alpha": alpha}, 16), channel, seeds)

    sent = still(subject, scheme, 16)
    mark = mark_of(sent)
    assert isinstance(mark, HalftoneMark)
    points = strength.curves(mark, mark.hide, sent.source[0], _ALPHA_LOSS, 16)
    chosen, at_chosen = strength.choose(points, _ALPHA_LOSS, printed=mark.printed), mended("auto")
    alphas = strength.ALPHAS[:: 13 if quick else 2]
    bilinear = quality(still(subject, BILINEAR, 16), channel, seeds)
    curves = {
        "marked picture": [(point.alpha, point.frame_db) for point in points],
        "marker": [(point.alpha, point.marker_db) for point in points],
        "mended picture": [(alpha, mended(alpha)) for alpha in alphas],
        "bilinear": [(points[0].alpha, bilinear), (points[-1].alpha, bilinear)],
        f"chosen: α = {chosen:g}": [(chosen, at_chosen)],
    }
    best = max(point.marker_db for point in points)
    row = [form, strength.threshold(points), chosen, best, at_chosen, quality(sent, channel, seeds)]
    return Panel(form, "α", "PSNR (dB)", curves, log_x=True), row
