"""Private. Loss models: each is an endless series of verdicts, True for a packet that is lost."""

from collections.abc import Callable, Iterator
from random import Random

from ...common.settings import ChannelSettings
from ...common.table import Table

# Called with the settings, the path's own random generator and the path's number. It checks
# its settings at once, and raises BadInput for wrong ones.
LossModel = Callable[[ChannelSettings, Random, int], Iterator[bool]]

LOSS_MODELS: Table[LossModel] = Table(
    "channel.model",
    __name__,
    {
        "none": ("independent:lossless", "No random loss"),
        "bernoulli": ("independent:bernoulli", "Each packet is lost independently"),
        "gaussian": ("independent:gaussian", "Independent loss at a wandering rate: wired links"),
        "gilbert": ("gilbert:gilbert_elliott", "Gilbert-Elliott bursts: wireless links"),
        "pattern": ("pattern:recorded", "Losses replayed from a file of 0s and 1s"),
    },
)
