"""The settings that are chosen along the way. One that the scenario states is left alone."""

from typing import Any

from ...common.settings.layers import given
from ...common.settings.scenario import MIN_KBPS, Scenario
from ..rivals import relay_tools
from ..rivals.search import has_limit
from .ladder import RATE, Ladder
from .trials import ENCODER_SHARE

Choice = list[dict[str, Any]]  # keys with values, of which one set is to be picked

_GOPS = (2, 3, 5, 8, 15, 30, 90, 0)
_LIVE_GOPS = (90, 30, 8)  # beside a single key frame; each takes the clip's length to try
_FEC_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65)
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08)  # about √2 apart


def for_our_scheme(scenario: Scenario, ladder: Ladder) -> list[Choice]:
    sender, stated = scenario.sender, given(scenario)
    choices: list[Choice] = []
    cannot_adapt = sender.congestion == "none" and has_limit(scenario.channel)
    if cannot_adapt and ladder.key != RATE and sender.wire_kbps:  # the budget is a ceiling
        rates = (max(round(sender.wire_kbps * share), MIN_KBPS) for share in _SHARES_OF_CEILING)
        choices.append([{RATE: kbps} for kbps in rates])
    if scenario.parity.code != "none" and not sender.auto and "parity.share" not in stated:
        choices.append([{"parity.share": share} for share in _FEC_SHARES])
    if needs_key_frames(scenario) and "sender.gop" not in stated:
        choices.append([{"sender.gop": gop} for gop in _GOPS])
    return choices


def needs_key_frames(scenario: Scenario) -> bool:
    """The others ask for one when they need it, or plan their own."""
    sender = scenario.sender
    return sender.codec in (None, "h264") and not (sender.retransmit or sender.auto)


def rivals_key_frames(scenario: Scenario) -> list[Choice]:
    if scenario.scheme not in relay_tools.BY_SCHEME or "rival.gop" in given(scenario):
        return []
    return [[{"rival.gop": gop} for gop in _LIVE_GOPS]]


def rivals_options(scenario: Scenario, encoder_share: float | None) -> list[Choice]:
    """Those that can help at this scenario's delay."""
    tools = relay_tools.BY_SCHEME.get(scenario.scheme)
    if not (tools and encoder_share) or scenario.rival.options:
        return []
    variants = [
        {"rival.options": options, ENCODER_SHARE: round(encoder_share * share, 3)}
        for options, share in tools.variants(scenario).items()
    ]
    return [variants] if variants else []
