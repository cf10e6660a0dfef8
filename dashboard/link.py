"""The last seconds of the chosen scheme on its link, from what the three processes tell."""

from collections import deque
from typing import Any

import numpy as np

_FRAMES = 150


class LinkFigures:
    def __init__(self) -> None:
        self._target_kbps: float | None = None
        self._started_at: float | None = None
        self._starts: deque[float] = deque(maxlen=_FRAMES)

    def hear(self, news: dict[str, Any]) -> None:
        """`complete` has when each frame had all come, less its time in the stream."""
        self._started_at = news.get("started_at", self._started_at)
        self._target_kbps = news.get("target_kbps", self._target_kbps)
        self._starts += news.get("complete", ())

    def state(self) -> dict[str, Any]:
        delays_ms = None
        if self._starts and self._started_at is not None:
            delays_ms = ((np.percentile(self._starts, (50, 95)) - self._started_at) * 1000).tolist()
        return {"target_kbps": self._target_kbps, "delay_ms": delays_ms}
