"""Keys that are alternatives: refused within one layer, and displaced by a higher one."""

import pytest

from framemend import scenarios
from framemend.common.errors import BadInput
from framemend.common.settings.layers import changed, channel_timeline, flatten, without_idle_keys

QUEUES = [
    {"queue_bytes": 50_000, "queue_ms": 100},
    {"queue_bytes": 50_000, "queue_packets": 20},
    {"queue_ms": 100, "queue_packets": 20},
]
LOSS_MODELS = [
    {"p13": 0.02, "loss": 0.1},
    {"burst": 4, "loss_sd": 0.01},
    {"burst_ms": 50, "blocks": 3},
    {"pattern": "losses.txt", "loss": 0.1},
]


def lines(keys):
    return [f"{key} = {value!r}" for key, value in keys.items()]


def both(table, keys):
    first, second = keys
    return rf"{table}\.{first} and {table}\.{second} .*keep one"


@pytest.mark.parametrize("table", ["channel", "reply"])
@pytest.mark.parametrize("keys", QUEUES + LOSS_MODELS, ids="+".join)
def test_two_alternatives_in_one_layer_are_refused(tmp_path, table, keys):
    file = tmp_path / "both.toml"
    file.write_text("\n".join([f"[{table}]", *lines(keys)]))
    with pytest.raises(BadInput, match="both.toml: " + both(table, keys)):
        scenarios.load(file)
    with pytest.raises(BadInput, match=both(table, keys)):
        scenarios.load(None, {table: keys})
    with pytest.raises(BadInput, match="change 1: " + both(table, keys)):
        scenarios.load(None, {f"{table}.timeline": [{"at_s": 1} | keys]})


def test_a_higher_layer_displaces_the_queue_of_a_lower_one(tmp_path):
    file = tmp_path / "link.toml"
    file.write_text("[channel]\nrate_kbps = 500\nqueue_bytes = 50000")
    steps = [{"at_s": 1, "queue_packets": 7}]
    scenario = scenarios.load(file, {"channel.queue_ms": 100, "channel.timeline": steps})
    assert (scenario.channel.queue_ms, scenario.channel.queue_bytes) == (100, None)
    [(_, later)] = channel_timeline(scenario, "channel")
    assert (later.queue_packets, later.queue_ms, later.queue_bytes) == (7, None, None)


def test_a_named_model_and_bit_errors_may_stand_beside_other_loss_keys():
    keys = {"model": "bernoulli", "loss": 0.1, "burst": 4}
    assert scenarios.load(None, {"channel": keys}).channel.model == "bernoulli"
    assert scenarios.load(None, {"channel": {"loss": 0.1, "ber": 1e-4}}).channel.ber == 1e-4


def test_freezing_and_late_repair_are_alternatives_only_where_both_are_true():
    def chosen(scheme, **keys):
        receiver = scenarios.load(None, {"scheme": scheme, "receiver": keys}).receiver
        return receiver.freeze, receiver.late_repair

    assert chosen("nack", late_repair="true") == (False, True)
    assert chosen("nack", late_repair="false") == (True, False)
    assert chosen("nack-repair", freeze=True) == (True, False)
    with pytest.raises(BadInput, match="cannot both be true"):
        chosen("plain", freeze="yes", late_repair=True)


@pytest.mark.parametrize("keys", QUEUES, ids="+".join)
def test_a_list_of_every_key_loads_with_the_queue_that_a_link_would_read(keys):
    defaults = scenarios.load()
    stored = flatten(defaults.model_dump()) | flatten({"channel": keys, "reply": keys})
    stored |= {"receiver.freeze": True, "receiver.late_repair": True}
    scenario = changed(defaults, without_idle_keys(stored))
    winner, loser = keys
    for link in (scenario.channel, scenario.reply):
        assert getattr(link, winner) == keys[winner]
        assert getattr(link, loser) == getattr(defaults.channel, loser)
    assert (scenario.receiver.freeze, scenario.receiver.late_repair) == (True, False)
