"""Starting a stream.

It starts when a receiver answers the handshake. Other programs never answer, so it also starts
after a while in which nobody has refused the handshake either.
"""

import math
from collections.abc import Callable

from ...common.wire import messages

_EVERY_S, _SOON_S = 0.5, 0.02
_UNANSWERED_S = 2.0
_PREPARING_S = 60.0  # a receiver that takes longer has died, and another may have its port


class Handshake:
    def __init__(self) -> None:
        self.started_at: float | None = None
        self.answered = False
        self.needs_answer = False  # where an absent receiver may refuse nothing
        self.may_start: Callable[[], bool] = lambda: True  # for streams that start together
        self.deadline = -math.inf
        self._unrefused_since: float | None = None

    def hear(self, now: float, message: messages.Message) -> None:
        if isinstance(message, messages.Nobody):
            self.refused()
        elif isinstance(message, messages.Preparing):
            self.deadline, self._unrefused_since = now + _PREPARING_S, None
        elif isinstance(message, messages.Ready) and self.started_at is None:
            self.answered = True
            self.started_at, self.deadline = (
                (now, now) if self.may_start() else (None, now + _SOON_S)
            )

    def refused(self) -> None:
        self._unrefused_since = None

    def poll(self, now: float) -> bool:
        """At or after the deadline: whether to send it again. If not, the stream has started."""
        if self._unrefused_since is None:
            self._unrefused_since = now
        if now - self._unrefused_since >= _UNANSWERED_S and not self.needs_answer:
            self.started_at = now
        self.deadline = now + _EVERY_S
        return self.started_at is None
