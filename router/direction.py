"""The way there and the way back: all that differs between a router and the one for its replies."""

from ..common.settings.layers import given
from ..common.settings.scenario import Scenario
from .channel import Channel
from .path import Path
from .stream import StreamTracker


class Direction:
    """Holds which table of the scenario a router takes, and the clock that it goes by. `Router`
    chooses one when it is made, and its parts ask it for times, outages and delays.

    This class is the forward direction, towards the receiver, which owes nothing to the other.
    """

    table = "channel"

    def __init__(self, seed: str, stream: StreamTracker) -> None:
        self.seed = seed
        self._stream = stream

    @property
    def origin(self) -> float | None:
        """The time from which outages and the timeline count, once there is one."""
        return self._stream.started_at

    def is_down(self, now: float, path: Path) -> bool:
        """Whether that path is in an outage."""
        if path.impairment.outages is None:
            return False
        origin = self.origin
        return origin is not None and path.is_down(now - origin)

    def adopt(self, scenario: Scenario) -> None:
        """Take up the scenario's settings. `Router` calls it at the start and on every change."""

    def update_delay(self, channel: Channel) -> None:
        """Bring the channel's delay up to date. `Router` calls it as each packet comes in."""

    def delay_traced_by(self, path: Path) -> Path | None:
        """The path whose trace adds to the delay on this one, if any does."""
        return path if path.link.traces_delay else None


class Reverse(Direction):
    """The direction of replies. They go by the forward clock, and share its outages under
    `channel.both_ways`. With no delay of their own, they follow the forward one as it changes."""

    table = "reply"

    def __init__(self, stream: StreamTracker, forward: Direction, forward_channel: Channel) -> None:
        super().__init__(f"{forward.seed} {self.table}", stream)
        self._forward = forward
        self._forward_channel = forward_channel
        self._has_own_delay = False

    @property
    def origin(self) -> float | None:
        forward = self._forward.origin
        return super().origin if forward is None else forward

    def is_down(self, now: float, path: Path) -> bool:
        channel = self._forward_channel
        if channel.settings.both_ways and self._forward.is_down(now, channel.path):
            return True
        return super().is_down(now, path)

    def adopt(self, scenario: Scenario) -> None:
        self._has_own_delay = "reply.delay_ms" in given(scenario) or bool(scenario.reply.timeline)

    def update_delay(self, channel: Channel) -> None:
        if not self._has_own_delay:
            channel.delay_s = self._forward_channel.delay_s

    def delay_traced_by(self, path: Path) -> Path | None:
        if path.link.traces_delay or self._has_own_delay:
            return super().delay_traced_by(path)
        return self._forward.delay_traced_by(self._forward_channel.path)
