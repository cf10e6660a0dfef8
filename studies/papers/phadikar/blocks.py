"""Lost blocks: Tables 5, 8 and 9, a contiguous loss, and the two transforms."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from ....common.marks import make_watermark
from ....reports.plot import Panel
from ....scoring.ssim import ssim
from ..findings import Cell, Finding, Plot, Sheet, Table
from ..lab import Keys, Lab, Subject, over_seeds, trial
from . import published
from .methods import METHODS, PRINTED, REPAIRED, captioned, decibels

_SEEDS = 3
_MANY = {"channel.blocks": 150}
_REGION = {"channel.model": "region", "channel.blocks": 36}


def lost_blocks(lab: Lab, subjects: Sequence[Subject]) -> Table:
    cases = published.BLOCK_CASES[-1:] if lab.quick else published.BLOCK_CASES
    groups = lab.map(partial(_table_5_rows, cases, lab.seeds(_SEEDS)), subjects)
    return Table(
        "table-5",
        "Table 5: dB after concealing lost blocks",
        ("image", "block", "lost", "published", *METHODS),
        [row for rows in groups for row in rows],
        "All against the unmarked original. No hiding is bilinear interpolation in an unmarked "
        "picture. Published figures are shown only for the paper's pictures at 512x512.",
    )


def _table_5_rows(
    cases: Sequence[tuple[int, int]], seeds: range, subject: Subject
) -> list[list[Cell]]:
    figures = dict(
        zip(published.BLOCK_CASES, published.TABLE_5.get(subject.label, ()), strict=False)
    )
    rows: list[list[Cell]] = []
    for side in sorted({side for side, _ in cases}):
        trials = [trial(subject, {**keys, "sender.block": side}) for keys in METHODS.values()]
        same_size = trials[0].source[0].y.shape == published.SHAPE
        for count in (count for block, count in cases if block == side):
            measured = [over_seeds(sent, {"channel.blocks": count}, seeds) for sent in trials]
            figure = figures.get((side, count)) if same_size else None
            rows.append([subject.label, side, count, figure, *measured])
    return rows


def watermark_power(lab: Lab, subjects: Sequence[Subject]) -> Table:
    steps = [20] if lab.quick else list(published.TABLE_8)
    cases = [("as printed", step) for step in steps] + [("repaired", s) for s in (6, *steps[:1])]
    rows: list[list[Cell]] = []
    for form, step in cases:
        keys = {**METHODS[form], "qim.step": step}
        figures = np.mean(lab.map(partial(_mark_figures, keys), subjects), axis=0).tolist()
        paper = published.TABLE_8[step] if form == "as printed" else (None, None)
        power = 10 * math.log10(step**2 / 12)  # eq. 4.1
        rows.append([form, step, power, paper[0], figures[0], paper[1], *figures[1:]])
    return Table(
        "table-8",
        "Table 8: what the mark costs, and its bit errors with no loss",
        ("form", "step", "power dB", "published dB", "dB", "published SSIM", "SSIM", "errors %"),
        rows,
        f"Means over {', '.join(s.label for s in subjects)}. The repaired default is step 6.",
    )


def _mark_figures(keys: Keys, subject: Subject) -> tuple[float, float, float]:
    """The marked picture's dB and SSIM, and the percentage of bits read wrongly from it."""
    sent = trial(subject, keys)
    (shown,), (source,) = sent.send({}), sent.source
    assert shown.reading
    bits = make_watermark(sent.stream.scenario, sent.stream.source.format).payload(source)
    errors = 100 * float(np.mean(shown.reading.bits != bits))
    return decibels(sent, shown.picture), ssim(source.y, shown.picture.y), errors


