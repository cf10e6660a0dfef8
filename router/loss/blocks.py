"""Loss by place in the picture, as the papers on still images have it.

These need our header extension. A packet is lost if it holds any of the frame's chosen blocks.
One that is not media, such as side data, is lost with the same chance as a block.
"""

import math
from collections.abc import Callable
from random import Random

from ...common.errors import BadSetting
from ...common.settings.channel import ChannelSettings
from ...common.wire.rtp import MEDIA
from ..packet import RoutedPacket

_Choose = Callable[[Random, int, int, int], set[int]]  # the generator, rows, columns, how many


def exact_count(
    channel: ChannelSettings, random: Random, path: int
) -> Callable[[RoutedPacket], bool]:
    return _by_place(channel, random, _scattered)


def region(channel: ChannelSettings, random: Random, path: int) -> Callable[[RoutedPacket], bool]:
    return _by_place(channel, random, _together)


def _scattered(random: Random, rows: int, columns: int, count: int) -> set[int]:
    return set(random.sample(range(rows * columns), count))


def _together(random: Random, rows: int, columns: int, count: int) -> set[int]:
    """Pick `count` blocks in a shape as near a square as fits. Its last row may be short."""
    width = min(max(math.ceil(math.sqrt(count)), math.ceil(count / rows), 1), columns)
    top = random.randint(0, rows - math.ceil(count / width))
    left = random.randint(0, columns - width)
    return {(top + n // width) * columns + left + n % width for n in range(count)}


def _blocks_to_lose(channel: ChannelSettings, rows: int, columns: int) -> int:
    count = channel.blocks
    if count is None:
        count = round((channel.loss or 0) * rows * columns)
    return min(count, rows * columns)


def _by_place(
    channel: ChannelSettings, random: Random, choose: _Choose
) -> Callable[[RoutedPacket], bool]:
    if channel.blocks is None and channel.loss is None:
        raise BadSetting(
            "channel.model", f'= "{channel.model}" needs channel.blocks or channel.loss'
        )
    seed = random.random()
    frame: int | None = None
    chosen: set[int] = set()  # of that frame's blocks

    def is_lost(packet: RoutedPacket) -> bool:
        nonlocal frame, chosen
        extension = packet.extension
        rows, columns = packet.grid
        if extension is None or rows == 0:
            return False
        if extension.frame != frame:
            frame = extension.frame
            count = _blocks_to_lose(channel, rows, columns)
            chosen = choose(Random(f"{seed} {frame}"), rows, columns, count)
        if extension.kind != MEDIA:
            return random.random() * rows * columns < len(chosen)
        end = min(extension.first_block + extension.blocks, rows * columns)
        return not chosen.isdisjoint(range(extension.first_block, end))

    return is_lost
