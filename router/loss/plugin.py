"""A user's loss model: function(channel, random) -> drop decisions, True for a lost packet."""

from collections.abc import Iterator
from random import Random

from ...common import plugins
from ...common.errors import BadInput
from ...common.settings.channel import ChannelSettings
from . import LossModel


def adapt(reference: str) -> LossModel:
    function = plugins.load(reference)

    def model(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
        with plugins.blame(reference, BadInput):
            theirs = iter(function(channel, random))

        def decisions() -> Iterator[bool]:
            with plugins.blame(reference):
                yield from map(bool, theirs)
                raise ValueError("it ran out of drop decisions; it must go on for ever")

        return decisions()

    return model
