"""The four-state chain of Salsano, Ludovici and Ordine, as netem has it."""

from collections.abc import Iterator
from enum import IntEnum
from random import Random

from ...common.errors import BadSetting
from ...common.settings.channel import ChannelSettings

_ROUNDING = 1e-9  # by which chances may add up to more than 1


class _State(IntEnum):
    """The chain's states, numbered as in the keys: p13 is the chance of going from 1 to 3."""

    RECEIVED_IN_GAP = 1
    RECEIVED_IN_BURST = 2
    LOST_IN_BURST = 3
    LOST_IN_GAP = 4


_LOST = (_State.LOST_IN_BURST, _State.LOST_IN_GAP)


def four_state(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    if channel.p13 is None:
        raise BadSetting("channel.model", '= "state" needs channel.p13')
    p31 = 1 - channel.p13 if channel.p31 is None else channel.p31
    moves = {
        _State.RECEIVED_IN_GAP: (
            (_State.LOST_IN_GAP, channel.p14),
            (_State.LOST_IN_BURST, channel.p13),
        ),
        _State.RECEIVED_IN_BURST: ((_State.LOST_IN_BURST, channel.p23),),
        _State.LOST_IN_BURST: (
            (_State.RECEIVED_IN_BURST, channel.p32),
            (_State.RECEIVED_IN_GAP, p31),
        ),
        _State.LOST_IN_GAP: ((_State.RECEIVED_IN_GAP, 1.0),),
    }
    for state, first, second in (
        (_State.RECEIVED_IN_GAP, "p13", "p14"),
        (_State.LOST_IN_BURST, "p32", "p31"),
    ):
        if sum(chance for _, chance in moves[state]) > 1 + _ROUNDING:
            raise BadSetting(f"channel.{first}", f"and channel.{second} add up to more than 1")

    def decisions() -> Iterator[bool]:
        state = _State.RECEIVED_IN_GAP
        while True:
            draw = random.random()
            for target, chance in moves[state]:
                draw -= chance
                if draw < 0:
                    state = target
                    break
            yield state in _LOST

    return decisions()
