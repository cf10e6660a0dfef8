"""A model that is fitted to a recording, as scenario keys and as a netem line.

Outages become a two-state chain with their share of the time and their mean length. The rate and
the delay become constants, with normal jitter. So stalls and changes of rate are left out.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..common.units import BYTES_PER_KBIT
from ..traces.recording.model import Losses, Recording, Way
from . import replay
from .limits import MOST_TRAIN_PACKET_BYTES
from .replay import Keys

NETEM_PACKETS_PER_S = 100  # netem's bursts count packets: these are about 1 Mbit/s of video
_MINOR_SHARE = 0.1  # of the loss: a lesser cause is counted in with the other
_DEVIATIONS_PER_MAD = 1.4826  # of a normal law; the median absolute deviation ignores stalls
_LEAST_JITTER_MS = 0.5
_ORDERING_RATE = "100gbit"  # limits nothing, but under any rate netem keeps packets in order
_MOST_PACKETS = 1_000_000  # that `limit` takes here


class Fitted(NamedTuple):
    """The keys of a channel model that `fitted` matched to one direction, for `fitted.toml` and the
    netem line."""

    keys: Keys
    scattered: float  # loss on top of outages, for which the keys need a trace


def fitted(recording: Recording, way: Way) -> Fitted:
    keys = replay.common_keys(recording, way)
    if way.delay:
        extras_ms = 1000 * way.delay.extra_s.evenly()
        median_ms = float(np.median(extras_ms))
        keys["delay_ms"] = round(keys["delay_ms"] + median_ms, 1)
        jitter_ms = _DEVIATIONS_PER_MAD * float(np.median(np.abs(extras_ms - median_ms)))
        if jitter_ms >= _LEAST_JITTER_MS:
            keys |= {"jitter_ms": round(jitter_ms, 1), "jitter_law": "normal"}
            keys["keep_order"] = not replay.reorders(way.delay)
    if way.rate and not way.rate.at_least:
        keys["rate_kbps"] = max(round(way.rate.series.mean / BYTES_PER_KBIT), 1)
    if not (way.losses and way.losses.share):
        return Fitted(keys, 0.0)
    loss_keys, scattered = _of_losses(way.losses)
    return Fitted(keys | loss_keys, scattered)


def _of_losses(losses: Losses) -> tuple[Keys, float]:
    scattered = losses.scattered.mean
    if not losses.mean_outage_s or scattered > (1 - _MINOR_SHARE) * losses.share:
        return {"model": "bernoulli", "loss": _figure(losses.share)}, 0.0
    if scattered < _MINOR_SHARE * losses.share:
        scattered = 0.0
    down = (losses.share - scattered) / (1 - scattered)
    burst_ms = replay.burst_ms(losses.mean_outage_s)
    return {"model": "outage", "loss": _figure(down), "burst_ms": burst_ms}, _figure(scattered)


def netem(model: Fitted) -> str:
    """Return the model as netem's arguments, which are empty if the direction does nothing to a
    packet."""
    keys, words = model.keys, []
    if keys["delay_ms"]:
        words.append(f"delay {keys['delay_ms']:g}ms")
        if "jitter_ms" in keys:
            words.append(f"{keys['jitter_ms']:g}ms distribution normal")
    if keys.get("model") == "bernoulli":
        words.append(f"loss {_percent(keys['loss'])}")
    elif keys.get("model") == "outage":
        ends = min(1000 / keys["burst_ms"] / NETEM_PACKETS_PER_S, 1)
        starts = min(ends * keys["loss"] / max(1 - keys["loss"], 1e-9), 1)
        words.append(f"loss gemodel {_percent(starts)} {_percent(ends)}")
        if model.scattered:
            words.append(f"100% {_percent(model.scattered)}")
    if "rate_kbps" in keys:
        words += _netem_link(model)
    elif keys["delay_ms"]:
        if keys.get("keep_order"):
            words.append(f"rate {_ORDERING_RATE}")
        words.append(f"limit {_MOST_PACKETS}")  # or netem's own would limit a fast stream
    return " ".join(words)


def _netem_link(model: Fitted) -> list[str]:
    """Return netem's words for the rate and the queue, and for reordering in spite of them."""
    keys, words = model.keys, []
    if "jitter_ms" in keys and not keys["keep_order"] and (share := _jumping_share(keys)):
        words.append(f"reorder {_percent(share)}")
    # netem loses packets before the link. Those that were lost behind it had taken their share.
    scattered = keys["loss"] if keys.get("model") == "bernoulli" else model.scattered
    useful = 1 if keys["loss_first"] else 1 - scattered
    rate = keys["rate_kbps"] * BYTES_PER_KBIT
    queue_bytes = keys.get("queue_bytes") or keys["queue_ms"] / 1000 * rate
    # Its limit also counts the packets that are being delayed, and the one that is being sent.
    held_bytes = useful * (queue_bytes + keys["delay_ms"] / 1000 * rate)
    limit = min(round(held_bytes / MOST_TRAIN_PACKET_BYTES) + 1, _MOST_PACKETS)
    return [*words, f"rate {max(round(useful * keys['rate_kbps']), 1)}kbit limit {max(limit, 2)}"]


def _jumping_share(keys: Keys) -> float:
    """Return the share of packets that must skip the delay, to overtake as many as the jitter lets
    the next packet overtake. Under a rate, netem reorders in no other way."""
    gap_ms = 1000 / NETEM_PACKETS_PER_S
    overtaken = NormalDist(sigma=2**0.5 * keys["jitter_ms"]).cdf(-gap_ms)
    return round(overtaken / max(keys["delay_ms"] / gap_ms, 1), 4)


def _figure(share: float) -> float:
    return float(f"{share:.3g}")


def _percent(share: float) -> str:
    return np.format_float_positional(_figure(100 * share), trim="-") + "%"
