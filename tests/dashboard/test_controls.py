"""What the page's requests do to a scenario's links, with no process running."""

import pytest

from framemend import scenarios
from framemend.common.errors import BadInput
from framemend.common.settings.layers import given
from framemend.common.settings.links import scheduler_of
from framemend.dashboard.controls import NETWORKS, Controls

UNLIKE = {
    "channel.queue_ms": 300,
    "channel.loss": 0.02,
    "links.lte.rate_kbps": 900,
    "links.lte.description": "the left modem",
    "links.lte.timeline": [{"at_s": 3, "rate_kbps": 100}],
    "links.sat.burst_ms": 800,
    "links.sat.delay_ms": 60,
    "links.sat.reply.loss": 0.01,
}


def controls_of(keys):
    return Controls.at_start(scenarios.load(None, {"scheme": "auto"} | keys))


def ways(controls):
    return {link.name: (link.scenario.channel, link.scenario.reply) for link in controls.links}


def test_a_change_to_one_link_leaves_all_else_as_it_was():
    old = controls_of(UNLIKE)
    new = old.with_values({"channel.loss": 0.2, "link": "sat"})
    channel, reply = ways(old)["sat"]
    assert ways(new) == ways(old) | {"sat": (channel.model_copy(update={"loss": 0.2}), reply)}
    assert ([*new.changed_links(old)], new.needs_new_streams(old)) == (["sat"], False)
    assert given(new.scenario)["links.lte.description"] == "the left modem"


def test_a_change_to_all_links_overrides_each_and_keeps_their_other_keys():
    new = controls_of(UNLIKE).with_values({"channel.rate_kbps": 500})
    channels = [link.scenario.channel for link in new.links]
    assert [(each.rate_kbps, each.model, each.delay_ms) for each in channels] == [
        (500, "bernoulli", 0),
        (500, "outage", 60),
    ]


def test_one_links_delay_restarts_the_streams():
    old = controls_of(UNLIKE)
    assert old.with_values({"channel.delay_ms": 10, "link": "sat"}).needs_new_streams(old)


def test_a_refusal_names_the_link():
    with pytest.raises(BadInput, match="link sat: "):
        controls_of(UNLIKE).with_values({"channel.loss": 2, "link": "sat"})


def test_more_links_repeat_the_last_and_fewer_drop_it():
    old = controls_of(UNLIKE)
    more = old.with_values({"channel.paths": 4})
    assert ways(more) == ways(old) | dict.fromkeys("34", ways(old)["sat"])
    assert ways(more.with_values({"channel.paths": 1})) == {"lte": ways(old)["lte"]}


def test_links_that_are_alike_need_no_tables():
    new = controls_of({}).with_values({"channel.paths": 8}).with_values({"channel.loss": 0.1})
    assert (new.scenario.channel.paths, new.scenario.links) == (8, {})


def test_links_that_are_not_in_use_keep_their_places():
    new = controls_of(UNLIKE | {"sender.links": "sat"}).with_values({"channel.loss": 0.1})
    assert [(link.name, link.place.number) for link in new.links] == [("sat", 1)]


@pytest.mark.parametrize("network", [name for name in NETWORKS if name != "bonded"])
def test_a_network_on_one_link_takes_nothing_from_the_common_table(network):
    old, theirs = controls_of(UNLIKE), scenarios.load(network)
    new = old.with_network(network, "sat")
    assert ways(new) == ways(old) | {"sat": (theirs.channel, theirs.reply)}
    assert new.with_values({"channel.loss": 0.3, "link": "lte"}).networks == {"sat": network}
    assert new.with_values({"channel.loss": 0.3, "link": "sat"}).networks == {}


def test_a_network_on_all_links_keeps_their_number_unless_it_has_its_own():
    old = controls_of(UNLIKE | {"sender.wire_kbps": 300})
    assert [*ways(old.with_network("wireless", None))] == ["1", "2"]
    bonded = old.with_network("bonded", None)
    assert ways(bonded) == ways(Controls.at_start(scenarios.load("bonded")))
    assert bonded.scenario.sender.wire_kbps == 300


def test_the_left_pane_follows_the_number_of_links_until_it_is_chosen():
    one = controls_of({})
    two = one.with_values({"channel.paths": 2})
    assert (one.left, [*map(scheduler_of, two.lanes())]) == ("plain", ["window", "soonest"])
    assert one.with_values({"beside": "fec"}).with_values({"channel.paths": 2}).left == "fec"


def test_each_pane_has_a_scheduler_of_its_own():
    new = controls_of(UNLIKE).with_values({"scheme": "auto+window", "beside": "plain"})
    assert [*map(scheduler_of, new.lanes())] == ["first", "window"]
    assert scheduler_of(new.with_values({"scheme": "fec"}).lanes()[1]) == "first"


OWN = {
    "Mine": {"scheme": "fec", "receiver.conceal": "copy", "parity.share": 0.4},
    "Elsewhere": {"channel.loss": 0.5},
    "Still": {"scheme": "qim"},
}


def parts(controls):
    return [(lane.scheme, lane.receiver.conceal, lane.parity.share) for lane in controls.lanes()]


def test_a_users_scheme_keeps_its_keys_to_its_own_pane():
    mine, plain = ("fec", "copy", 0.4), ("plain", "ffmpeg", None)
    first = controls_of({"schemes": OWN, "scheme": "mine"})
    assert (first.shown()["scheme"], parts(first)) == ("Mine", [plain, mine])
    assert parts(first.with_network("wireless", None)) == [plain, mine]
    assert given(first.on_the_right())["parity.share"] == 0.4
    swapped = first.with_values({"scheme": "fec", "beside": "Mine"})
    assert parts(swapped) == [mine, ("fec", "ffmpeg", None)]
    assert first.with_values({"scheme": "fec"}).needs_new_streams(first)


@pytest.mark.parametrize(
    ("name", "cause"), [("Elsewhere", "which both panes share"), ("Still", "none of its H.264")]
)
def test_a_scheme_that_no_pane_can_show_is_not_offered(name, cause):
    scenario = scenarios.load(None, {"schemes": OWN})
    assert name not in Controls.at_start(scenario).menu.labels
    with pytest.raises(BadInput, match=cause):
        Controls.at_start(scenario, [name])


def test_the_panes_take_what_compare_takes():
    controls = Controls.at_start(scenarios.load(), ["nack+gcc", "auto"])
    assert [lane.sender.congestion for lane in controls.lanes()] == ["gcc", "drain"]


def test_the_play_out_delay_is_both_panes_and_restarts_the_streams():
    old = controls_of({})
    new = old.with_values({"receiver.delay_ms": 400})
    assert [lane.receiver.delay_ms for lane in new.lanes()] == [400, 400]
    assert new.needs_new_streams(old)
    with pytest.raises(BadInput, match="2000 at most"):
        old.with_values({"receiver.delay_ms": 5000})


def test_either_pane_can_have_another_codec():
    controls = controls_of({}).with_values({"scheme": "auto+av1", "beside": "auto+h265"})
    lanes = [(lane.scheme, lane.sender.codec) for lane in controls.lanes()]
    assert lanes == [("auto", "h265"), ("auto", "av1")]
    assert controls.with_values({"scheme": "ecdh"}).lanes()[1].sender.codec is None
    assert controls.menu.labels[0] == "plain"
