"""A concealer, a loss model, a congestion controller and a scheduler of your own.

framemend compare --schemes plain,examples/my_parts.py:inpaint \\
    --set channel.model=examples/my_parts.py:microwave --set source.path=carphone
framemend compare cellular --offline --schemes auto,nack+gcc,auto+examples/my_parts.py:cautious
framemend run bonded --offline --set sender.scheduler=examples/my_parts.py:thrifty
"""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any

import cv2
import numpy as np


def inpaint(plane: np.ndarray, lost: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
    """The previous frame, plus the change since then as seen around each hole."""
    if previous is None or lost.all():
        return plane if previous is None else previous
    change = np.clip(plane.astype(int) - previous + 128, 0, 255).astype(np.uint8)
    spread = cv2.inpaint(change, lost.astype(np.uint8), 3, cv2.INPAINT_TELEA)
    return previous.astype(int) + spread - 128


def microwave(channel: Any, random: Random) -> Iterator[bool]:
    """An interferer that is on for 5 packets in every 40, and then takes most of them."""
    while True:
        yield from [False] * 35
        yield from (random.random() < 0.8 for _ in range(5))


def cautious(ceiling_kbps: float) -> Callable[[float, list[Any], float], float]:
    """A congestion controller: a fifth less when packets wait 40 ms, else 30 % more each second."""
    kbps, least_delay_s, cut_s, last_s = ceiling_kbps / 2, float("inf"), 0.0, 0.0

    def update(now_s: float, packets: list[Any], round_trip_s: float) -> float:
        nonlocal kbps, least_delay_s, cut_s, last_s
        delays_s = [p.arrived_s - p.sent_s for p in packets if p.arrived_s is not None]
        least_delay_s = min([least_delay_s, *delays_s])
        if delays_s and min(delays_s) < least_delay_s + 0.04:
            kbps = min(kbps * 1.3 ** (now_s - last_s), ceiling_kbps)
        elif delays_s and now_s > cut_s + round_trip_s:
            kbps, cut_s = max(0.8 * kbps, 50), now_s
        last_s = now_s
        return kbps

    return update


def thrifty(names: tuple[str, ...]) -> Callable[[float, Any, tuple[Any, ...]], str]:
    """A scheduler for links listed from the cheapest: the first whose queue is under 40 ms."""

    def pick(now_s: float, packet: Any, links: tuple[Any, ...]) -> str:
        usable = [link for link in links if link.usable] or links
        for link in usable:
            if link.arrival_s - now_s < link.round_trip_s + 0.04:
                return link.name
        return min(usable, key=lambda link: link.arrival_s).name

    return pick
