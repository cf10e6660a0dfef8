"""Pseudo-random sequences from a key.

They come from SHAKE-128 rather than numpy, whose generators may change between versions: the
two ends need not run the same one.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..picture import Floats


def _stream(key: str, purpose: str, count: int) -> bytes:
    return hashlib.shake_128(f"{purpose}\0{key}".encode(errors="replace")).digest(count)


def signs(key: str, purpose: str, count: int) -> Floats:
    """Return `count` keyed values of -1 or +1."""
    bits = np.unpackbits(np.frombuffer(_stream(key, purpose, -(-count // 8)), np.uint8))
    return bits[:count].astype(np.float32) * 2 - 1


def normal(key: str, purpose: str, count: int) -> Floats:
    """Return `count` keyed Gaussian values of zero mean and unit variance."""
    ranks = np.frombuffer(_stream(key, purpose, 2 * count), "<u2")
    return ndtri((ranks + 0.5) / 2**16).astype(np.float32)


def permutation(key: str, purpose: str, count: int) -> NDArray[np.intp]:
    return np.argsort(np.frombuffer(_stream(key, purpose, 8 * count), "<u8"), kind="stable")
