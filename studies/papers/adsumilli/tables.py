"""Tables I and II, the gain over interpolation, and the pictures of Fig. 8."""

from collections.abc import Sequence
from functools import partial
from statistics import mean

from ..findings import Cell, Sheet, Table
from ..lab import Lab, Subject
from .measure import (
    AS_RECEIVED,
    BILINEAR,
    CAMERAMAN,
    GOLDHILL,
    PRINTED,
    PRINTED_COLOUR,
    REPAIRED,
    SAIL,
    SIDE,
    block_side,
    captioned,
    decibels,
    losing,
    mark_of,
    quality,
    receive,
    still,
    wrong_bits_percent,
)

_LOSS = 0.15
_WIRED = {"channel.model": "gaussian", "channel.loss": _LOSS, "channel.loss_sd": 0.025}
_TABLE_1 = {  # received, globally scaled, locally scaled
    "Cameraman": (19.83, 27.69, 28.90),
    "Goldhill": (18.01, 27.19, 28.45),
    "Sail": (19.49, 26.60, 29.69),
    "Football": (19.14, 27.78, 30.92),
    "Stefan": (20.12, 26.58, 29.43),
}
_TABLE_2 = {  # the best of five interpolators, and the paper's own
    "Lena": (26.46, 28.23),
    "Peppers": (27.25, 29.47),
    "Zelda": (28.33, 29.08),
    "Baboon": (19.02, 21.92),
}
_CLIPS = {"Football": ("football",), "Stefan": ("stefan",)}
_TABLE_2_IMAGES = {
    "Lena": ("lena", "lenna"),
    "Peppers": ("pepper",),
    "Zelda": ("zelda",),
    "Baboon": ("baboon", "mandril"),
}
_OTHERS = {"Airplane": ("airplane", "f16"), "Boat": ("boat",)}


def table_1(lab: Lab) -> Table:
    subjects = lab.subjects("grey", CAMERAMAN | GOLDHILL)
    if not lab.quick:
        subjects += lab.subjects("rgb", SAIL)[:1]
        subjects += [clip for clip in lab.subjects("clip", _CLIPS) if clip.label in _CLIPS]
    side = block_side(lab)
    rows = lab.map(partial(_table_1_rows, seeds=lab.seeds(3), side=side), subjects)
    return Table(
        "table-1",
        f"Table I: dB with 15 % ± 2.5 % of the {side}x{side} blocks lost",
        ["image", "form", "received", "global", "local", "poisson", "bilinear"],
        [row for three in rows for row in three],
        "Against the unmarked original; colour is scored over R, G and B. Received means grey "
        "holes, and bilinear hides nothing. A clip gives its first frame. The paper does not say "
        "which frames it used, and its Sail may be another picture.",
    )


def _table_1_rows(subject: Subject, seeds: Sequence[int], side: int) -> list[list[Cell]]:
    plain = still(subject, BILINEAR, side)
    bilinear = quality(plain, _WIRED, seeds)
    printed = PRINTED_COLOUR if plain.source[0].layout == "rgb" else PRINTED
    rows: list[list[Cell]] = []
    if published := _TABLE_1.get(subject.label):
        rows.append([subject.label, "published", *published, None, None])
    fills = [AS_RECEIVED, *({"receiver.fill": fill} for fill in ("global", "local", "poisson"))]
    for form, scheme, count in (("as printed", printed, 3), ("repaired", REPAIRED, 4)):
        sent = still(subject, scheme, side)
        found = [quality(sent, _WIRED | fill, seeds) for fill in fills[:count]]
        rows.append([subject.label, form, *found, *[None] * (4 - count), bilinear])
    return rows


def table_2(lab: Lab) -> Table:
    return Table(
        "table-2",
        "Table II: dB with 15 % of the 16x16 blocks lost",
        ["image", "published rival", "published", "as printed", "repaired", "bilinear"],
        lab.map(partial(_table_2_row, seeds=lab.seeds(4)), lab.subjects("grey", _TABLE_2_IMAGES)),
        "The paper does not give this table's loss, so compare its lead over its best rival with "
        "the lead over bilinear, and not the levels.",
    )


def _table_2_row(subject: Subject, seeds: Sequence[int]) -> list[Cell]:
    schemes = PRINTED, REPAIRED, BILINEAR
    found = [quality(still(subject, scheme, 16), losing(_LOSS), seeds) for scheme in schemes]
    return [subject.label, *_TABLE_2.get(subject.label, (None, None)), *found]


def against_bilinear(lab: Lab) -> Table:
    subjects = lab.subjects("grey", CAMERAMAN | GOLDHILL | _TABLE_2_IMAGES | _OTHERS)
    sides = (16,) if lab.quick else (8, 16)
    cases = [(subject, side) for side in sides for subject in subjects]
    found = dict(zip(cases, lab.map(partial(_gains, seeds=lab.seeds(5)), cases), strict=True))
    rows: list[list[Cell]] = []
    for side in sides:
        rows += [[s.label, f"{side}x{side}", *found[s, side]] for s in subjects]
        columns = zip(*(found[subject, side] for subject in subjects), strict=True)
        rows.append(["mean", f"{side}x{side}", *map(mean, columns)])
    return Table(
        "against-bilinear",
        "The repaired form against interpolation: dB with exactly 15 % of the blocks lost",
        ["image", "blocks", "no loss", "wrong bits %", "ecdh", "bilinear", "gain"],
        rows,
        "All of ecdh's figures include what the mark does to the blocks that arrive.",
    )


def _gains(case: tuple[Subject, int], seeds: Sequence[int]) -> list[float]:
    subject, side = case
    sent = still(subject, REPAIRED, side)
    source, mark = sent.source[0], mark_of(sent)
    shown = [receive(sent, losing(_LOSS), seed) for seed in seeds]
    ecdh = mean(decibels(source, each.picture) for each in shown)
    wrong = mean(wrong_bits_percent(mark, source, each) for each in shown)
    bilinear = quality(still(subject, BILINEAR, side), losing(_LOSS), seeds)
    return [decibels(source, sent.without_loss()[0]), wrong, ecdh, bilinear, ecdh - bilinear]


def sheet(lab: Lab) -> Sheet:
    subject = lab.subjects("grey", CAMERAMAN)[0]
    plain = still(subject, BILINEAR, 16)
    source, bilinear = plain.source[0], receive(plain, losing(_LOSS), 1).picture
    rows = []
    for first, name, scheme in (
        (("original", source), "as printed", PRINTED),
        (captioned("bilinear", source, bilinear), "repaired", REPAIRED),
        (("", None), "ecsi", SIDE),
    ):
        sent = still(subject, scheme, 16)
        shown = receive(sent, losing(_LOSS), 1)
        marker = mark_of(sent).render(shown.reading) if shown.reading else None
        received = captioned("received", source, shown.damaged or shown.picture)
        rows.append([first, received, ("marker", marker), captioned(name, source, shown.picture)])
    return Sheet("pictures", f"Fig. 8: {subject.label} with 15 % of its 16x16 blocks lost", rows)
