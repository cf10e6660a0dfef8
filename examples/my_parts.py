"""A concealer and a loss model of your own.

framemend compare --schemes plain,examples/my_parts.py:inpaint \\
    --set channel.model=examples/my_parts.py:microwave --set source.path=carphone
"""

from collections.abc import Iterator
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
