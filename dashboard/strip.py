"""What became of each packet of the last frames, from what the sender and the receiver tell."""

from typing import Any

from ..common.wire import rtp

FRAMES = 90
_KEPT = 4 * FRAMES  # the sender may be well ahead
_LOST, _LATE = "x", "l"
_IN_TIME = {"original": "d", "fec": "f", "retransmission": "r"}


def packet_id(packet: rtp.Packet) -> int:
    return packet.ssrc * rtp.SEQUENCE_SPAN + packet.sequence % rtp.SEQUENCE_SPAN


def fate(how: str, late: bool) -> str:
    return _LATE if late else _IN_TIME[how]


class Strip:
    """Of one lane. A packet is lost until it is heard of."""

    def __init__(self) -> None:
        self._sent: dict[int, list[int]] = {}  # by frame
        self._fates: dict[int, str] = {}

    def hear(self, news: dict[str, Any]) -> None:
        self._fates.update(news.get("fates", ()))
        if "packets" in news:
            self._sent[news["coded"]] = news["packets"]
            for packet in self._sent.pop(news["coded"] - _KEPT, ()):
                self._fates.pop(packet, None)

    def up_to(self, frame: int) -> list[str]:
        """For each frame, a letter a packet."""
        return [
            "".join(self._fates.get(packet, _LOST) for packet in self._sent.get(each, ()))
            for each in range(frame - FRAMES + 1, frame + 1)
        ]
