"""Loss models: each is an endless series of drop decisions, True for a lost packet."""

from collections.abc import Callable, Iterator
from random import Random

from ...common.settings.channel import ChannelSettings
from ...common.table import Table
from ..packet import RoutedPacket
from .outage import Timed

# Called with the settings, the path's own random generator and the path's number. It checks
# its settings at once, and raises BadInput for wrong ones. A model that must see the packet
# returns a function in place of a series, and one that goes by the clock returns `Timed`.
LossModel = Callable[
    [ChannelSettings, Random, int], Iterator[bool] | Callable[[RoutedPacket], bool] | Timed
]

LOSS_MODELS: Table[LossModel] = Table(
    "channel.model",
    __name__,
    {
        "none": ("independent:lossless", "No random loss"),
        "bernoulli": ("independent:bernoulli", "Each packet is lost independently"),
        "gaussian": ("independent:gaussian", "Independent loss whose rate varies: wired links"),
        "gilbert": ("gilbert:gilbert_elliott", "Gilbert-Elliott bursts: wireless links"),
        "outage": ("outage:outages", "Timed outages, which are the same for every scheme"),
        "state": ("four_state:four_state", "netem's four-state chain: bursts and lone losses"),
        "pattern": ("pattern:recorded", "Losses replayed from a file of 0s and 1s, or of outages"),
        "trace": ("independent:traced", "The trace's own losses; channel.loss adds none"),
        "count": ("blocks:exact_count", "An exact number of each picture's blocks, at random"),
        "region": ("blocks:region", "One contiguous region of each picture's blocks"),
        "bsc": ("independent:bit_errors_only", "No loss; each payload bit flips independently"),
        "rayleigh": ("independent:bit_errors_only", "No loss; bit errors from Rayleigh fading"),
    },
    pluggable=True,
)
