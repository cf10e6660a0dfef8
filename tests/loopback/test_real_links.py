"""A bonded stream across network namespaces, on links that share no code with ours."""

import threading
import time
from contextlib import contextmanager
from functools import partial

import pytest

import network
import real_links
import real_path
from network import Condition

pytestmark = [
    pytest.mark.slow,
    pytest.mark.real_clock,
    pytest.mark.skipif(bool(network.lacking()), reason=str(network.lacking())),
]

CLIP = {"scheme": "auto", "source.path": "carphone", "sender.preset": "veryfast"}
CLIP |= {"receiver.delay_ms": 600}
ROOMY = Condition(delay_ms=10)


def test_live_is_within_the_tolerance_of_offline_though_a_link_is_cut_and_returns():
    links = {
        "wide": Condition(delay_ms=15, kbps=(400, 300), period_s=99, cuts=[(1.5, 2)]),
        "narrow": Condition(delay_ms=40, kbps=(250, 300), loss=(0.01, 0)),
    }
    keys = CLIP | {"source.seconds": 7, "sender.wire_kbps": 500}
    with network.built(*links.values()) as path:
        live = real_links.live(path, keys)
    both = keys | real_links.described(links)
    offline, alone = map(real_links.offline, (both, both | {"sender.links": "narrow"}))
    assert live["psnr_y_mean"] == pytest.approx(offline["psnr_y_mean"], abs=real_path.TOLERANCE_DB)
    assert live["psnr_y_mean"] > alone["psnr_y_mean"] + 1


@contextmanager
def in_turn(steps):
    """Takes each step half a second after the one before."""

    def take():
        for step in steps:
            time.sleep(0.5)
            step()

    (thread := threading.Thread(target=take)).start()
    try:
        yield
    finally:
        thread.join()


def ends_intact(path, leaving_from, *steps):
    """Whether the last second is whole, though the first link is cut after these steps."""
    keys = CLIP | {"source.seconds": 5, "sender.wire_kbps": 200}
    steps = [*steps, path.links[0].cut_way_there]
    frames = real_path.received(path, keys, in_turn(steps), leaving_from).frames
    return len(frames) > 140 and all(row["psnr_y"] > 27 for row in frames[-30:])


@pytest.mark.parametrize("by", ["interface", "address"])
def test_a_link_that_is_missing_at_the_start_is_taken_up_when_it_comes(by):
    with network.built(ROOMY, ROOMY) as path:
        first, late = path.links
        late.unplug()
        leaving_from = [first.address, getattr(late, by)]
        assert ends_intact(path, leaving_from, late.plug_in, late.take_address)


@pytest.mark.parametrize("how", ["takes another address", "is plugged in again"])
def test_a_link_is_followed_when_its_interface(how):
    with network.built(ROOMY, ROOMY) as path:
        first, moving = path.links
        steps = moving.drop_address, partial(moving.take_address, other=True)
        if how == "is plugged in again":
            steps = moving.unplug, moving.plug_in, moving.take_address
        assert ends_intact(path, [first.address, moving.interface], *steps)


def test_a_link_with_a_dead_way_back_carries_the_stream():
    with network.built(ROOMY, Condition(delay_ms=10, loss=(0, 1))) as path:
        assert ends_intact(path, [link.interface for link in path.links], lambda: None)
