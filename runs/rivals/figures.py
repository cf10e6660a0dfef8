"""The `rival` part of a report: what was tried, what the best trial run did, and warnings."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ...common.passwords import HIDDEN, hide_in_command
from ...common.settings.links import links_of, links_used
from ...common.settings.lookahead import buffer_ms
from ...common.settings.scenario import Scenario
from ..drive.deadline import deadline_s
from . import screen
from .clip import PingPongClip
from .interface import Played, Setting, Testbed
from .links import is_limited, latency_ms
from .search import TOLERANCE, Scored, Search, bytes_worth_db

# The share of the clip's frames that a rival's encoder may leave out before the report warns. A
# lower one would warn of a calm host's rare hiccup.
_UNCODED_SHARE = 0.05


class _OwnStream(NamedTuple):
    """The rival's stream with nothing lost."""

    decibels: float | None  # None if we cannot get at that stream
    uncoded_frames: int


def of(testbed: Testbed, search: Search, best: Scored) -> dict[str, Any]:
    scenario = testbed.scenario
    trial = best.trial
    own = _own_stream(testbed.clip, trial.coded()) if trial.coded else _OwnStream(None, 0)
    return {
        "commands": {role: _shown(words, scenario) for role, words in trial.commands.items()},
        "encoder_kbps": trial.setting.kbps,
        "gop": trial.setting.gop,
        "options": _without_options(trial.setting.options, scenario),
        "weights": trial.setting.weights,
        "deadline_ms": deadline_s(scenario) * 1000,
        "psnr_y_any_delay": screen.decibels(testbed.clip, trial.played()),
        "psnr_y_coded": own.decibels,
        "bytes_back": trial.traffic.back.wire_bytes,
        "cpu_s": trial.cpu_s,
        **trial.details,
        "tries": [
            _told(each.trial.setting, scenario)
            | {"wire_kbps": each.wire_kbps, "psnr_y": each.decibels}
            for each in search.tried
        ],
        "repeats": search.repeats,
        "host_fell_behind": bool(best.why_invalid),
        "warnings": list(_warnings(testbed, search, best, own.uncoded_frames)),
    }


def _told(setting: Setting, scenario: Scenario) -> dict[str, Any]:
    return setting._asdict() | {"options": _without_options(setting.options, scenario)}


def _shown(command: list[str], scenario: Scenario) -> list[str]:
    """Return a command without the parts that the user typed. Those that we wrote are no secret."""
    if scenario.scheme == "program":
        return hide_in_command(command)
    return [_without_options(word, scenario) for word in command]


def _without_options(text: str, scenario: Scenario) -> str:
    typed = scenario.rival.options
    return text.replace(typed, HIDDEN) if typed else text


def _warnings(testbed: Testbed, search: Search, best: Scored, uncoded: int) -> Iterator[str]:
    trial = best.trial
    frames = testbed.clip.expected_frames
    yield from _unbonded(testbed.scenario)
    yield from trial.warnings
    if best.why_invalid:
        yield best.why_invalid
    if search.miss(best) > TOLERANCE:
        budget = testbed.scenario.sender.wire_kbps or 0
        worth = bytes_worth_db(best.wire_kbps, budget)
        yield (
            f"It sent {best.wire_kbps:.0f} kbit/s for a budget of {budget:g}, so the bytes are "
            f"not equal. That {'adds' if worth > 0 else 'takes off'} about {abs(worth):.2f} dB."
        )
    may_leave_out = is_limited(testbed.scenario) or testbed.scenario.sender.passes_through
    if not may_leave_out and _UNCODED_SHARE < uncoded / frames < 1:
        yield f"Its encoder left out {uncoded} frames. A busy host can cause that."
    if not any(each.frame >= 0 for each in trial.played()):
        yield "It delivered no picture of the clip."


def _unbonded(scenario: Scenario) -> Iterator[str]:
    """Yield a warning if the rival has one link, where our schemes have several."""
    in_use, (first, *others) = links_of(scenario), links_used(scenario)
    if others or len(in_use) == 1:
        return
    yield (
        f'It cannot bond, so it took only "{first.name}", the first of {len(in_use)} links. '
        "Name another in sender.links to try that."
    )
    if (lost_ms := buffer_ms(scenario) - latency_ms(scenario)) >= 1:
        yield (
            f"A link with less delay sets the deadline, so it lost {lost_ms:.0f} ms of its "
            f"{scenario.receiver.delay_ms:g} ms of play-out delay."
        )


def _own_stream(clip: PingPongClip, coded: Iterable[Played]) -> _OwnStream:
    lacking = set(range(clip.expected_frames))

    def noted() -> Iterator[Played]:
        for each in coded:
            lacking.discard(each.frame)
            yield each

    decibels = screen.decibels(clip, noted())
    return _OwnStream(decibels, len(lacking))
