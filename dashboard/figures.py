"""What the page shows beside the pictures, from what the sender and the receiver tell: the strip
of packets, the target rate and the frames' delay."""

from collections import deque
from typing import Any

from ..common.wire import rtp

_STRIP_FRAMES = 90  # three seconds at 30 frames a second
_KEPT_FRAMES = 4 * _STRIP_FRAMES  # the sender may be well ahead
_DELAY_FRAMES = 150  # more gives steadier percentiles, which are slower to show a change

# The strip's letters, which static/strip.js colours.
_LOST = "x"
_LATE = "l"
_IN_TIME = {"original": "d", "fec": "f", "retransmission": "r"}


def packet_id(packet: rtp.Packet) -> int:
    return packet.ssrc * rtp.SEQUENCE_SPAN + packet.sequence % rtp.SEQUENCE_SPAN


def letter(how: str, late: bool) -> str:
    """Return the strip's letter for a packet that came, or was repaired, in this way."""
    return _LATE if late else _IN_TIME[how]


class Strip:
    """Holds what became of each packet of one lane's last frames. `Show` hands it that lane's
    news. A packet is lost until it is heard of."""

    def __init__(self) -> None:
        self._sent: dict[int, list[int]] = {}  # by frame
        self._letters: dict[int, str] = {}  # by packet

    def hear(self, news: dict[str, Any]) -> None:
        self._letters.update(news.get("arrivals", ()))
        if "packets" in news:
            self._sent[news["coded"]] = news["packets"]
            for packet in self._sent.pop(news["coded"] - _KEPT_FRAMES, ()):
                self._letters.pop(packet, None)

    def up_to(self, frame: int) -> list[str]:
        """Return a string for each of the last frames up to this one, with a letter for each
        packet."""
        return [
            "".join(self._letters.get(packet, _LOST) for packet in self._sent.get(each, ()))
            for each in range(frame - _STRIP_FRAMES + 1, frame + 1)
        ]


class RateAndDelay:
    """Holds the chosen scheme's target rate, and the delays of its last frames. `Show` hands it
    that lane's news."""

    def __init__(self) -> None:
        self._target_kbps: float | None = None
        self._started_at: float | None = None
        self._starts: deque[float] = deque(maxlen=_DELAY_FRAMES)

    def hear(self, news: dict[str, Any]) -> None:
        """Take in the lane's news. Its `complete` has the time at which each frame had all come,
        less the frame's time in the stream."""
        self._started_at = news.get("started_at", self._started_at)
        self._target_kbps = news.get("target_kbps", self._target_kbps)
        self._starts += news.get("complete", ())

    def state(self) -> dict[str, Any]:
        import numpy as np  # the demo's router imports this file, and needs no numpy

        delays_ms = None
        if self._starts and self._started_at is not None:
            delays_ms = ((np.percentile(self._starts, (50, 95)) - self._started_at) * 1000).tolist()
        return {"target_kbps": self._target_kbps, "delay_ms": delays_ms}
