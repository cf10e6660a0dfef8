"""Colour markers (section V-B, Figs. 17 and 18)."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import mean

from ....common.marks.halftone import approximation
from ....common.picture import Picture, to_bytes
from ..findings import Cell, Finding, Sheet, Table
from ..lab import Keys, Lab, Subject
from .measure import (
    BILINEAR,
    PRINTED_COLOUR,
    REPAIRED,
    SAIL,
    captioned,
    decibels,
    losing,
    mark_of,
    receive,
    still,
)

_RGB = {"ecdh.colour": "rgb"}
_OWN_ALPHAS = {"ecdh.alpha": 3.75, "ecdh.alpha2": 4.5, "ecdh.alpha3": 5}
_SCHEMES: dict[str, Keys] = {
    "bilinear": BILINEAR,
    "as printed, RGB": PRINTED_COLOUR | _RGB,
    "as printed, YCbCr": PRINTED_COLOUR,
    "as printed, three α": PRINTED_COLOUR | _OWN_ALPHAS,
    "repaired, grey": REPAIRED | {"ecdh.colour": "grey"},
    "repaired, RGB by CMYK": REPAIRED | _RGB | {"ecdh.dither": "cmyk"},
    "repaired, RGB": REPAIRED | _RGB,
    "repaired, YCbCr": REPAIRED,
    "repaired, three α": REPAIRED | _OWN_ALPHAS,
}
_SHOWN = ("bilinear", "as printed, YCbCr", "repaired, RGB by CMYK", "repaired, YCbCr")


def markers(lab: Lab) -> Iterator[Finding]:
    subject = lab.subjects("rgb", SAIL)[0]
    names = _SHOWN if lab.quick else tuple(_SCHEMES)
    results = lab.map(partial(_measure, subject=subject, seeds=lab.seeds(3)), names)
    found = dict(zip(names, results, strict=True))
    published: list[list[Cell]] = (
        [["published", None, None, 29.69]] if subject.label in SAIL else []
    )
    yield Table(
        "colour",
        f"Section V-B: {subject.label} with 15 % of its 16x16 blocks lost, dB over R, G and B",
        ["marker", "no loss", "marker dB", "mended"],
        published + [row for row, _, _ in results],
        "As printed, α is 5 and the dots come by way of CMYK. Three α are 3.75, 4.5 and 5 for Y, "
        "Cb and Cr. The default is repaired, YCbCr.",
    )
    source = still(subject, BILINEAR, 16).source[0]
    extracted = [(f"marker: {name}", found[name][2]) for name in _SHOWN[1:]]
    yield Sheet(
        "colour-pictures",
        f"Figs. 17 and 18: {subject.label} in colour",
        [
            [captioned(name, source, found[name][1]) for name in _SHOWN],
            [("original", source), *extracted],
        ],
    )


def _measure(
    name: str, subject: Subject, seeds: Sequence[int]
) -> tuple[list[Cell], Picture, Picture | None]:
    """Return a row of the table, and the first seed's concealed picture and marker."""
    sent = still(subject, _SCHEMES[name], 16)
    source = sent.source[0]
    shown = [receive(sent, losing(0.15), seed) for seed in seeds]
    mended = mean(decibels(source, each.picture) for each in shown)
    if name == "bilinear":
        return [name, None, None, mended], shown[0].picture, None
    mark = mark_of(sent)
    read = [mark.render(each.reading) for each in shown if each.reading]
    small = Picture(tuple(to_bytes(approximation(plane, 2)) for plane in source.planes), "rgb")
    marker = None if mark.colour == "grey" else mean(decibels(small, each) for each in read)
    row = [name, decibels(source, sent.without_loss()[0]), marker, mended]
    return row, shown[0].picture, read[0]
