from statistics import mean

import pytest

from framemend.common.settings.links import scheduler_of
from framemend.sender.auto.one_way import model
from framemend.sender.auto.one_way.belief import Belief
from support import VERYFAST, datagrams_of, trial


def auto(**keys):
    return trial(
        **{
            "scheme": "auto",
            "sender__feedback": False,
            "sender__wire_kbps": 400,
            "source__frames": 120,
        }
        | keys
    )


def chosen(**keys):
    return auto(source__frames=6, **keys).stream.scenario


def test_a_worse_channel_gets_more_parity_and_a_clean_one_none():
    channels = [
        {"channel__loss": 0.02},
        {"channel__loss": 0.1},
        {"channel__loss": 0.1, "channel__burst": 5},
    ]
    shares = [chosen(**channel).parity.share for channel in channels]
    assert 0.02 < shares[0] < shares[1] < shares[2]
    assert chosen().parity.code == "none"


def test_more_delay_needs_less_parity_and_two_links_are_taken_in_turn():
    bursty = {"channel__loss": 0.1, "channel__burst": 5}
    usual = chosen(**bursty)
    assert chosen(receiver__delay_ms=1000, **bursty).parity.share < usual.parity.share
    assert scheduler_of(chosen(channel__paths=2, **bursty)) == "alternate"


def test_it_keeps_within_a_link_that_is_slower_than_the_budget():
    sent = auto(channel__rate_kbps=300)
    assert all(shown.intact for shown in list(sent.send({}))[30:])
    assert 250 < sent.wire_kbps < 300


def test_it_knows_a_patterns_statistics_and_not_its_losses(tmp_path):
    streams = []
    for name, text in (("a", "0" * 40 + "111" + "0" * 20), ("b", "0" * 5 + "111" + "0" * 55)):
        (tmp_path / name).write_text(text)
        streams.append(
            datagrams_of(auto(source__frames=20, channel__pattern=tmp_path / name).frames)
        )
    assert streams[0] == streams[1]


@pytest.mark.parametrize("scheme", ["auto", "repair", "fec", "side"])
def test_the_budget_holds_with_everything_in_it(scheme):
    sent = auto(scheme=scheme, channel__loss=0.2, channel__burst=4, **VERYFAST)
    list(sent.send({}))
    assert sent.wire_kbps == pytest.approx(400, rel=0.03)


def test_the_model_predicts_how_many_frames_the_real_code_leaves_damaged():
    sent = auto(channel__loss=0.15, channel__burst=5)
    damaged = [not shown.intact for seed in range(12) for shown in sent.send({"seed": seed})]
    assert mean(damaged) == pytest.approx(sent.stream.choice["damaged_share"], abs=0.04)


def test_the_search_finds_what_trying_everything_finds():
    situation = model.Situation(2000, 30, 4, 60, 1200, 48, 1, 4.0, 8.0)
    belief = Belief.of(0.2, 4)
    options = [
        model.judge(situation, belief, n / 50, size)
        for n in range(1, 41)
        for size in (300, 480, 760, 1200)
    ]
    assert model.best(situation, belief).cost_db <= min(option.cost_db for option in options) + 0.02


@pytest.mark.slow
def test_told_of_timed_outages_it_is_level_with_the_best_plain():
    outages = {"channel__loss": 0.2, "channel__burst_ms": 100}

    def score(sent):
        return mean(sent.psnr({"seed": seed}) for seed in range(8))

    plain = (auto(scheme="plain", sender__gop=gop, **outages) for gop in (2, 3, 5, 10))
    assert score(auto(**outages)) >= max(map(score, plain)) - 0.2
