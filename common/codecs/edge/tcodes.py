"""T-codes: prefix codes grown from {0, 1} by T-augmentation (Reddy 2007, section 3.1)."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

ALPHABET: tuple[str, ...] = ("0", "1")
MAX_WORDS = 2049
MAX_WORD_BITS = 512


class Step(NamedTuple):
    """One T-augmentation. `select` chooses them, and `grow` makes a code of them."""

    rank: int  # of the prefix among the words so far, in the order of `ordered`
    expansion: int = 1


def ordered(words: Iterable[str]) -> list[str]:
    """Sort words with the shortest first, and those of one length by value."""
    return sorted(sorted(words), key=len)


def augment(words: Sequence[str], prefix: str, expansion: int = 1) -> list[str]:
    """Return {p^i u : i = 0..k, u in S without p} and p^(k+1) (eq. 3.1)."""
    if prefix not in words or expansion < 1:
        raise ValueError("the prefix must be a word of the code, and the expansion 1 or more")
    others = [word for word in words if word != prefix]
    heads = [prefix * repeats for repeats in range(expansion + 1)]
    return ordered([head + word for head in heads for word in others] + [prefix * (expansion + 1)])


def grow(steps: Iterable[Step]) -> list[str]:
    """Build the code that these steps describe. They may come from the wire, so its size is
    limited."""
    words = list(ALPHABET)
    for rank, expansion in steps:
        if not 0 <= rank < len(words):
            raise ValueError("a T-prefix is not in the code")
        longest = len(words[rank]) * expansion + len(words[-1])
        if size_after(len(words), expansion) > MAX_WORDS or longest > MAX_WORD_BITS:
            raise ValueError("the T-code is too large")
        words = augment(words, words[rank], expansion)
    return words


def size_after(size: int, expansion: int) -> int:
    """Return the number of words after one augmentation (eq. 3.2)."""
    return (expansion + 1) * (size - 1) + 1


def code_sets(level: int) -> int:
    """Count the ways to choose `level` prefixes with expansion 1 (Table 3.1)."""
    return prod(2**i + 1 for i in range(level))
