"""The four-state chain of Salsano, Ludovici and Ordine, as netem has it.

1: received, in a gap.  2: received, in a burst.  3: lost, in a burst.  4: lost alone, in a gap.
"""

from collections.abc import Iterator
from random import Random

from ...common.errors import BadSetting
from ...common.settings.scenario import ChannelSettings


def four_state(channel: ChannelSettings, random: Random, path: int) -> Iterator[bool]:
    if channel.p13 is None:
        raise BadSetting("channel.model", '= "state" needs channel.p13')
    p31 = 1 - channel.p13 if channel.p31 is None else channel.p31
    moves = {
        1: ((4, channel.p14), (3, channel.p13)),
        2: ((3, channel.p23),),
        3: ((2, channel.p32), (1, p31)),
        4: ((1, 1.0),),
    }
    for state, first, second in ((1, "p13", "p14"), (3, "p32", "p31")):
        if sum(chance for _, chance in moves[state]) > 1 + 1e-9:
            raise BadSetting(f"channel.{first}", f"and channel.{second} add up to more than 1")

    def decisions() -> Iterator[bool]:
        state = 1
        while True:
            draw = random.random()
            for target, chance in moves[state]:
                if (draw := draw - chance) < 0:
                    state = target
                    break
            yield state >= 3

    return decisions()
