"""One part of your own of each kind. docs/extending.md says what each is given.

framemend compare --schemes plain,examples/my_parts.py:inpaint \\
    --set channel.model=examples/my_parts.py:microwave --set source.path=carphone
framemend compare wireless --offline --schemes copy,examples/my_parts.py:follow
framemend run wireless --offline --set scheme=mdc-dd \\
    --set receiver.interpolator=examples/my_parts.py:halfway \\
    --set receiver.blend=examples/my_parts.py:fading
framemend run --set source.path=camera --set channel.loss=20% \\
    --set mark.kind=examples/my_parts.py:BlockMeans
framemend compare cellular --offline --schemes auto,nack+gcc,auto+examples/my_parts.py:cautious
framemend run bonded --offline --set sender.scheduler=examples/my_parts.py:thrifty
"""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any

import cv2
import numpy as np

Picture = tuple[np.ndarray, ...]  # its planes


def inpaint(plane: np.ndarray, lost: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
    """The previous frame, plus the change since then as seen around each hole."""
    if previous is None or lost.all():
        return plane if previous is None else previous
    change = np.clip(plane.astype(int) - previous + 128, 0, 255).astype(np.uint8)
    spread = cv2.inpaint(change, lost.astype(np.uint8), 3, cv2.INPAINT_TELEA)
    return previous.astype(int) + spread - 128


def follow(
    plane: np.ndarray,
    lost: np.ndarray,
    previous: np.ndarray | None,
    *,
    motion: Any,
    earlier_motion: tuple[Any, ...],
    later_motion: tuple[Any, ...],
) -> np.ndarray:
    """A concealer: the previous frame, moved by the mean of the vectors near in space and time."""
    if previous is None:
        return plane
    fields = [motion, *earlier_motion[:1], *later_motion[:1]]
    total = cv2.blur(np.sum([each.vectors for each in fields], axis=0), (17, 17))
    count = cv2.blur(np.array([each.known for each in fields], np.float32).sum(axis=0), (17, 17))
    right, down = np.moveaxis(total, 2, 0) / (count + 0.01)
    y, x = np.indices(plane.shape, np.float32)
    moved = cv2.remap(previous, x + right, y + down, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    return moved / 2 + plane / 2  # the plane's holes hold FFmpeg's guess


def halfway(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """An interpolator: the mean of both neighbours, each moved half-way along the optical flow."""
    flow = cv2.calcOpticalFlowFarneback(before, after, np.empty(0), 0.5, 3, 15, 3, 5, 1.2, 0)
    right, down = np.moveaxis(flow, 2, 0) / 2
    y, x = np.indices(before.shape, np.float32)
    first = cv2.remap(before, x - right, y - down, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    second = cv2.remap(after, x + right, y + down, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    return first / 2 + second / 2


def fading(
    plane: np.ndarray, interpolated: np.ndarray, age: np.ndarray, *, share: float = 0.5
) -> np.ndarray:
    """A blend: the interpolation's weight falls by a constant factor in each frame after a loss."""
    weight = share ** age.astype(np.float32)
    return weight * interpolated + (1 - weight) * plane


class BlockMeans:
    """A watermark: four bits of each macroblock's mean, hidden in the means of four 8x8 blocks
    elsewhere by quantisation index modulation. It is for stills whose sides are multiples of 16:
    in H.264, errors that spread from a loss would falsify its bits."""

    def __init__(self, *, width: int, height: int, key: str, step: float = 4) -> None:
        self.grid, self.step = (height // 16, width // 16), step
        order = np.random.default_rng(list(key.encode())).permutation(height * width // 64)
        self.carriers = order.reshape(*self.grid, 4)

    def payload(self, *, subject: Picture) -> np.ndarray:
        levels = (_means(subject[0], 16) // 16).astype(np.uint8)
        return np.unpackbits(levels[..., None], axis=2)[..., 4:]

    def embed(self, *, picture: Picture, bits: np.ndarray) -> Picture:
        means = _means(picture[0], 8)
        offsets = np.zeros_like(means)
        offsets.flat[self.carriers] = bits * self.step
        targets = np.round((means - offsets) / (2 * self.step)) * 2 * self.step + offsets
        return picture[0] + np.kron(targets - means, np.ones((8, 8))), *picture[1:]

    def read(self, *, picture: Picture, lost: np.ndarray) -> dict[str, np.ndarray]:
        bits = np.round(_means(picture[0], 8) / self.step).ravel()[self.carriers] % 2
        came = _means(lost, 8).ravel()[self.carriers] == 0
        return {"bits": bits, "detail": came}

    def conceal(
        self, *, picture: Picture, lost: np.ndarray, bits: np.ndarray, detail: np.ndarray
    ) -> Picture:
        """Move each lost block's mean into the range that the bits which came allow."""
        least, most = (bits & detail) @ [128, 64, 32, 16], (bits | ~detail) @ [128, 64, 32, 16] + 16
        means = _means(picture[0], 16)
        change = np.kron(np.clip(means, least, most) - means, np.ones((16, 16)))
        return picture[0] + lost * change, *picture[1:]


def _means(plane: np.ndarray, side: int) -> np.ndarray:
    return plane.reshape(len(plane) // side, side, -1, side).mean(axis=(1, 3))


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
