"""Chapter 3: how many T-codes there are, how well they compress, and how fast they recover."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ....common.codecs.edge import tables, tcodes
from ....common.codecs.edge.codec import Quantiser
from ....common.codecs.edge.prefix import huffman_lengths
from ....common.codecs.edge.selection import select
from ....common.wire.rtp import HEADER_BYTES
from ....reports.plot import Panel
from ..findings import Finding, Plot, Table
from ..lab import Lab, Subject, trial

RATES = (0.0001, 0.0003, 0.001, 0.003, 0.01)
RATE = 0.001
PLOTTED = 4  # pictures, as in the thesis's figures

_CODES = {
    "Huffman": {"sender.codec": "huffman"},
    "shortest": {"sender.codec": "tcode", "edge.selection": "shortest"},
    "longest": {"sender.codec": "tcode", "edge.selection": "longest"},
    "thesis's rule": {"sender.codec": "tcode", "edge.selection": "thesis"},
    "search, k = 1": {"sender.codec": "tcode", "edge.expansion": 1},
    "search": {"sender.codec": "tcode"},
}
_DELAY_CODES = ("Huffman", "thesis's rule", "search")
_PUBLISHED_SETS = (1, 2, 6, 30, 270, 4590, 15140, 9845550, 120075950, 326409519150)
# Table 3.5 at 512x512: Huffman, shortest, longest, proposed.
_PUBLISHED_RATIOS = {
    "Lena": (11.543, 5.852, 3.1846, 8.9369),
    "Cameraman": (11.5729, 4.9657, 3.0743, 9.4605),
    "Airplane": (11.595, 5.09, 3.1639, 9.3808),
}
_EXAMPLE_PERCENT = (40, 25, 15, 10, 10)  # section 3.2


class _Measured(NamedTuple):
    ratios: dict[str, float]
    excess: float  # of the searched T-code's words over Huffman's, in percent
    delays: dict[str, dict[float, float]]  # by code, then by bit error rate


def findings(lab: Lab, subjects: Sequence[Subject]) -> Iterator[Finding]:
    yield _code_sets()
    yield _example()
    measured = lab.map(partial(_measure, lab.seeds(5)), subjects)
    pairs = [(subject.label, found) for subject, found in zip(subjects, measured, strict=True)]
    yield Table(
        "compression",
        "Table 3.5: compression ratio, by code",
        ["picture", *_CODES, "search's words over Huffman's, %"],
        [[label, *found.ratios.values(), found.excess] for label, found in pairs]
        + [
            [f"published {name}", *row, None, None, None] for name, row in _PUBLISHED_RATIOS.items()
        ],
        "Pixels over payload bytes at quality 75, protected DC included. The thesis does not give "
        "its quantiser, so compare along a row.",
    )
    yield Table(
        "synchronisation",
        f"Section 3.4.4: mean synchronisation delay in symbols, at a bit error rate of {RATE}",
        ["picture", *_DELAY_CODES],
        [[label, *(found.delays[code][RATE] for code in _DELAY_CODES)] for label, found in pairs],
        "The symbol that was hit counts as one. Published: two to three for T-codes.",
    )
    panels = [
        Panel(
            label,
            "bit error rate",
            "symbols",
            {code: list(delays.items()) for code, delays in found.delays.items()},
            log_x=True,
        )
        for label, found in pairs[:PLOTTED]
    ]
    yield Plot("synchronisation-curves", "Figures 3.7: mean synchronisation delay", panels)


def _code_sets() -> Table:
    rows = [
        [level, len(tcodes.grow([tcodes.Step(0)] * level)), published, tcodes.code_sets(level)]
        for level, published in enumerate(_PUBLISHED_SETS)
    ]
    columns = ["level", "words", "published sets", "sets"]
    note = "The published counts for levels 6 and 8 have each lost a digit."
    return Table("code-sets", "Table 3.1: T-codes at each level", columns, rows, note)


def _example() -> Table:
    words = tcodes.grow(select(np.array(_EXAMPLE_PERCENT)))[: len(_EXAMPLE_PERCENT)]
    lengths = {
        "Huffman": huffman_lengths(_EXAMPLE_PERCENT),
        "T-code": [len(word) for word in words],
    }
    rows = [
        [code, " ".join(map(str, bits)), float(np.dot(bits, _EXAMPLE_PERCENT)) / 100]
        for code, bits in lengths.items()
    ]
    return Table(
        "example",
        "Table 3.2: codes for the probabilities 0.4, 0.25, 0.15, 0.1 and 0.1",
        ["code", "lengths", "mean length"],
        [*rows, ["published Huffman", "1 2 3 4 4", 2.05]],
        "The published table has 0.2 for the second probability.",
    )


def _measure(seeds: range, subject: Subject) -> _Measured:
    ratios, bits, delays = {}, {}, {}
    for name, values in _CODES.items():
        sent = trial(subject, values)
        stream, picture = sent.stream, sent.source[0]
        payloads = sum(len(datagram) - HEADER_BYTES for datagram in sent.frames[0].datagrams)
        ratios[name] = picture.y.size / payloads
        if name not in _DELAY_CODES:
            continue
        parse = tables.parse_huffman if name == "Huffman" else tables.parse_tcode
        code = parse(stream.session.parameter_sets[0])
        symbols = Quantiser(stream.scenario.edge, stream.scenario.mark.key, picture).symbols(
            picture
        )
        bits[name], delays[name] = int(code.lengths[symbols].sum()), {}
        for rate in RATES:
            flips = (_flips(seed, bits[name], rate) for seed in seeds)
            found = np.concatenate([code.synchronisation_delays(symbols, at) for at in flips])
            delays[name][rate] = float(found.mean())
    return _Measured(ratios, 100 * (bits["search"] / bits["Huffman"] - 1), delays)


def _flips(seed: int, bits: int, rate: float) -> np.ndarray:
    """Draw the bits to flip: at least one, so that a tiny picture has a delay too."""
    return np.random.default_rng(seed).choice(bits, max(round(bits * rate), 1), replace=False)