def loss_rates(lab: Lab, subject: Subject) -> Iterator[Finding]:
    rates = [10, 30] if lab.quick else list(published.TABLE_9)
    sides = [16] if lab.quick else [8, 16]
    cases = list(product(sides, [*METHODS, "digest"]))
    answers = lab.map(partial(_by_loss_rate, subject, rates, lab.seeds(2)), cases)
    paper = [published.TABLE_9[rate] for rate in rates]
    rows: list[list[Cell]] = [["published", None, *paper]]
    curves = {side: {"published": list(zip(rates, paper, strict=True))} for side in sides}
    for (side, name), (concealed, marked) in zip(cases, answers, strict=True):
        rows.append([name, side, *concealed])
        curves[side][name] = list(zip(rates, concealed, strict=True))
        if name == "digest":
            rows.append(["digest, as marked", side, *marked])
    title = f"Table 9: dB by packet loss rate, {subject.label}"
    note = (
        "The paper names neither its picture nor its block size. The digest scheme is not the "
        "paper's, and its sender is told the loss rate."
    )
    yield Table("table-9", title, ("method", "block", *(f"{r}%" for r in rates)), rows, note)
    panels = [Panel(f"{s}x{s} blocks", "packets lost (%)", "PSNR (dB)", curves[s]) for s in sides]
    yield Plot("loss-rate", title, panels)


def _by_loss_rate(
    subject: Subject, rates: Sequence[int], seeds: range, case: tuple[int, str]
) -> tuple[list[float], list[float]]:
    """Return the PSNR at each loss rate after concealment, and for the digest also as sent, since
    it is made anew for each rate."""
    side, name = case
    keys = {**METHODS.get(name, {"scheme": name}), "sender.block": side}
    concealed, marked, sent = [], [], None
    for rate in rates:
        channel = {"channel.model": "count", "channel.loss": rate / 100}
        if sent is None or name == "digest":
            sent = trial(subject, keys | channel)
            marked.append(decibels(sent, sent.without_loss()[0]))
        concealed.append(over_seeds(sent, channel, seeds))
    return concealed, marked


def contiguous(lab: Lab, subjects: Sequence[Subject]) -> Iterator[Finding]:
    yield Table(
        "contiguous",
        "Fig. 13: dB after concealing one lost square of 96x96 pixels",
        ("image", *METHODS),
        lab.map(partial(_contiguous_row, lab.seeds(_SEEDS)), subjects),
    )
    trials = {name: trial(subjects[0], keys) for name, keys in METHODS.items()}
    sheet = []
    for channel in (_MANY, _REGION):
        shown = {name: next(sent.send(channel)) for name, sent in trials.items()}
        row = [captioned(name, trials[name], s.picture) for name, s in shown.items()]
        sheet.append([captioned("received", trials["repaired"], shown["repaired"].damaged), *row])
    yield Sheet("blocks", "Figs. 12 and 13: 150 lost 16x16 blocks, and one lost square", sheet)


def _contiguous_row(seeds: range, subject: Subject) -> list[Cell]:
    trials = (trial(subject, keys) for keys in METHODS.values())
    return [subject.label, *(over_seeds(sent, _REGION, seeds) for sent in trials)]


def transforms(lab: Lab, subject: Subject) -> Iterator[Finding]:
    forms = {
        "as printed": PRINTED,
        "repaired mark, subband fill": {**REPAIRED, "receiver.fill": "subband"},
        "repaired": REPAIRED,
    }
    variants = {
        f"{kind.upper()}, {form}": {**keys, "qim.transform": kind}
        for (form, keys), kind in product(forms.items(), ("dtcwt", "dwt"))
    }
    variants["no hiding"] = dict(METHODS["no hiding"])
    counts = [150] if lab.quick else [50, 100, 150]
    answers = lab.map(partial(_by_count, subject, counts, lab.seeds(_SEEDS)), variants.values())
    rows, curves = [], {}
    for name, (marked, figures) in zip(variants, answers, strict=True):
        rows.append([name, marked, *figures])
        curves[name] = list(zip(counts, figures, strict=True))
    title = f"Fig. 15: the dual tree against the plain DWT, {subject.label}, 16x16 blocks"
    yield Table(
        "transforms",
        title,
        ("method", "marked dB", *(f"{count} lost" for count in counts)),
        rows,
        "The paper plots the dual tree above the DWT.",
    )
    yield Plot("transforms", title, [Panel("", "blocks lost", "PSNR (dB)", curves)])


def _by_count(
    subject: Subject, counts: Sequence[int], seeds: range, keys: Keys
) -> tuple[float | None, list[float]]:
    sent = trial(subject, keys)
    marked = sent.psnr({}) if keys["scheme"] == "qim" else None
    return marked, [over_seeds(sent, {"channel.blocks": count}, seeds) for count in counts]
