"""The rules of `auto` and `drain` that benchmarks/rules.py tries, and how each is switched off."""

import inspect
import math
import pkgutil
import textwrap
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest import mock

from framemend.sender.auto.choice import Choice

DRAIN = "framemend.sender.transport.congestion.drain"
BOTTLENECK = "framemend.sender.transport.congestion.bottleneck"
LOSSES = "framemend.sender.transport.congestion.losses"
STANDING = "framemend.sender.transport.congestion.standing"
GOVERNOR = "framemend.sender.transport.congestion.governor"
INSIDE_DRAIN = (DRAIN, BOTTLENECK, LOSSES, STANDING)
LISTENER = "framemend.sender.auto.listener"
CHOICE = "framemend.sender.auto.choice"
MEASURE = "framemend.sender.auto.measure"
EAGERNESS = "framemend.receiver.transport.eagerness"


class Edit(NamedTuple):
    """A change to a method's source, for a rule that is only one expression of that method."""

    old: str
    new: str


class Rule(NamedTuple):
    """A rule, as the constant or method that holds it and what switches it off."""

    module: str
    target: str  # a constant, or Class.method
    # An `Edit`, or what takes the target's place. Outside `Drain`, a method and one that takes its
    # place are both called, so neither may change any state.
    off: Any
    within: str | None = None  # an edit or constant outside `Drain` counts only where this acted

    def patch(self, replacement: Any) -> AbstractContextManager[Any]:
        return mock.patch(f"{self.module}.{self.target}", replacement)

    def original(self) -> Any:
        """Return the target as it is now. Raises AttributeError or ImportError if there is none."""
        return pkgutil.resolve_name(f"{self.module}:{self.target}")

    def replacement(self) -> Any:
        """Return what takes the target's place. Raises ValueError if an edit does not fit."""
        original = self.original()
        if not isinstance(self.off, Edit):
            return self.off
        method = original.fget if isinstance(original, property) else original
        source = textwrap.dedent(inspect.getsource(method))
        if source.count(self.off.old) != 1:
            raise ValueError(f"{self.target} does not hold {self.off.old!r} exactly once")
        defined: dict[str, Any] = {}
        exec(source.replace(*self.off), method.__globals__, defined)
        return defined[method.__name__]

    def switched_off(self) -> AbstractContextManager[Any]:
        return self.patch(self.replacement())


def gives(value: Any) -> Callable[..., Any]:
    return lambda *_, **__: value


def nothing(*_: Any) -> list[Any]:
    return []


NEVER, ALWAYS = gives(False), gives(True)
PATH_DOWN = "auto: probe a path that is down"
FEC = "auto: FEC"

