"""Changes to a running link, on a made-up clock."""

import pytest

from framemend import scenarios
from framemend.common.scenario_files.reading import built_in
from framemend.router.network import Network
from framemend.runs.jobs.steering import Steering
from framemend.runs.loading import netem_values


def link(name=None, **values):
    scenario = scenarios.load(name, values)
    there = Network(scenario)
    back = Network(scenario, beside=there)
    return Steering(scenario, there, back), there, back


def delay_ms(router, now):
    """Of a packet that is sent now. None if it is lost."""
    router.receive(now, b"x")
    due = router.deadline
    return round((due - now) * 1000) if router.poll(now + 0.4) else None


def test_a_change_stands_between_the_timelines_steps():
    steps = [{"at_s": 1, "loss": 0, "delay_ms": 20}, {"at_s": 4, "delay_ms": 40}]
    steering, there, _ = link(**{"channel.timeline": [*steps, {"at_s": 6, "loss": 1}]})
    assert delay_ms(there, 100) == 0
    steering.change(102, {"channel.loss": 1})  # no packet has brought the first step on yet
    assert delay_ms(there, 102) is None
    steering.change(103, {"channel.loss": 0})
    assert [delay_ms(there, now) for now in (103, 104, 106)] == [20, 40, None]
    steering.change(107, {"channel.loss": 0})
    assert delay_ms(there, 107) == 40


def test_replies_follow_the_delay_unless_they_have_their_own():
    steering, there, back = link(**{"channel.delay_ms": 10})
    changes = [{"channel.delay_ms": 30}, {"reply.delay_ms": 5}, {"channel.delay_ms": 50}]
    found = []
    for now, change in enumerate([*changes, {"reply.delay_ms": None}]):
        steering.change(now, change)
        found.append((delay_ms(there, now), delay_ms(back, now)))
    assert found == [(30, 30), (30, 5), (50, 5), (50, 50)]


def test_a_change_to_the_way_back_moves_no_loss_on_the_way_there():
    (steering, changed, _), (_, untouched, _) = (link(**{"channel.loss": 0.5}) for _ in range(2))
    for now in range(30):
        steering.change(now, {"reply.loss": now / 30})
        assert delay_ms(changed, now) == delay_ms(untouched, now)


def test_with_its_loss_unset_a_model_loses_nothing():
    steering, there, _ = link("wireless", **{"channel.loss": 1})
    steering.change(0, {"channel.loss": None})
    assert [delay_ms(there, now) for now in range(30)] == [20] * 30


@pytest.mark.parametrize(
    "start", [*built_in(), "loss gemodel 1% 25% 90% 1%", "loss state 5%", "delay 5ms 2ms"]
)
def test_any_link_can_be_cut_and_mended(start):
    is_named = start in built_in()
    steering, there, _ = (
        link(start) if is_named else link(**netem_values(start, "channel", place=""))
    )
    for turn, (loss, expected) in enumerate((("100%", 0), (0, 20))):
        steering.change(100 * turn, {"channel.loss": loss})
        for number in range(20):
            there.receive(100 * turn + 2 * number, b"x")
            there.poll(100 * turn + 2 * number + 1.9)
        assert there.counts.forwarded == expected
