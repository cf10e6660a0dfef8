import pytest

from framemend import scenarios
from framemend.cli.arguments import scenario_from
from framemend.common.errors import BadInput
from framemend.router import netem
from framemend.router.core import Router


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "delay 40ms 5ms loss gemodel 1% 25% rate 2mbit",
            {
                "delay_ms": 40,
                "jitter_ms": 5,
                "good_to_bad": 0.01,
                "bad_to_good": 0.25,
                "rate_kbps": 2000,
            },
        ),
        (
            "loss gemodel 10",
            {"bad_to_good": 0.9, "loss_when_bad": 1, "loss_when_good": 0, "loss": None},
        ),
        ("loss gemodel 1% 10% 70% 0.1%", {"loss_when_bad": 0.7, "loss_when_good": 0.001}),
        (
            "loss state 1% 20% 30% 40% 5%",
            {"p13": 0.01, "p31": 0.2, "p32": 0.3, "p23": 0.4, "p14": 0.05},
        ),
        (
            "loss 0.5% 0%",
            {"model": "bernoulli", "loss": 0.005, "netem_limit": 1000, "delay_ms": 0},
        ),
        (
            "delay 1500 rate 10kbps limit 7",
            {"delay_ms": 1.5, "rate_kbps": 80, "netem_limit": 7, "model": "none"},
        ),
        (
            "Delay 0.1s 10MS distribution normal reorder 25% gap 5",
            {"delay_ms": 100, "jitter_law": "normal", "reorder": 0.25, "reorder_gap": 5},
        ),
        (
            "duplicate 1% corrupt 2 rate 1mibit",
            {"duplicate": 0.01, "corrupt": 0.02, "rate_kbps": 1048.576},
        ),
    ],
)
def test_netems_words_and_defaults_replace_the_scenarios_channel(text, expected):
    channel = scenario_from("wireless", None, text).channel
    assert {key: getattr(channel, key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("slot 1ms", '"slot" is not supported'),
        ("loss 1% ecn", '"ecn" is not supported'),
        ("loss 1% 25%", "loss correlation is not supported"),
        ("delay 9ms 1ms 25%", "delay correlation is not supported"),
        ("delay 9ms 1ms distribution pareto", "pareto is not supported"),
        ("rate 1mbit 20", "overheads"),
        ("reorder 25%", "needs a delay"),
        ("delay", "needs a value"),
        ("delay 5mbit", '"5mbit" is not a value'),
        ("loss 150%", "channel.loss = 1.5 is not allowed"),
    ],
)
def test_what_is_not_supported_is_named(text, cause):
    with pytest.raises(BadInput, match=f"--netem: .*{cause}"):
        scenario_from(None, None, text)


@pytest.mark.parametrize(
    ("text", "kbps", "queues"),
    [("rate 1mbit loss 20%", 1100, False), ("rate 1mbit duplicate 50%", 800, True)],
)
def test_losses_and_copies_are_made_before_the_queue_as_in_netem(text, kbps, queues):
    router, delays = Router(scenarios.load(None, netem.parse(text))), []
    for n in range(2000):
        now = n * 8 / kbps
        delays += [now - int.from_bytes(p.datagram[:4]) * 8 / kbps for p in router.poll(now)]
        router.receive(now, n.to_bytes(4) + bytes(968))
    assert (sorted(delays)[len(delays) // 2] > 0.5) == queues
    assert queues or sorted(delays)[len(delays) // 2] < 0.04


def test_every_seed_that_tc_shows_is_taken_unrounded():
    seeds = [scenario_from(None, None, f"loss 1% seed {2**64 - less}").seed for less in (1, 2)]
    assert seeds[0] - seeds[1] == 1


def test_a_rate_may_be_in_terabits():
    assert scenario_from(None, None, "rate 0.001tbit").channel.rate_kbps == pytest.approx(1e6)
