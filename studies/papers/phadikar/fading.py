"""Rayleigh fading: Tables 6 and 7, and the adaptive rate of section 4."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from statistics import mean
from typing import NamedTuple

import numpy as np

from ....common.picture import Picture
from ....reports.plot import Panel
from ....runs.drive.trial import Trial
from ....runs.loading import load
from ..findings import Cell, Finding, Plot, Sheet, Table
from ..lab import Keys, Lab, Subject, trial
from . import published
from .methods import METHODS, NO_HIDING, captioned, decibels

_SCENARIO = "fading"
_SENDERS: dict[str, Keys] = {
    "feedback": {},
    "no feedback": {"sender.feedback": False},
    "no hiding": {**NO_HIDING, "sender.feedback": False},
}
_QUICK_CLIP: Keys = {"source.size": "64x48"}


class _Still(NamedTuple):
    bit_error_rate: float
    mark_errors: float  # the receiver's own estimate
    figures: list[float]  # dB of each of the pictures
    pictures: list[tuple[str, Picture | None]]


class _Clip(NamedTuple):
    fps: float
    quality: list[float]  # dB of every frame, repeats included
    sent: list[bool]
    wire_kbps: float


def stills(lab: Lab, subject: Subject) -> Iterator[Finding]:
    snrs = [1] if lab.quick else list(published.TABLE_6)
    groups = lab.map(partial(_faded, subject, lab.seeds(3)), snrs)
    channel: list[list[Cell]] = []
    quality: list[list[Cell]] = []
    for snr, runs in zip(snrs, groups, strict=True):
        errors = 100 * mean(run.bit_error_rate for run in runs)
        mark_errors = 100 * mean(run.mark_errors for run in runs)
        channel.append([snr, 100 * published.TABLE_6[snr], errors, mark_errors])
        figures = np.mean([run.figures for run in runs], axis=0).tolist()
        paper = published.TABLE_7[snr] if subject.label == "Peppers" else (None, None)
        quality.append([snr, paper[0], figures[0], paper[1], *figures[1:]])
    yield Table(
        "table-6",
        "Table 6: bit errors under Rayleigh fading, in per cent",
        ("SNR dB", "published", "measured", "in the mark"),
        channel,
        "BPSK with 16 combined branches stands for the paper's MC-CDMA. The last column is the "
        "receiver's own estimate for the repaired form; at 50 there is no mark.",
    )
    yield Table(
        "table-7",
        f"Table 7: dB under fading, {subject.label}",
        ("SNR dB", "published before", "before", "published", *METHODS),
        quality,
        "None of the repaired form's gain is the mark's: it mends each pixel from its own bits and "
        "its neighbours. `no hiding` does the same to an unmarked picture. Where the printed "
        "form's mark is dead, the receiver ignores it and interpolates.",
    )
    rows = [runs[0].pictures[:4] for runs in groups]
    yield Sheet("fading", "Fig. 14: before and after concealment under fading", rows)


def _faded(subject: Subject, seeds: range, snr: int) -> list[_Still]:
    trials = {name: trial(subject, keys) for name, keys in METHODS.items()}
    marked, runs = trials["repaired"], []
    for seed in seeds:
        channel = {"channel.snr_db": snr, "seed": seed}
        shown = {name: s for name, sent in trials.items() for s in sent.send(channel)}
        before, reading = shown["repaired"].damaged, shown["repaired"].reading
        assert before and reading
        pictures = {f"received at {snr} dB": before} | {n: s.picture for n, s in shown.items()}
        runs.append(
            _Still(
                marked.routed.flipped_bits / marked.routed.payload_bits,
                reading.error_rate,
                [decibels(marked, picture) for picture in pictures.values()],
                [captioned(name, marked, picture) for name, picture in pictures.items()],
            )
        )
    return runs


def adaptive_rate(lab: Lab) -> Iterator[Finding]:
    """Run the built-in scenario of an adaptive rate, with its fade at several depths."""
    fade, recovery = load(_SCENARIO).channel.timeline
    depths = [fade["snr_db"]] + ([] if lab.quick else [-1, 1, 3])
    cases = list(product(depths, _SENDERS))
    clips = dict(zip(cases, lab.map(partial(_stream, lab.quick), cases), strict=True))
    rows: list[list[Cell]] = []
    for (depth, name), clip in clips.items():
        faded = clip.quality[round(fade["at_s"] * clip.fps) : round(recovery["at_s"] * clip.fps)]
        sent = f"{sum(clip.sent)} of {len(clip.sent)}"
        pooled = -10 * math.log10(mean(10 ** (-db / 10) for db in clip.quality))
        figures = mean(faded), mean(clip.quality), pooled
        rows.append([depth, name, sent, round(clip.wire_kbps), *figures])
    span = f"from {fade['at_s']} s to {recovery['at_s']} s"
    yield Table(
        "adaptive",
        f"Section 4: dB with the adaptive rate, on carphone with a fade {span}",
        ("fade SNR dB", "sender", "frames sent", "kbit/s", "in the fade", "mean", "pooled"),
        rows,
        "A frame that is left out is scored as a repeat of the one before. Outside the fade the "
        "unmarked stream is nearly exact, which lifts its mean. The paper has no figures.",
    )
    deepest = {name: clips[depths[0], name] for name in _SENDERS}
    rates = {name: _frame_rate(deepest[name]) for name in ("feedback", "no feedback")}
    qualities = {
        name: [(n / clip.fps, min(db, 50)) for n, db in enumerate(clip.quality)]
        for name, clip in deepest.items()
    }
    yield Plot(
        "adaptive",
        f"The adaptive rate: a fade to {depths[0]} dB {span}",
        [
            Panel("Rate", "time (s)", "new frames a second", rates),
            Panel("Quality, repeats included", "time (s)", "PSNR (dB, cut off at 50)", qualities),
        ],
    )


def _stream(quick: bool, case: tuple[float, str]) -> _Clip:
    depth, name = case
    fade, recovery = load(_SCENARIO).channel.timeline
    keys = {**_SENDERS[name], "channel.timeline": [fade | {"snr_db": depth}, recovery]}
    sent = Trial(load(_SCENARIO, {**keys, **(_QUICK_CLIP if quick else {})}))
    quality = sent.psnr_by_frame({})
    fps = float(sent.stream.source.format.fps)
    return _Clip(fps, quality, [frame.packets > 0 for frame in sent.sent], sent.wire_kbps)


def _frame_rate(clip: _Clip) -> list[tuple[float, float]]:
    """Return the frame rate at each frame: one over the time between the two sent frames around
    it."""
    sent = np.flatnonzero(clip.sent)
    gaps = np.diff(sent)
    return [
        (int(sent[0] + n) / clip.fps, clip.fps / int(g)) for n, g in enumerate(gaps.repeat(gaps))
    ]
