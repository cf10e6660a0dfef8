from itertools import groupby, islice
from random import Random

import numpy as np
import pytest
from scipy import stats

from framemend import scenarios
from framemend.common.patterns import read_patterns
from framemend.router.loss import LOSS_MODELS

RATES = [0, 0.001, 0.1, 1]


def draw(count=1_000_000, path=0, **keys):
    channel = scenarios.load(None, {"channel": keys}).channel
    model = LOSS_MODELS[channel.model](channel, Random(5), path)
    return np.fromiter(islice(getattr(model, "decisions", model), count), bool)


def agrees(lost, rate, burst):
    """Within four standard errors, which are estimated from 100 stretches of the series."""
    if rate in (0, 1):
        return bool(np.all(lost == rate))
    runs = np.array([len(list(run)) for is_lost, run in groupby(lost.tolist()) if is_lost])
    rate_error = stats.sem(lost.reshape(100, -1).mean(axis=1))
    burst_error = max(stats.sem(runs), 1e-3)
    return abs(lost.mean() - rate) < 4 * rate_error and abs(runs.mean() - burst) < 4 * burst_error


def test_the_check_can_fail():
    lost = draw(model="gilbert", loss=0.1, burst=4)
    assert not agrees(lost, 0.105, 4)
    assert not agrees(lost, 0.1, 4.2)


@pytest.mark.parametrize("rate", RATES)
def test_bernoulli(rate):
    assert agrees(draw(model="bernoulli", loss=rate), rate, 1 / (1 - rate) if rate < 1 else None)


@pytest.mark.parametrize("burst", [1, 4, 20])
@pytest.mark.parametrize("rate", RATES)
def test_gilbert(rate, burst):
    assert agrees(draw(model="gilbert", loss=rate, burst=burst), rate, burst)


def test_gilbert_elliott_from_four_probabilities():
    p, r, good, bad = 0.02, 0.2, 0.01, 0.7
    state = np.array([r, p]) / (p + r)
    loss = np.array([good, bad])
    twice = (state * loss) @ np.array([[1 - p, p], [r, 1 - r]]) @ loss
    lost = draw(good_to_bad=p, bad_to_good=r, loss_when_good=good, loss_when_bad=bad)
    assert agrees(lost, state @ loss, state @ loss / (state @ loss - twice))


@pytest.mark.parametrize("rate", RATES)
def test_gaussian_with_the_papers_deviation(rate):
    law = stats.norm(rate, 0.025)
    mean, square = (
        law.expect(lambda p, n=n: p**n, lb=max(0, rate - 0.2), ub=min(1, rate + 0.2)) + law.sf(1)
        for n in (1, 2)
    )
    twice = 0.99 * square + 0.01 * mean**2  # one pair in 100 straddles two intervals
    assert agrees(draw(model="gaussian", loss=rate, loss_sd=0.025), mean, mean / (mean - twice))


@pytest.mark.parametrize("rate", RATES)
def test_gaussian_by_default_keeps_the_mean(rate):
    assert draw(model="gaussian", loss=rate).mean() == pytest.approx(rate, rel=0.1)


def test_the_four_state_chain():
    p13, p31, p32, p23, p14 = 0.02, 0.2, 0.3, 0.4, 0.01
    moves = np.array(
        [
            [1 - p13 - p14, 0, p13, p14],
            [0, 1 - p23, p23, 0],
            [p31, p32, 1 - p31 - p32, 0],
            [1, 0, 0, 0],
        ]
    )
    state = np.linalg.matrix_power(moves, 999)[0]
    loss = state[2] + state[3]
    lost = draw(p13=p13, p31=p31, p32=p32, p23=p23, p14=p14)
    assert agrees(lost, loss, loss / (state[2] * (p31 + p32) + state[3]))


@pytest.mark.parametrize("ones", [0, 1, 100, 1000])
def test_a_pattern_loops(tmp_path, ones):
    (tmp_path / "p").write_text("1" * ones + "0" * (1000 - ones))
    expected = [n % 1000 < ones for n in range(2500)]
    assert draw(2500, pattern=tmp_path / "p").tolist() == expected
    assert draw(2000, path=1, pattern=tmp_path / "p").tolist() == expected[500:]


def test_a_pattern_reads_as_windows_saves_it(tmp_path):
    (tmp_path / "p").write_bytes("# mine\r\n0\r\n1\r\n\r\n1\r\n".encode("utf-16"))
    assert draw(4, pattern=tmp_path / "p").tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("text", "cause"), [("01\n0x1", "line 2 holds 'x'"), ("\n", "no 0s or 1s")]
)
def test_a_bad_pattern_is_refused(tmp_path, text, cause):
    (tmp_path / "p").write_text(text)
    with pytest.raises(scenarios.BadInput, match=cause):
        draw(pattern=tmp_path / "p")


@pytest.mark.parametrize(
    "text",
    [
        "0.000000000000000000e+00\n1.000000000000000000e+00\n1.000000000000000000e+00\n",
        "lost\n0\n1\n1\n",
        '"is lost"\r\nFalse\r\nTrue\r\nTRUE\r\n',
        "[0. 1. 1.]",
        "0.0,1.0,1.00",
    ],
)
def test_patterns_as_numpy_and_spreadsheets_write_them(tmp_path, text):
    (tmp_path / "a").write_text(text)
    channel = scenarios.load(None, {"channel.pattern": tmp_path / "a"}).channel
    assert read_patterns(channel)[0].drops == [False, True, True]
    (tmp_path / "a").write_text(text + "\n0.5")
    with pytest.raises(scenarios.BadInput, match="only 0s and 1s"):
        read_patterns(channel)
