"""One direction's channel: the settings in force, its paths, and the changes still to come."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from ..common.settings.channel import ChannelSettings
from .impairment import Impairment
from .link import Link, OnSent
from .meter import Meter
from .netem_queue import NetemQueue
from .path import Path

Steps = Iterable[tuple[float, ChannelSettings]]  # each with its time in seconds


class Change(NamedTuple):
    """New settings, with an `Impairment` under them for each path."""

    settings: ChannelSettings
    impairments: list[Impairment]


class Channel:
    """Holds the settings in force, and the paths that run under them. `Router` switches it, and
    the router's other parts read it."""

    def __init__(
        self,
        settings: ChannelSettings,
        seed: str,
        on_sent: OnSent,
        *,
        trace_seed: int,
        meter: Meter | None,
        record: bool,
    ) -> None:
        self.settings = settings
        self.delay_s = settings.delay_ms / 1000  # replies may take the forward channel's instead
        self.paths: list[Path] = []
        for number, impairment in enumerate(_impairments(settings, seed, "")):
            link = Link(settings, on_sent, meter, trace_seed)
            netem = NetemQueue(link, on_sent)
            self.paths.append(Path(impairment, link, netem, record, f"{seed} path {number}"))

    def switch(self, change: Change, elapsed_s: float) -> None:
        self.settings = change.settings
        self.delay_s = change.settings.delay_ms / 1000
        for path, impairment in zip(self.paths, change.impairments, strict=True):
            path.link.configure(change.settings)
            path.switch(impairment, elapsed_s)

    def rewind_outages(self) -> None:
        for path in self.paths:
            path.rewind_outages()

    def capacity(self, start: float, end: float) -> float | None:
        """Return the bytes that all paths can carry between two times, or None without a limit."""
        each = self.paths[0].link.capacity(start, end)
        return None if each is None else each * len(self.paths)

    def queue_depths(self) -> dict[str, int]:
        return dict(sum((path.link.depths() for path in self.paths), Counter[str]()))


class Timeline:
    """Holds the scenario's changes that are still to come, and prepares those made by hand.
    `Router` takes each as it falls due."""

    def __init__(self, steps: Steps, seed: str) -> None:
        self._seed = seed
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
        return Change(settings, _impairments(settings, self._seed, era))

    def _prepared(self, steps: Steps, era: str) -> deque[tuple[float, Change]]:
        return deque(
            (at_s, Change(settings, _impairments(settings, self._seed, f"{era} change {number}")))
            for number, (at_s, settings) in enumerate(steps)
        )


def _impairments(settings: ChannelSettings, seed: str, era: str) -> list[Impairment]:
    return [Impairment(settings, f"{seed} path {n}{era}", n) for n in range(settings.paths)]
