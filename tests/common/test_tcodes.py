from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.common.codecs.edge.prefix import PrefixCode, canonical, huffman_lengths
from framemend.common.codecs.edge.selection import select
from framemend.common.codecs.edge.tcodes import Step, augment, code_sets, grow

seeded = settings(deadline=None, derandomize=True, max_examples=40)
counts = st.lists(st.integers(1, 10**6), min_size=2, max_size=149).map(np.array)
RULES = ["search", "thesis", "shortest", "longest"]


@st.composite
def t_codes(draw):
    words = ["0", "1"]
    for _ in range(draw(st.integers(0, 4))):
        words = augment(words, draw(st.sampled_from(words)), draw(st.integers(1, 3)))
    return words


def is_complete_prefix_code(words):
    prefix_free = not any(b.startswith(a) for a, b in pairwise(sorted(words)))
    return prefix_free and sum(Fraction(1, 2 ** len(word)) for word in words) == 1


def total_bits(words, counts):
    return sum(len(w) * n for w, n in zip(words, sorted(counts, reverse=True), strict=False))


def test_the_thesis_examples():
    first = augment(["0", "1"], "0")
    assert set(first) == {"1", "00", "01"}
    assert set(augment(first, "1")) == {"00", "01", "11", "100", "101"}
    assert set(augment(first, "01")) == {"1", "00", "011", "0100", "0101"}
    assert set(augment(first, "00")) == {"1", "01", "001", "0000", "0001"}
    assert set(augment(["0", "1"], "1", 3)) == {"0", "10", "110", "1110", "1111"}
    assert [code_sets(level) for level in (3, 6, 8)] == [30, 151470, 1270075950]
    assert sorted(huffman_lengths([40, 25, 15, 10, 10])) == [1, 2, 3, 4, 4]


@seeded
@given(t_codes())
def test_every_t_code_is_prefix_free_and_complete(words):
    assert is_complete_prefix_code(words)


@seeded
@given(t_codes(), st.lists(st.integers(0, 1000), max_size=30))
def test_symbols_come_back(words, drawn):
    code, symbols = PrefixCode(words), np.array(drawn, np.int64) % len(words)
    bits = code.encode(symbols)
    assert "".join(map(str, bits)) == "".join(words[symbol] for symbol in symbols)
    assert code.decode(bits)[0].tolist() == symbols.tolist()


@seeded
@given(st.lists(st.text("01", max_size=3), min_size=1, max_size=5))
def test_only_complete_prefix_codes_are_accepted(words):
    if len(words) > 1 and is_complete_prefix_code(words):
        PrefixCode(words)
    else:
        with pytest.raises(ValueError):
            PrefixCode(words)


@seeded
@given(counts, st.sampled_from(RULES), st.integers(1, 8))
def test_a_selected_code_has_enough_words_and_never_beats_huffman(counts, rule, expansion):
    words = grow(select(counts, rule, max_expansion=expansion))
    huffman = canonical(huffman_lengths(counts.tolist()))
    assert len(words) >= len(counts)
    assert is_complete_prefix_code(words) and is_complete_prefix_code(huffman)
    assert total_bits(words, counts) >= total_bits(sorted(huffman, key=len), counts)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_is_as_good_as_trying_every_small_code(seed):
    counts = np.random.default_rng(seed).geometric(0.05, 9) ** 2
    every = (grow(map(Step, ranks)) for ranks in product(range(2), range(3), range(5), range(9)))
    found = grow(select(counts, max_expansion=1))
    assert total_bits(found, counts) <= min(total_bits(words, counts) for words in every)


def test_a_searched_code_is_near_the_entropy_and_recovers_within_three_symbols():
    counts = (1e6 / np.arange(3, 152) ** 1.6).astype(np.int64)
    shares, random = counts / counts.sum(), np.random.default_rng(1)
    code = PrefixCode(grow(select(counts)))
    assert shares @ code.lengths[:149] < 1.05 * -(shares @ np.log2(shares))
    symbols = random.choice(149, 50_000, p=shares)
    assert code.synchronisation_delays(symbols, np.arange(0, 200_000, 499)).mean() < 3


def test_the_delay_of_a_case_worked_by_hand():
    code = PrefixCode(["1", "00", "01"])
    # 00 00 00 1 1 becomes 1 00 00 01 1, whose words first end together after the fourth symbol.
    assert code.synchronisation_delays(np.array([1, 1, 1, 0, 0]), np.array([0])).tolist() == [4]
    assert code.synchronisation_delays(np.array([1, 1, 1, 0, 0]), np.array([1])).tolist() == [1]
