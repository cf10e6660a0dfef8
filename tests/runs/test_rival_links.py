"""Rivals on a scenario with several links: which they take, and how libRIST is set up for them."""

import math
import re

import pytest

from framemend import scenarios
from framemend.common.settings.links import links_used
from framemend.runs import rivals
from framemend.runs.rivals import links, relay_tools, weights
from framemend.runs.rivals.interface import Setting
from framemend.runs.rivals.relay_tools import LinkPorts
from framemend.sender.source import open_source
from framemend.studies.advice import paste

LINKS = {
    "sat": {"rate_kbps": 3000, "delay_ms": 70},
    "lte": {"rate_kbps": 1500, "delay_ms": 20, "reply": {"delay_ms": 30}},
    "edge": {"rate_kbps": 100, "delay_ms": 100},
}


def load(scheme="rist", **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    common = {"source.path": "carphone", "sender.wire_kbps": 2000, "receiver.delay_ms": 300}
    return scenarios.load(None, common | {"scheme": scheme, "links": LINKS} | keys)


def urls(scenario, weighted=""):
    """The options of each of the sender's URLs, by the router's port."""
    ports = {name: LinkPorts(number, 10 + number) for number, name in enumerate(LINKS)}
    tools, setting = relay_tools.BY_SCHEME[scenario.scheme], Setting(0, 0, "", weighted)
    commands = relay_tools.commands(tools, scenario, setting, ports, feed=8, collect=9)
    found = re.findall(r":(\d)\?([^,]*)", commands["sender"][-1])
    return {int(port): dict(re.findall(r"([\w-]+)=([^&]*)", query)) for port, query in found}


def test_it_tries_all_links_all_but_one_and_each_alone():
    assert weights.to_try(load()) == {
        **dict.fromkeys(("sat=2 lte=1", "sat=1 lte=1 edge=1", "lte=8 edge=1"), 1),
        **dict.fromkeys(("sat=0 lte=0", "sat=0 edge=0", "lte=0 edge=0"), 1 / 2),
        "sat=0 lte=0 edge=0": 1 / 3,
        **dict.fromkeys(("sat=1", "lte=1", "edge=1"), 1),
    }


def test_a_link_that_cannot_be_in_time_costs_no_try():
    assert weights.to_try(load(receiver__delay_ms=40)) == {"lte=1": 1}


@pytest.mark.parametrize(
    ("keys", "tried"),
    [
        ({"rival__weights": "LTE=3,sat=1"}, {"sat=1 lte=3": 1}),
        ({"rival__weights": "sat=1 lte=1 edge=0"}, {"sat=1 lte=1 edge=0": 1 / 2}),
        ({"rival__weights": "sat=1 lte=2", "sender__links": "lte edge"}, {"lte=2": 1}),
        ({"rival__weights": "sat=1 lte=2", "sender__links": "edge"}, {"": 1}),
        ({"rival__weights": "sat=1 lte=2", "scheme": "srt"}, {"": 1}),
    ],
)
def test_weights_that_are_given_are_the_only_ones_tried(keys, tried):
    assert weights.to_try(load(**keys)) == tried


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rival__weights": "2 1"}, 'such as "att=2 sat=1"'),
        ({"rival__weights": "sat=-1"}, "from 0 to 999"),
        ({"rival__weights": "wifi=1"}, 'names no link "wifi"'),
        ({"rival__weights": "sat=1 sat=2"}, '"sat" twice'),
        ({"rival__weights": "sat=1", "sender__links": "lte edge"}, "name one of lte, edge"),
        ({"links__lte__blocks": 3}, "links.lte.model"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(keys, words):
    with pytest.raises(scenarios.BadInput, match=words):
        rivals.settle(scenario := load(**keys), open_source(scenario), live=True)


def test_each_link_has_its_own_weight_and_round_trip():
    sat, lte = urls(load(), "sat=2 lte=1").values()
    assert (sat["weight"], sat["rtt-min"], lte["weight"], lte["rtt-min"]) == ("2", "140", "1", "50")
    assert sat["buffer"] == lte["buffer"] == "300"
    assert int(sat["reorder-buffer"]) > 70 - 20


def test_the_lines_to_paste_have_a_url_for_each_link_that_is_taken():
    sender, receiver, *ffmpeg = (line.command for line in paste.lines(load(), 30, typed=False))
    found = re.findall(r"rist://(\w+):(\d+)\?[^,]*weight=(\d)", sender)
    assert found == [("HOST_sat", "9000", "2"), ("HOST_lte", "9002", "1")]
    assert re.findall(r"@0.0.0.0:(\d+)", receiver) == ["9000", "9002"]
    assert not any("rist:" in line for line in ffmpeg)


def test_on_slower_links_alone_it_holds_packets_until_the_same_deadline():
    assert urls(load(), "edge=1")[2]["buffer"] == str(20 + 300 - 100)
    assert urls(load("srt"))[0]["latency"] == str(20 + 300 - 70)
    assert urls(load("srt", sender__links="sat"))[0]["latency"] == "300"


@pytest.mark.parametrize("scheme", ["srt", "webrtc", "program"])
def test_one_that_cannot_bond_is_set_up_for_the_first_link_in_use(scheme):
    scenario = load(scheme, sender__links="lte edge", sender__scheduler="duplicate")
    assert [link.name for link in links_used(scenario)] == ["lte"]
    assert links.is_limited(scenario)
    assert links.round_trip_ms(scenario) == 50
    assert math.isclose(links.round_trips_in_delay(scenario), 300 / 50)
