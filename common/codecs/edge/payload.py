"""Rows of levels as payloads, and back.

    CRC-16 | every block's DC, at a fixed width, under BCH | the blocks' words | zero padding

The thesis leaves DC unprotected (chapter 5). Here no DC depends on another or on the words, so an
error among those cannot change a block's brightness. The CRC tells which packets to suspect.
"""

from binascii import crc_hqx
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...picture import Mask
from ..base import Slice
from . import bch
from .prefix import Bits, Ints, PrefixCode
from .symbols import CYCLE, Levels, find_starts, read_blocks, to_symbols
from .transform import Transform

_CRC_BYTES = 2
_MAX_BLOCKS = 1024  # in a packet: finding their starts takes the square of this


class Words(NamedTuple):
    """The variable-length part of a packet whose CRC failed."""

    first: int
    bits: Bits
    starts: Ints


@dataclass
class Parsed:
    """The levels that `Payloads.parse` read, and which to trust. Each array has a row a block."""

    dc: Levels
    ac: Levels
    came: Mask
    corrupt: Mask  # its packet has wrong bits
    dc_sound: Mask
    ac_sound: Mask  # well formed, which does not prove it right
    suspects: list[Words]


class Payloads:
    """Holds a payload's layout and entropy code. The DCT codec packs and parses with it."""

    def __init__(self, transform: Transform, code: PrefixCode, blocks: int) -> None:
        self._code = code
        self._blocks = blocks
        self._lowest, self._highest = transform.dc_lowest, transform.dc_highest
        self._positions = len(transform.steps) - transform.planes
        widths = [int(span).bit_length() for span in self._highest - self._lowest]
        self._plane_of_bit = np.repeat(np.arange(len(widths)), widths)
        self._shifts = np.concatenate([np.arange(width)[::-1] for width in widths])
        self._first_bits = np.cumsum([0, *widths[:-1]], dtype=np.int64)

    def pack(self, dc: Levels, ac: Levels, limit_bytes: int) -> list[Slice]:
        room, width = 8 * (limit_bytes - _CRC_BYTES), len(self._shifts)
        symbols, edges = self._fitted(ac, room - bch.coded_bits(width))
        words = self._code.encode(symbols)
        values = np.clip(dc, self._lowest, self._highest) - self._lowest
        dc_bits = (values[:, self._plane_of_bit] >> self._shifts & 1).astype(np.uint8)
        dc_costs = np.array([bch.coded_bits(n * width) for n in range(1, _MAX_BLOCKS + 1)])
        slices, first = [], 0
        while first < self._blocks:
            costs = edges[first + 1 : first + 1 + _MAX_BLOCKS] - edges[first]
            end = first + int(np.searchsorted(costs + dc_costs[: len(costs)], room, side="right"))
            parts = bch.encode(dc_bits[first:end].ravel()), words[edges[first] : edges[end]]
            body = np.packbits(np.concatenate(parts)).tobytes()
            slices.append(Slice(first, end - first, _crc(body) + body))
            first = end
        return slices

    def _fitted(self, ac: Levels, room: int) -> tuple[Ints, Ints]:
        """Return the symbols, and the bit at which each block starts. A block that is too large for
        a packet of its own loses its highest frequencies."""
        ac, kept = ac.copy(), self._positions
        while True:
            symbols, firsts = to_symbols(ac)
            edges = np.append(0, np.cumsum(self._code.lengths[symbols]))[firsts]
            if not (large := np.diff(edges) > room).any():
                return symbols, edges
            kept = kept * 7 // 8
            ac[large, kept:] = 0

    def parse(self, slices: Sequence[Slice]) -> Parsed:
        dc = np.zeros((self._blocks, len(self._lowest)), np.int16)
        ac = np.zeros((self._blocks, self._positions), np.int16)
        came, corrupt, dc_sound, ac_sound = np.zeros((4, self._blocks), np.bool_)
        suspects, free = [], 0
        for first, count, payload in slices:
            if not (0 < count <= _MAX_BLOCKS and free <= first <= self._blocks - count):
                continue
            bits = np.unpackbits(np.frombuffer(payload[_CRC_BYTES:], np.uint8))
            data_bits = count * len(self._shifts)
            if len(bits) < (split := bch.coded_bits(data_bits)):
                continue
            span, free = slice(first, first + count), first + count
            data, failed = bch.decode(bits[:split], data_bits)
            weighted = data.reshape(count, -1).astype(np.int64) << self._shifts
            dc[span] = np.add.reduceat(weighted, self._first_bits, axis=1) + self._lowest
            dc_sound[span] = ~failed.reshape(count, -1).any(axis=1)

            words = bits[split:]
            starts = find_starts(words, self._code, first % CYCLE, count)
            read_blocks(words, starts, first, self._code.tree, ac[span], ac_sound[span])
            came[span] = True
            if _crc(payload[_CRC_BYTES:]) != payload[:_CRC_BYTES]:
                corrupt[span] = True
                suspects.append(Words(first, words, starts))
        return Parsed(dc, ac, came, corrupt, dc_sound, ac_sound, suspects)


def _crc(body: bytes) -> bytes:
    return crc_hqx(body, 0xFFFF).to_bytes(_CRC_BYTES)
