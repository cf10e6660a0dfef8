"""Loss without memory, at a fixed or a wandering rate."""

from collections.abc import Iterator
from itertools import count, repeat
from random import Random

from ...common.errors import BadSetting
from ...common.settings.channel import ChannelSettings

_PAPER_SD = 0.025  # the standard deviation of the loss rate in Adsumilli et al. 2005


def mean_loss(channel: ChannelSettings) -> float:
    if channel.loss is None:
        raise BadSetting("channel.model", f'= "{channel.model}" needs channel.loss, such as "10%"')
    return channel.loss


def lossless(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    return repeat(False)


def traced(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """Lose nothing, since the trace does the losing. `loss` and `burst_ms` only tell schemes with
    FEC what to expect."""
    if not channel.trace:
        raise BadSetting("channel.model", '= "trace" needs channel.trace; or use "none"')
    return repeat(False)


def bit_errors_only(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """Lose nothing. Bit errors come from their own keys, and so can join any loss model."""
    key = "ber" if channel.model == "bsc" else "snr_db"
    if getattr(channel, key) is None:
        raise BadSetting("channel.model", f'= "{channel.model}" needs channel.{key}')
    return repeat(False)


def bernoulli(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    loss = mean_loss(channel)
    return (random.random() < loss for _ in count())


def gaussian(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    """Lose packets at a rate that each interval draws from a normal law (Adsumilli et al. 2005,
    section IV-A)."""
    loss = mean_loss(channel)
    # Rates outside 0..1 are clipped, which would shift the mean of a wide law near either end.
    sd = min(_PAPER_SD, loss / 3, (1 - loss) / 3) if channel.loss_sd is None else channel.loss_sd
    rates = (random.gauss(loss, sd) for _ in count())
    return (random.random() < rate for rate in rates for _ in range(channel.interval_packets))
