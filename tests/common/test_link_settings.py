"""`[links.NAME]` tables: what each link is made of, and what is refused."""

import pytest

from framemend import scenarios
from framemend.common.errors import BadInput
from framemend.common.settings.layers import changed
from framemend.common.settings.links import links_of, links_used

FILE = """
[channel]
loss = "2%"
delay_ms = 10
rate_kbps = 900

[reply]
loss = "1%"

[links.Plain]

[links.lte]
trace = "lte.csv"
delay_ms = 40

[links.sat]
burst_ms = 500

[links.sat.reply]
delay_ms = 300
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "lte.csv").write_text("time_s,rate_kbps\n0,500\n1,700\n")
    (tmp_path / "links.toml").write_text(FILE)
    return scenarios.load(tmp_path / "links.toml")


def test_each_link_has_its_own_keys_on_top_of_the_common_ones(scenario, tmp_path):
    plain, lte, sat = (link.scenario for link in links_of(scenario))
    assert [link.name for link in links_of(scenario)] == ["plain", "lte", "sat"]
    assert (plain.channel, plain.reply) == (scenario.channel, scenario.reply)
    assert (lte.channel.trace, lte.channel.rate_kbps) == (str(tmp_path / "lte.csv"), None)
    assert (lte.reply.delay_ms, lte.reply.loss, lte.channel.priorities) == (40, 0.01, False)
    assert (sat.channel.model, sat.channel.loss, sat.reply.delay_ms) == ("outage", 0.02, 300)


def test_a_key_on_top_displaces_its_alternative_in_that_link_alone(scenario):
    _, lte, sat = links_of(changed(scenario, {"links.lte.rate_kbps": 50}))
    assert (lte.scenario.channel.trace, lte.scenario.channel.rate_kbps) == (None, 50)
    assert sat.scenario.channel.rate_kbps == 900


def test_a_link_keeps_its_place_when_its_only_key_is_displaced():
    before = scenarios.load(None, {"links.a.queue_ms": 50, "links.b.loss": 0})
    after = changed(before, {"links.a.queue_bytes": 5000})
    assert [link.name for link in links_of(after)] == ["a", "b"]


def test_a_slip_in_a_links_name_adds_no_link(scenario, tmp_path):
    with pytest.raises(BadInput, match=r"links\.stat\.loss names no link; did you mean sat"):
        scenarios.load(tmp_path / "links.toml", {"links.stat.loss": 0.5})


def test_a_links_table_holds_values_and_not_what_was_typed():
    scenario = scenarios.load(None, {"links.a.loss": "5%", "links.a.reply.delay_ms": "25"})
    assert scenario.links == {"a": {"loss": 0.05, "reply": {"delay_ms": 25}}}


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({}, "plain"),
        ({"scheme": "mdc-dd"}, "plain lte"),
        ({"scheme": "auto"}, "plain lte sat"),
        ({"scheme": "auto", "sender.links": "sat, LTE"}, "lte sat"),
        ({"sender.scheduler": "duplicate"}, "plain lte sat"),
        ({"sender.alternate_paths": True}, "plain lte sat"),
    ],
)
def test_the_links_that_a_sender_uses(scenario, keys, names):
    assert [link.name for link in links_used(changed(scenario, keys))] == names.split()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links.a.los": 0.1}, "links.a.los is not a scenario key; did you mean links.a.loss?"),
        ({"links.a.loss": 2}, "links.a.loss = 2 is not allowed"),
        ({"links.a.reply.delay_ms": -1}, "links.a.reply.delay_ms = -1 is not allowed"),
        ({"links.a.loss": 0.8, "links.a.burst": 2}, "links.a.burst = 2 is too short"),
        ({"links.a.reply.loss": 0.8, "links.a.reply.burst": 2}, "links.a.reply.burst = 2 is"),
        ({"links.a.queue_ms": 9, "links.a.queue_bytes": 900}, "and links.a.queue_ms cannot both"),
        ({"links.a": 5}, "links.a is a table"),
        ({"links.a b.loss": 0}, "is not a link's name"),
        ({"links.a.paths": 2}, "give each link a table of its own"),
        ({"links.a.loss": 0, "channel.paths": 2}, "cannot both be set"),
        ({f"links.{n}.loss": 0 for n in range(9)}, "has 9 links; use 8 at most"),
        ({"channel.paths": 9}, "from 1 to 8"),
        ({"links.att.loss": 0, "sender.links": "at"}, 'names no link "at"; did you mean att?'),
        ({"link.a.loss": 0}, "give each link a table, as in [links.NAME]"),
        ({"sender.scheduler": "descriptions"}, "needs two; use an mdc scheme"),
        ({"sender.scheduler": "soonest"}, "needs a sender that retransmits"),
        ({"scheme": "auto", "sender.scheduler": "sonest"}, "did you mean soonest?"),
    ],
)
def test_a_wrong_link_is_refused_by_its_own_key(keys, message):
    with pytest.raises(BadInput) as error:
        scenarios.load(None, keys)
    assert message in str(error.value)
