"""A live source's frame rate, from arrival times that the tests make up."""

import random
from fractions import Fraction

import pytest

from framemend.sender.source.pace import Arrival, Evidence, choose, steady_rate


def first_rate(times_s):
    rates = (steady_rate(times_s[:count]) for count in range(1, len(times_s) + 1))
    return next(filter(None, rates), None)


@pytest.mark.parametrize("fps", [1, 8, 10, 24, 25, 30, 50, 60])
@pytest.mark.parametrize("piled_up", [0, 3, 100])
def test_the_rate_is_found_through_jitter_and_behind_what_piled_up(fps, piled_up):
    draw = random.Random(fps)
    times_s = [n / 5000 for n in range(piled_up)]
    times_s += [0.02 + n / fps + draw.uniform(0, 0.01) for n in range(6 * fps)]
    assert choose(Evidence(None, first_rate(times_s), None, False, False)).fps == fps


def test_a_file_that_floods_in_has_no_rate():
    assert first_rate([n / 400 for n in range(800)]) is None


@pytest.mark.parametrize(
    ("told", "came", "asked", "stamped", "may_be_file", "fps", "arrival", "warned"),
    [
        (Fraction(30000, 1001), 30.2, None, True, True, Fraction(30000, 1001), "REAL_TIME", False),
        (8, 25.1, None, True, False, 25, "REAL_TIME", True),
        (25, 9.9, None, True, True, 10, "REAL_TIME", True),
        (25, 50.0, None, True, True, 25, "AHEAD", True),
        (25, 50.0, 50, False, True, 50, "REAL_TIME", False),
        (None, 50.0, 10, False, True, 50, "REAL_TIME", True),
        (None, None, 50, False, True, 50, "UNKNOWN", False),
        (50, None, 25, False, True, 50, "UNKNOWN", False),
        (None, None, None, False, True, 25, "UNKNOWN", True),
    ],
)
def test_whose_word_counts(told, came, asked, stamped, may_be_file, fps, arrival, warned):
    pace = choose(Evidence(told, came, asked, stamped, may_be_file))
    assert (pace.fps, pace.arrival, bool(pace.note)) == (fps, Arrival[arrival], warned)