RULES = {
    "auto: wait for a copy on its way": Rule(
        LISTENER, "Listener._nacked", lambda _, report, horizon: list(report.nacked)
    ),
    "auto: resend overdue packets": Rule(LISTENER, "Listener._overdue", nothing),
    "auto: allow for lateness": Rule(LISTENER, "_LATENESS_FACTOR", 0),
    "auto: not while the link queues": Rule(LISTENER, "Listener._link_queues", NEVER),
    PATH_DOWN: Rule(LISTENER, "Listener._is_path_down", NEVER),
    "auto: hold new packets meanwhile": Rule(LISTENER, "_HOLD_S", 0.0, PATH_DOWN),
    "auto: long outages last longer": Rule(LISTENER, "_REMAINING_SHARE", 0.0, PATH_DOWN),
    "auto: resend over a whole outage": Rule(
        LISTENER, "Listener._horizon_over_outage", lambda _, horizon, overdue: horizon
    ),
    "auto: last chance goes twice": Rule(LISTENER, "Listener._last_chances", nothing),
    FEC: Rule(LISTENER, "Listener._choose", gives(Choice())),
    "auto: leave bytes to the picture": Rule(CHOICE, "_LEAST_PICTURE_SHARE", 0.0, FEC),
    "auto: small packets with FEC": Rule(
        LISTENER, "Listener._packet_bytes_with_fec", lambda listener: listener._packet_bytes
    ),
    "auto: opening goes several times": Rule(LISTENER, "Listener._opening_copies", nothing),
    "auto: round trip from any report": Rule(LISTENER, "Listener._early_round_trip_s", gives(None)),
    "auto: count the first block": Rule(MEASURE, "_FROM_THE_START_S", 0.0),
    "auto: a run may be chance": Rule(LISTENER, "Listener._may_be_chance", NEVER),
    "auto: leave it to FEC": Rule(
        LISTENER, "Listener._not_covered_by_fec", lambda _, report, wanted: list(wanted)
    ),
    "auto: but not for long": Rule(LISTENER, "_FEC_PATIENCE_S", math.inf, FEC),
    "auto: one way if unheard": Rule(
        LISTENER, "Listener.steer", Edit("self._fall_back_at", "float('inf')")
    ),
    "eager: faster timer": Rule(EAGERNESS, "Eager.timer_s", gives(0.02)),
    "eager: repeat every NACK": Rule(
        EAGERNESS, "Eager.repeats_nack", lambda _, waited_s, trip_s: waited_s >= trip_s
    ),
    "eager: ask again soon for a key": Rule(
        EAGERNESS, "Eager.key_again_s", lambda _, trip_s: trip_s + 0.1
    ),
    "eager: wait out reordering": Rule(EAGERNESS, "Eager.waits_out_reordering", False),
    "eager: report overdue frames": Rule(EAGERNESS, "Eager.reports_at_every_tick", False),
    "drain: ceiling until frames wait": Rule(DRAIN, "Drain._shows_limit", ALWAYS),
    "drain: jitter is no limit": Rule(DRAIN, "_LIMITING_JITTERS", 0),
    "drain: bursts show room": Rule(
        DRAIN, "Drain.allow", Edit("shared_rate > self._terms.ceiling", "False")
    ),
    "drain: stall outweighs room": Rule(
        DRAIN, "Drain._shows_limit", Edit("outlook.stalled", "False")
    ),
    "drain: carried rate is proven": Rule(DRAIN, "Drain._proven_rate", gives(0.0)),
    "drain: headroom": Rule(DRAIN, "_USE", 1.0),
    "drain: drain the wait": Rule(DRAIN, "_DRAIN_S", math.inf),
    "drain: least share": Rule(DRAIN, "_LEAST_USE", 1e-6),
    "drain: blend in usual rate": Rule(DRAIN, "_USUAL_WEIGHT", 0.0),
    "drain: skip late frames": Rule(DRAIN, "Drain._is_too_late", NEVER),
    "drain: cap each frame": Rule(DRAIN, "_ROOM_WAIT", 1e6),
    "drain: pace": Rule(DRAIN, "Drain._pace", gives(math.inf)),
    "drain: jitter bonus": Rule(DRAIN, "_MAX_BONUS", 0.0),
    "drain: bonus debt": Rule(DRAIN, "_MIN_BONUS", 0.0),
    "drain: jitter keeps bonus": Rule(DRAIN, "_BUSY_JITTERS", 0),
    "drain: overflow is a limit": Rule(DRAIN, "_OVERFLOWING", math.inf),
    "drain: overflow cuts share": Rule(DRAIN, "_OVERFLOW_CUT", 0.0),
    "drain: overflow slows pace": Rule(
        DRAIN, "Drain._pace", Edit("self._link.losses.overflow", "0")
    ),
    "drain: overflow paces at ceiling": Rule(
        DRAIN, "Drain._while_unlimited", Edit("self._link.losses.overflow", "0")
    ),
    "drain: stalling link queues": Rule(
        DRAIN, "Drain.queues", Edit("if mostly_stalls", "if False")
    ),
    "drain: slow link queues": Rule(DRAIN, "Drain.queues", Edit("return is_slow", "return False")),
    "drain: no report is a stall": Rule(DRAIN, "_GRACE_S", math.inf),
    "drain: long outage is a stall": Rule(DRAIN, "_OUTAGE_S", math.inf),
    "drain: not if it never queued": Rule(DRAIN, "_LEAST_OUTAGES", math.inf),
    "drain: stall lowers rate": Rule(
        DRAIN, "Drain._look_ahead", Edit("link.rate(stalled_s)", "link.rate()")
    ),
    "drain: dead way back": Rule(DRAIN, "_DEAF_S", math.inf),
    "drain: half rate while deaf": Rule(DRAIN, "_DEAF_USE", 1.0),
    "drain: take turns": Rule(DRAIN, "_MAX_HOLD_FRAMES", 0.0),
    "drain: turns only if steady": Rule(DRAIN, "_Turns.hold_s", Edit(" and is_steady", "")),
    "link: delay less own bytes": Rule(BOTTLENECK, "Bottleneck._serialisation_s", gives(0)),
    "link: no rate after a loss": Rule(
        BOTTLENECK, "Bottleneck._add", Edit("if not missing", "if True")
    ),
    "link: cap service time": Rule(BOTTLENECK, "_MAX_SERVICE_FACTOR", math.inf),
    "link: longer cap if slow": Rule(BOTTLENECK, "_MAX_SERVICE_FACTOR", 1e-9),
    "link: remember enough bytes": Rule(BOTTLENECK, "_RATE_MEMORY_BYTES", 1e-9),
    "link: jitter does not stand": Rule(
        BOTTLENECK, "Bottleneck.stands", Edit(" + self.jitter_s", "")
    ),
    "link: ignore small pairs": Rule(BOTTLENECK, "_LEAST_PAIR_BYTES", 0),
    "link: pairs across frames": Rule(BOTTLENECK, "Pairs._link_set_gap", NEVER),
    "link: cap delay fall": Rule(BOTTLENECK, "_MAX_FALL_S", math.inf),
    "losses: margin for chance": Rule(LOSSES, "_CHANCE_FACTOR", 1.0),
    "losses: allow for reordering": Rule(LOSSES, "_REORDER_FACTOR", 0),
    "standing: new base delay": Rule(STANDING, "_FLAT_S", 0.0),
    "standing: compete": Rule(STANDING, "_DEEP_S", math.inf),
    "standing: try yielding again": Rule(STANDING, "_COMPETES_S", math.inf),
    "standing: yield on overload": Rule(STANDING, "_OVERLOAD", math.inf),
    "standing: judge once yielded": Rule(STANDING, "_ROOM_FACTOR", 0.0),
    "standing: longer trial if far": Rule(STANDING, "_TRIAL_ROUND_TRIPS", 0.0),
    "governor: a frame a second": Rule(GOVERNOR, "_MAX_SKIPPED_S", math.inf),
    "governor: repairs by peak rate": Rule(GOVERNOR, "_USUAL_MEMORY_S", 1e-9),
    "governor: stopped link queues": Rule(
        GOVERNOR, "Governor.delivered_until", Edit("self._skipping", "False")
    ),
    "governor: probe while skipping": Rule(
        GOVERNOR, "Governor.pads_at", Edit("self._skipping", "False")
    ),
    "governor: probe at the end": Rule(
        GOVERNOR, "Governor.pads_at", Edit("queues and ", "False and ")
    ),
}
