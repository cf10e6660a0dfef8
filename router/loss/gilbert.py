"""The Gilbert-Elliott chain: a good state and a bad one, each with its own loss rate."""

import math
from collections.abc import Iterator
from random import Random

from ...common.errors import BadSetting
from ...common.settings.channel import DEFAULT_BURST, ChannelSettings
from .independent import mean_loss


def gilbert_elliott(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    good_to_bad, bad_to_good = _transitions(channel)

    def decisions() -> Iterator[bool]:
        # Starting from the stationary law gives a short run the right mean too.
        bad = random.random() * (good_to_bad + bad_to_good) < good_to_bad
        draw = random.random
        when_bad, when_good = channel.loss_when_bad, channel.loss_when_good
        while True:
            yield draw() < (when_bad if bad else when_good)
            if draw() < (bad_to_good if bad else good_to_bad):
                bad = not bad

    return decisions()


def _transitions(channel: ChannelSettings) -> tuple[float, float]:
    if channel.good_to_bad is not None and channel.bad_to_good is not None:
        return channel.good_to_bad, channel.bad_to_good
    both = "channel.good_to_bad and channel.bad_to_good"
    for name in ("good_to_bad", "bad_to_good", "loss_when_good", "loss_when_bad"):
        if getattr(channel, name) != ChannelSettings.model_fields[name].default:
            raise BadSetting(f"channel.{name}", f"needs both {both}, in place of loss and burst")

    loss = mean_loss(channel)
    if loss == 1:
        return 1.0, 0.0
    shortest = round(loss / (1 - loss), 9)  # at which every good packet is followed by a burst
    burst = channel.burst or max(DEFAULT_BURST, shortest)
    if burst < shortest:
        raise BadSetting(
            "channel.burst",
            f"= {burst:g} is too short for {loss * 100:g}% loss; "
            f"use {math.ceil(round(shortest * 100, 6)) / 100:g} or more",
        )
    return shortest / burst, 1 / burst
