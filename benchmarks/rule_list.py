"""The rules of `auto` and `drain` that benchmarks/rules.py tries, and how each is switched off."""

import math
import pkgutil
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
EAGERNESS = "framemend.receiver.transport.eagerness"


class Rule(NamedTuple):
    module: str
    target: str  # a constant, or Class.method
    off: Any  # what takes its place. Outside `Drain`, neither method may change any state
    within: str | None = None  # a constant outside `Drain` counts only where this rule has acted

    def patch(self, replacement: Any) -> AbstractContextManager[Any]:
        return mock.patch(f"{self.module}.{self.target}", replacement)

    def original(self) -> Any:
        """Raises if there is none."""
        return pkgutil.resolve_name(f"{self.module}:{self.target}")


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
    "auto: a run may be chance": Rule(LISTENER, "Listener._may_be_chance", NEVER),
    "auto: leave it to FEC": Rule(
        LISTENER, "Listener._not_covered_by_fec", lambda _, report, wanted: list(wanted)
    ),
    "auto: but not for long": Rule(LISTENER, "_FEC_PATIENCE_S", math.inf, FEC),
    "auto: one way if unheard": Rule(LISTENER, "Listener._hears_nothing", NEVER),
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
    "drain: bursts show room": Rule(DRAIN, "Drain._bursts_show_room", NEVER),
    "drain: stall outweighs room": Rule(DRAIN, "Drain._stall_outweighs_room", NEVER),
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
    "drain: overflow slows pace": Rule(DRAIN, "Drain._pace_factor", gives(2.0)),
    "drain: overflow paces at ceiling": Rule(DRAIN, "Drain._may_overflow", NEVER),
    "drain: stalling link queues": Rule(DRAIN, "Drain._mostly_stalls", NEVER),
    "drain: slow link queues": Rule(DRAIN, "Drain._is_slow_without_outages", NEVER),
    "drain: no report is a stall": Rule(DRAIN, "_GRACE_S", math.inf),
    "drain: long outage is a stall": Rule(DRAIN, "_OUTAGE_S", math.inf),
    "drain: not if it never queued": Rule(DRAIN, "Drain._has_only_outages", NEVER),
    "drain: stall lowers rate": Rule(
        DRAIN, "Drain._present_rate", lambda self, _: self._link.rate()
    ),
    "drain: dead way back": Rule(DRAIN, "_DEAF_S", math.inf),
    "drain: half rate while deaf": Rule(DRAIN, "_DEAF_USE", 1.0),
    "drain: take turns": Rule(DRAIN, "_MAX_HOLD_FRAMES", 0.0),
    "drain: turns only if steady": Rule(DRAIN, "_Turns._is_steady", ALWAYS),
    "link: delay less own bytes": Rule(BOTTLENECK, "Bottleneck._serialisation_s", gives(0)),
    "link: no rate after a loss": Rule(BOTTLENECK, "Bottleneck._tells_rate", ALWAYS),
    "link: cap service time": Rule(BOTTLENECK, "Bottleneck._longest_service_s", gives(math.inf)),
    "link: longer cap if slow": Rule(BOTTLENECK, "_MAX_SERVICE_FACTOR", 1e-9),
    "link: remember enough bytes": Rule(BOTTLENECK, "_RATE_MEMORY_BYTES", 1e-9),
    "link: jitter does not stand": Rule(BOTTLENECK, "Bottleneck._least_standing_s", gives(0.02)),
    "link: ignore small pairs": Rule(BOTTLENECK, "_LEAST_PAIR_BYTES", 0),
    "link: pairs across frames": Rule(BOTTLENECK, "Pairs._link_set_gap", NEVER),
    "link: cap delay fall": Rule(BOTTLENECK, "_MAX_FALL_S", math.inf),
    "losses: margin for chance": Rule(LOSSES, "_CHANCE_FACTOR", 1.0),
    "losses: allow for reordering": Rule(LOSSES, "_REORDER_FACTOR", 0),
    "standing: new base delay": Rule(STANDING, "Standing._is_flat", NEVER),
    "standing: compete": Rule(STANDING, "Standing._is_deep_and_not_falling", NEVER),
    "standing: try yielding again": Rule(STANDING, "_COMPETES_S", math.inf),
    "standing: yield on overload": Rule(STANDING, "_OVERLOAD", math.inf),
    "standing: judge once yielded": Rule(STANDING, "Standing._has_yielded", ALWAYS),
    "standing: longer trial if far": Rule(STANDING, "_TRIAL_ROUND_TRIPS", 0.0),
    "governor: a frame a second": Rule(GOVERNOR, "Governor._has_skipped_too_long", NEVER),
    "governor: repairs by peak rate": Rule(GOVERNOR, "Governor._fading_peak", lambda _, rate: rate),
    "governor: stopped link queues": Rule(GOVERNOR, "Governor._has_stopped", NEVER),
    "governor: probe while skipping": Rule(GOVERNOR, "Governor._probes_while_skipping", NEVER),
    "governor: probe at the end": Rule(GOVERNOR, "Governor._last_frames_are_in_doubt", NEVER),
}
