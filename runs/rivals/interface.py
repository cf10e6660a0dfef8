"""What a rival is given for one trial run, a live try at the clip, and what it brings back."""

import threading
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...common.picture import Picture
from ...common.settings.scenario import Scenario
from ...router.counts import RouterCounts
from ...router.meter import LinkRow
from .clip import PingPongClip


class Setting(NamedTuple):
    """What `Search` varies from one trial run to the next."""

    kbps: float  # of the encoder
    gop: int | None  # 0 for one key frame; None where the program has no such setting
    options: str = ""
    weights: str = ""  # of several links, as in `rival.weights`


class Testbed(NamedTuple):
    """All that is the same for a rival's trial runs. `rivals.drive` makes it."""

    scenario: Scenario
    clip: PingPongClip
    scratch: Path  # a folder that is removed after the last trial run
    stop: threading.Event
    on_progress: Callable[[int], None]
    keep_arrivals: bool = False  # a capture file will be made of them
    # The streams that are coded beforehand, where runs side by side share them.
    streams: dict[str, Any] | None = None

    def settle_s(self, default_s: float) -> float:
        """Return how long the rival sends before the clip."""
        chosen_s = self.scenario.rival.settle_s
        return default_s if chosen_s is None else chosen_s


class Played(NamedTuple):
    """A picture that came out of the rival's receiver."""

    frame: int  # of the source; negative before the clip
    at: float  # when it was decoded, from the capture of frame 0; -inf where that is not known
    picture: Picture
    lost_share: float | None = None


class Traffic(NamedTuple):
    """What the router saw while the clip lasted."""

    forward: RouterCounts
    back: RouterCounts
    link: list[LinkRow]
    losses: str
    held_up: int = 0  # frames that were handed over late, as the host or the sender was busy
    # Those of the settling time too. There are none without `Testbed.keep_arrivals`.
    arrivals: Callable[[], Iterable[tuple[float, bytes]]] = tuple
    # The parts of `forward`, with an entry for each link that the rival may take.
    link_packets: Sequence[int] = ()
    link_bytes: Sequence[int] = ()


@dataclass
class TrialRun:
    """One live try at the clip. A `Rival` makes it, `Search` scores it, and `record` stores it."""

    setting: Setting
    traffic: Traffic
    commands: dict[str, list[str]]  # by role
    cpu_s: float | None  # of the processes, while the clip lasted
    played: Callable[[], Iterator[Played]]  # in the source's order
    coded: Callable[[], Iterator[Played]] | None = None  # its own stream, decoded with no network
    details: dict[str, Any] = field(default_factory=dict)  # for the report
    warnings: list[str] = field(default_factory=list)
    why_invalid: str | None = None  # harm by the host that only the rival can tell; see `Scored`
    # The same packets through a decoder with other settings. The best is the one that counts.
    alternatives: list["TrialRun"] = field(default_factory=list)


# The live part of a trial run. Several may run side by side.
Prepared = Callable[[], Awaitable[TrialRun]]


class Rival(NamedTuple):
    """Holds how to find, run and vary one other program. `Search` calls it, and
    `runs/rivals/__init__.py` has one for each such scheme."""

    missing: Callable[[Scenario], str | None]  # how to install it, unless it is there
    version: Callable[[Scenario], str | None]
    prepare: Callable[[Testbed, Setting], Prepared]  # does the slow work beforehand
    gops: Callable[[Scenario], Sequence[int | None]]  # to try, the likeliest first
    at_once: int = 1  # trial runs
    options: Callable[[Scenario], str] = lambda scenario: ""  # that it is first tried with
    # Other options that can help where packets are lost or it may slow down, each with the share
    # of the first ones' encoder rate that it leaves.
    variants: Callable[[Scenario], Mapping[str, float]] = lambda scenario: {}
    # The ways to share the stream among the links, each with the share of the rate that it leaves.
    weights: Callable[[Scenario], Mapping[str, float]] = lambda scenario: {"": 1.0}
    adapts: bool = False  # to a link's rate
    check: Callable[[Scenario], None] = lambda scenario: None
