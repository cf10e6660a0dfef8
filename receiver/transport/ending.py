"""The end of a stream: whether it has come, and the sender's totals.

Our sender announces it with an End message. A third party's stream ends in silence. A driver may
also declare it, or have it assumed where the End messages seem to be lost.
"""

from ...common.wire import messages, rtp
from .counts import ReceiverCounts

# Of frames that may have been lost with the End messages. Longer takes a sender that died for one
# that finished; shorter fails a run whose last moments fell into an outage.
_LOST_END_S = 1.0


class Ending:
    """Holds whether the stream has ended. `Transport` and its stream share it. Once it is
    `reached`, no later frame is believed."""

    def __init__(self, counts: ReceiverCounts) -> None:
        self.reached = False
        self._counts = counts

    def declare(self, frames: int) -> None:
        self.reached = True
        self._counts.frames_sent = max(frames, self._counts.frames_sent)

    def assume_if_near(self, expected_frames: int, interval_s: float) -> None:
        """Declare the end if little of the stream is missing. `expected_frames` is 0 if the sender
        did not know."""
        if 0 < expected_frames <= self._counts.frames_sent + _LOST_END_S / (interval_s or 1):
            self.declare(expected_frames)

    def on_message(self, end: messages.End) -> None:
        self.reached = True
        counts = self._counts
        packets = end.packets + end.copies
        if packets < (counts.packets_sent or 0):
            return  # it was overtaken by a later one
        counts.packets_sent = packets
        counts.wire_bytes_sent = end.wire_bytes + end.copies * rtp.wire_bytes(messages.pack(end))
