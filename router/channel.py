"""One direction's channel: the settings in force, its path, and the changes still to come."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ..common.settings.channel import ChannelSettings
from ..common.settings.links import LinkPlace
from .impairment import Impairment
from .link import Link, OnSent, seeds_share
from .meter import Meter
from .netem_queue import NetemQueue
from .path import Path

Steps = Iterable[tuple[float, ChannelSettings]]  # each with its time in seconds


class Change(NamedTuple):
    """New settings, with an `Impairment` under them."""

    settings: ChannelSettings
    impairment: Impairment


class Channel:
    """Holds the settings in force, and the path that runs under them. `Router` switches it, and
    the router's other parts read it."""

    def __init__(
        self,
        settings: ChannelSettings,
        seed: str,
        on_sent: OnSent,
        *,
        trace_seed: int,
        place: LinkPlace,
        meter: Meter | None,
        record: bool,
    ) -> None:
        self.settings = settings
        self.delay_s = settings.delay_ms / 1000  # replies may take the forward channel's instead
        trace_share = seeds_share(trace_seed) * place.seed_reach + place.trace_share
        link = Link(settings, on_sent, meter, trace_share)
        impairment = _impairment(settings, seed, place.number, "")
        netem = NetemQueue(link, on_sent)
        self.path = Path(impairment, link, netem, record, f"{seed} path {place.number}")

    def switch(self, change: Change, elapsed_s: float) -> None:
        self.settings = change.settings
        self.delay_s = change.settings.delay_ms / 1000
        self.path.link.configure(change.settings)
        self.path.switch(change.impairment, elapsed_s)


class Timeline:
    """Holds the scenario's changes that are still to come, and prepares those made by hand.
    `Router` takes each as it falls due."""

    def __init__(self, steps: Steps, seed: str, number: int) -> None:
        """`number` is that of the link."""
        self._seed = seed
        self._number = number
        self._by_hand = 0
        self.pending = self._prepared(steps, "")
        for _, change in self.pending:
            Link(change.settings, lambda *_: None)  # so that a bad trace is refused now

    def take_due(self, position_s: float) -> Change | None:
        if not self.pending:
            return None
        at_s, change = self.pending[0]
        if at_s > position_s:
            return None
        self.pending.popleft()
        return change

    def override(self, settings: ChannelSettings, later: Steps = ()) -> Change:
        """Prepare a change that is made by hand. `later` replaces the steps that were to come."""
        self._by_hand += 1
        era = f" by hand {self._by_hand}"
        self.pending = self._prepared(later, era)
        return self._change(settings, era)

    def _prepared(self, steps: Steps, era: str) -> deque[tuple[float, Change]]:
        return deque(
            (at_s, self._change(settings, f"{era} change {number}"))
            for number, (at_s, settings) in enumerate(steps)
        )

    def _change(self, settings: ChannelSettings, era: str) -> Change:
        return Change(settings, _impairment(settings, self._seed, self._number, era))


def _impairment(settings: ChannelSettings, seed: str, number: int, era: str) -> Impairment:
    return Impairment(settings, f"{seed} path {number}{era}", number)
