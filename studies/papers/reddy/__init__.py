"""Repeats Reddy 2007: T-codes against Huffman (chapter 3), and hidden edge classes (chapter 4)."""

from collections.abc import Iterator

from ..findings import Finding
from ..lab import Lab
from . import codes, concealment

# The first four are the thesis's own.
_PICTURES = {
    "Lena": ("lena", "lenna"),
    "Baboon": ("baboon", "mandrill"),
    "Cameraman": ("cameraman",),
    "Airplane": ("airplane", "f16"),
    "Boat": ("boat",),
    "Goldhill": ("goldhill",),
    "Peppers": ("peppers",),
    "Zelda": ("zelda",),
}


def reproduce(lab: Lab) -> Iterator[Finding]:
    subjects = lab.subjects("grey", _PICTURES)
    yield from codes.findings(lab, subjects)
    yield from concealment.findings(lab, subjects)
