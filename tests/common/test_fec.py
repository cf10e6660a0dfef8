import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend.common.fec import block, gf256, sliding
from framemend.common.fec.ring import Ring

SIZE = 16


def times(a, b):
    """Schoolbook multiplication in GF(256)."""
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


TIMES = np.array([[times(a, b) for b in range(256)] for a in range(256)], np.uint8)


def rank(rows):
    rows, found = [np.array(row, np.uint8) for row in rows], 0
    while rows:
        row = rows.pop()
        if row.any():
            found, lead = found + 1, np.flatnonzero(row)[0]
            rows = [TIMES[row[lead], other] ^ TIMES[other[lead], row] for other in rows]
    return found


def source(count, first=0):
    ring, symbols = (
        Ring(SIZE),
        np.random.default_rng(count).integers(0, 256, (count, SIZE), np.uint8),
    )
    ring.put(first + np.arange(count), symbols)
    return ring, symbols


@given(st.lists(st.integers(0, 255), min_size=1, max_size=30))
def test_a_combination_agrees_with_schoolbook_arithmetic(factors):
    _, rows = source(len(factors))
    total = np.zeros(SIZE, np.uint8)
    which = np.arange(len(factors))
    gf256.combine(rows.view(np.uint64), which, np.array(factors, np.uint8), total.view(np.uint64))
    assert np.array_equal(total, np.bitwise_xor.reduce(TIMES[np.array(factors)[:, None], rows]))


@given(
    st.randoms(use_true_random=True), st.integers(2, 12), st.sampled_from([0, 32760]), st.booleans()
)
def test_the_sliding_code_recovers_exactly_what_linear_algebra_can(random, window, first, shuffled):
    count, (sent, symbols) = 20, source(20, first)
    events = []
    for n in range(count):
        events += [("symbol", n)] * (random.random() < 0.6)
        events += [("parity", n)] * (random.random() < 0.45)
    if shuffled:
        random.shuffle(events)

    ring, equations = Ring(SIZE), []
    decoder = sliding.Decoder(ring)
    for kind, n in events:
        equations.append(np.zeros(count, np.uint8))
        if kind == "symbol":
            equations[-1][n] = 1
            ring.put(np.array([first + n]), symbols[n : n + 1])
            decoder.add_symbols(np.array([first + n]))
        else:
            covered = np.arange(max(n - window, 0), n + 1)
            equations[-1][covered] = sliding.coefficients(n, covered.size)
            decoder.add_repair(first + covered, n, sliding.encode(sent, first + covered, n, 1))

    # A symbol is determined if saying it outright adds nothing to the equations.
    known = rank(equations)
    determined = [rank([*equations, unit]) == known for unit in np.eye(count)]
    have = ring.has(first + np.arange(count))
    assert have.tolist() == determined
    assert np.array_equal(ring.get(first + np.arange(count))[have], symbols[have])


@given(st.integers(1, 40), st.integers(1, 20), st.integers(-1, 0), st.randoms())
def test_reed_solomon_needs_exactly_k_symbols(k, extra, short, random):
    sent, symbols = source(k)
    parity, ring, numbers = block.encode(sent, np.arange(k), 0, extra), Ring(SIZE), np.arange(k)
    decoder = block.Decoder(ring)
    for point in random.sample(range(k + extra), k + short):
        if point < k:
            ring.put(numbers[point : point + 1], symbols[point : point + 1])
            decoder.add_symbols(numbers[point : point + 1])
        else:
            decoder.add_repair(numbers, point - k, parity[point - k : point - k + 1])
    assert ring.has(numbers).all() == (short == 0)
    assert np.array_equal(ring.get(numbers)[ring.has(numbers)], symbols[ring.has(numbers)])


@pytest.mark.parametrize("outage", [300, 3000])
def test_the_sliding_code_works_again_after_an_outage_beyond_it(outage):
    sent, symbols = source(outage + 400)
    ring = Ring(SIZE)
    decoder = sliding.Decoder(ring)
    for n in range(outage, outage + 400):
        if n != outage + 390:
            ring.put(np.array([n]), symbols[n : n + 1])
        if n % 5 == 0:
            window = np.arange(max(n - 250, 0), n + 1)
            decoder.add_repair(window, n, sliding.encode(sent, window, n, 1))
    assert np.array_equal(ring.get(np.array([outage + 390]))[0], symbols[outage + 390])
