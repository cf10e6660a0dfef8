"""Chapter 4: what hiding the edge classes costs, and what it gains under bit errors."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....common.codecs.edge.classes import classify
from ....common.codecs.edge.codec import Quantiser
from ....common.codecs.edge.transform import SIDE
from ....common.picture import Picture
from ....reports.plot import Panel
from ....runs.drive.trial import Trial
from ....scoring.decibels import psnr
from ....scoring.quality import mse
from ..findings import Cell, Finding, Plot, Sheet, Table
from ..lab import Lab, Subject, over_seeds, trial
from .codes import PLOTTED, RATE, RATES

_STREAMS: dict[str, dict[str, Any]] = {
    "huffman": {"sender.codec": "huffman"},
    "plain": {"sender.codec": "tcode"},
    "printed": {"scheme": "edge", "edge.form": "printed"},
    "uncorrected": {"scheme": "edge", "edge.correct": False},
    "repaired": {"scheme": "edge"},
}
# A stream, and the concealer at its receiver.
_CURVES = {
    "Huffman, unconcealed": ("huffman", "ffmpeg"),
    "T-code, unconcealed": ("plain", "ffmpeg"),
    "no hiding, concealed": ("plain", "edge"),
    "as printed": ("printed", "edge"),
    "repaired, no correction": ("uncorrected", "edge"),
    "repaired": ("repaired", "edge"),
}
_PUBLISHED = {  # Table 4.1, before and after interpolation
    "Lena": (32.9911, 39.5749),
    "Baboon": (33.7277, 35.7223),
    "Cameraman": (31.0761, 33.2671),
    "Airplane": (30.8173, 33.5299),
}
_LOWER_QUALITIES = (60, 45, 30)  # fewer bits meet fewer errors, so less can be more
_CROP = 256


class _Rows(NamedTuple):
    cost: list[Cell]
    gain: list[Cell]
    baseline: list[Cell]
    baseline_wins: bool


def findings(lab: Lab, subjects: Sequence[Subject]) -> Iterator[Finding]:
    rows = lab.map(partial(_rows, lab.seeds(5), lab.quick), subjects)
    forms = [f"{form} {what}" for form in ("printed", "repaired") for what in ("dB", "bytes", "%")]
    yield Table(
        "embedding",
        "Section 4.1: the cost of hiding, on a clean channel",
        ["picture", "no hiding dB", "no hiding bytes", *forms],
        [row.cost for row in rows],
        "Wire bytes. %: the share of the hidden copies that read back wrong.",
    )
    yield Table(
        "concealment",
        f"Table 4.1: luma PSNR against the original, at a bit error rate of {RATE}",
        [
            *("picture", "published before", "published after", "no hiding, unconcealed"),
            *("as printed", "repaired, unconcealed", "repaired, no correction", "repaired"),
        ],
        [row.gain for row in rows],
        "The thesis gives no error rate or quantiser for this table; its Table 4.2 has 33.72 dB "
        "for Lena at 0.001. Correction, which finds a block's wrong bit from the hidden parities, "
        "is not in the thesis.",
    )
    winners = [str(row.baseline[0]) for row in rows if row.baseline_wins]
    yield Table(
        "baseline",
        f"Against the best without hiding, in no more wire bytes, at a bit error rate of {RATE}",
        ["picture", "repaired dB", "repaired bytes", "baseline dB", "baseline bytes", "baseline"],
        [row.baseline for row in rows],
        f"The baseline wins on {', '.join(winners) or 'no picture'}. It has the best of several "
        "qualities and concealers, and finds damage from the syntax alone.",
    )
    rates = RATES[::2] if lab.quick else RATES
    panels = lab.map(partial(_panel, lab.seeds(3), rates), subjects[:PLOTTED])
    yield Plot("quality-curves", "Figures 3.4 and chapter 4: quality under bit errors", panels)
    pictures = lab.map(_sheet_row, subjects[:3])
    yield Sheet("pictures", f"The middle of each picture, at a bit error rate of {RATE}", pictures)


def _decibels(sent: Trial, conceal: str, seeds: range, rate: float = RATE) -> float:
    return over_seeds(sent, {"channel.ber": rate, "receiver.conceal": conceal}, seeds)


def _clean(sent: Trial) -> tuple[float, int]:
    return sent.psnr({}), sent.wire_bytes


def _wrong_copies(sent: Trial) -> float:
    """Return the percentage of hidden copies that are read wrongly."""
    picture, (rows, columns) = sent.source[0], sent.stream.source.format.grid(SIDE)
    quantiser = Quantiser(sent.stream.scenario.edge, sent.stream.scenario.mark.key, picture)
    hider = quantiser.hider
    assert hider
    truth = classify(picture.padded(columns * SIDE, rows * SIDE).y, SIDE, hider.parity.directions)
    return 100 * float(np.mean(hider.copies(quantiser.levels(picture)[1]) != truth))


def _rows(seeds: range, quick: bool, subject: Subject) -> _Rows:
    plain, printed, uncorrected, repaired = (
        trial(subject, _STREAMS[name]) for name in ("plain", "printed", "uncorrected", "repaired")
    )
    cost = [subject.label, *_clean(plain)]
    for sent in (printed, repaired):
        cost += [*_clean(sent), _wrong_copies(sent)]
    budget, ours = repaired.wire_bytes, _decibels(repaired, "edge", seeds)
    gain = [
        subject.label,
        *_PUBLISHED.get(subject.label, (None, None)),
        _decibels(plain, "ffmpeg", seeds),
        _decibels(printed, "edge", seeds),
        _decibels(repaired, "ffmpeg", seeds),
        _decibels(uncorrected, "edge", seeds),
        ours,
    ]
    best = max(_baselines(subject, budget, seeds, () if quick else _LOWER_QUALITIES))
    return _Rows(cost, gain, [subject.label, ours, budget, *best], best[0] > ours)


def _baselines(
    subject: Subject, budget: int, seeds: range, lower: Sequence[int]
) -> Iterator[tuple[float, int, str]]:
    def coded(quality: int) -> tuple[Trial, int]:
        sent = trial(subject, _STREAMS["plain"] | {"edge.quality": quality})
        return sent, _clean(sent)[1]

    fits, too_large = 1, 101
    while too_large - fits > 1:
        middle = (fits + too_large) // 2
        fits, too_large = (middle, too_large) if coded(middle)[1] <= budget else (fits, middle)
    for quality in (fits, *(quality for quality in lower if quality < fits)):
        sent, wire_bytes = coded(quality)
        for conceal in ("ffmpeg", "bilinear", "edge"):
            yield _decibels(sent, conceal, seeds), wire_bytes, f"quality {quality}, {conceal}"


def _panel(seeds: range, rates: Sequence[float], subject: Subject) -> Panel:
    streams = {name: trial(subject, values) for name, values in _STREAMS.items()}
    curves = {}
    for name, (stream, conceal) in _CURVES.items():
        points = [(rate, _decibels(streams[stream], conceal, seeds, rate)) for rate in rates]
        curves[f"{name} ({streams[stream].wire_bytes / 1000:.1f} kB)"] = points
    return Panel(subject.label, "bit error rate", "luma PSNR, dB", curves, log_x=True)


def _sheet_row(subject: Subject) -> list[tuple[str, Picture]]:
    row = []
    for name, (stream, conceal) in _CURVES.items():
        sent = trial(subject, _STREAMS[stream])
        (shown,) = sent.send({"channel.ber": RATE, "receiver.conceal": conceal})
        decibels = psnr(mse(sent.source[0].y, shown.picture.y))
        top, left = (max(side - _CROP, 0) // 2 for side in shown.picture.y.shape)
        middle = shown.picture.y[top : top + _CROP, left : left + _CROP]
        row.append((f"{name}: {decibels:.1f} dB", Picture.from_array(middle)))
    return row
