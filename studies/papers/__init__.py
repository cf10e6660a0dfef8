"""Measures each paper's main tables and curves through the product's own cores."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ...common.table import Table

if TYPE_CHECKING:
    from .findings import Finding
    from .lab import Lab

PAPERS: "Table[Callable[[Lab], Iterator[Finding]]]" = Table(
    "PAPER",
    __name__,
    {
        "adsumilli": ("adsumilli:reproduce", "A halftone hidden by spread spectrum"),
        "ma": ("ma:reproduce", "Multihypothesis concealment with two descriptions"),
        "phadikar": ("phadikar:reproduce", "A halftone hidden by QIM in complex wavelets"),
        "reddy": ("reddy:reproduce", "T-codes, and hidden edge classes"),
    },
)
