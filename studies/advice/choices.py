"""The settings that are chosen along the way. One that the scenario states is left alone."""

from typing import Any

from ...common.settings.layers import given
from ...common.settings.scenario import MIN_KBPS, Scenario
from ...common.settings.schemes import RIVALS
from ...common.video_codecs import SENT_CODECS
from ...runs.rivals import relay_tools
from ...runs.rivals.links import is_limited
from . import lookaheads
from .ladder import DELAY, RATE, Ladder
from .lookaheads import LOOKAHEAD
from .trials import ENCODER_SHARE, Setting

Choice = list[dict[str, Any]]  # keys with values, of which one set is to be picked

# A viewer who joins late waits for a key frame, and streaming services ask for one this often.
_LONGEST_GOP_S = 2
_SHORT_GOPS = (2, 3, 5, 8, 15, 30)
_SHORT_LIVE_GOPS = (30, 8)  # each takes the clip's length to try
_FEC_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65)
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08)  # about √2 apart


def longest_gop(ladder: Ladder) -> int:
    return max(round(_LONGEST_GOP_S * ladder.fps), 1)


def first_setting(scenario: Scenario, ladder: Ladder) -> Setting:
    """Return what a search starts from, which is never rarer key frames than are usual. The
    search for a delay starts with no look-ahead, and the others with the usual one."""
    keys: dict[str, Any] = {}
    longest = longest_gop(ladder)
    if _chooses_gop(scenario) and not 0 < scenario.sender.gop <= longest:
        keys["sender.gop"] = longest
    if lookahead(scenario, ladder, ladder.top):
        usual_ms = lookaheads.usual(scenario, ladder.video, scenario.receiver.delay_ms)
        keys[LOOKAHEAD] = 0.0 if ladder.key == DELAY else usual_ms
    return frozenset(keys.items())


def unprotected(scenario: Scenario, setting: Setting, ladder: Ladder) -> Setting:
    """Return the setting without what it gave up for the channel's sake."""
    keys = {key: value for key, value in setting if key not in (RATE, "parity.share")}
    if _chooses_gop(scenario):
        keys["sender.gop"] = longest_gop(ladder)
    if "rival.gop" in keys:
        keys["rival.gop"] = longest_gop(ladder)
    for choice in lookahead(scenario, ladder, ladder.top):
        keys |= choice[-1]
    return frozenset(keys.items())


def for_our_scheme(scenario: Scenario, ladder: Ladder) -> list[Choice]:
    sender, stated = scenario.sender, given(scenario)
    choices: list[Choice] = []
    cannot_adapt = sender.congestion == "none" and is_limited(scenario)
    if cannot_adapt and ladder.key != RATE and sender.wire_kbps:  # the budget is a ceiling
        rates = (max(round(sender.wire_kbps * share), MIN_KBPS) for share in _SHARES_OF_CEILING)
        choices.append([{RATE: kbps} for kbps in rates])
    if scenario.parity.code != "none" and not sender.auto and "parity.share" not in stated:
        choices.append([{"parity.share": share} for share in _FEC_SHARES])
    if _chooses_gop(scenario):
        choices.append(_gops("sender.gop", _SHORT_GOPS, ladder))
    return choices


def lookahead(scenario: Scenario, ladder: Ladder, rung: int) -> list[Choice]:
    """Return the choice of a look-ahead at this rung, the shortest first, if there is one."""
    if not lookaheads.is_chosen(scenario):
        return []
    delay_ms = ladder.values[rung] if ladder.key == DELAY else scenario.receiver.delay_ms
    options = lookaheads.within(scenario, ladder.video, delay_ms)
    return [[{LOOKAHEAD: each} for each in options]] if len(options) > 1 else []


def around_lookahead(
    scenario: Scenario, ladder: Ladder, setting: Setting, rung: int
) -> tuple[Choice, Choice]:
    """Return the look-aheads at this rung that are shorter than the setting's, and those that are
    longer. Both have the shortest first."""
    options = [keys for choice in lookahead(scenario, ladder, rung) for keys in choice]
    own_ms = dict(setting).get(LOOKAHEAD, 0)
    shorter = [keys for keys in options if keys[LOOKAHEAD] < own_ms]
    return shorter, [keys for keys in options if keys[LOOKAHEAD] > own_ms]


def needs_key_frames(scenario: Scenario) -> bool:
    """Tell whether the scheme neither asks for key frames nor plans its own."""
    sender = scenario.sender
    return sender.codec in (None, *SENT_CODECS) and not (sender.retransmit or sender.auto)


def rivals_key_frames(scenario: Scenario, ladder: Ladder) -> list[Choice]:
    is_fixed = "rival.gop" in given(scenario) or scenario.sender.passes_through
    if scenario.scheme not in relay_tools.BY_SCHEME or is_fixed:
        return []
    return [_gops("rival.gop", _SHORT_LIVE_GOPS, ladder)]


def rivals_options(scenario: Scenario, encoder_share: float | None) -> list[Choice]:
    """Return the URL options that can help at this scenario's delay."""
    tools = relay_tools.BY_SCHEME.get(scenario.scheme)
    if not (tools and (encoder_share or scenario.sender.passes_through)) or scenario.rival.options:
        return []
    variants: Choice = []
    for options, share in tools.variants(scenario).items():
        room = {ENCODER_SHARE: round(encoder_share * share, 3)} if encoder_share else {}
        variants.append({"rival.options": options, **room})
    return [variants] if variants else []


def _chooses_gop(scenario: Scenario) -> bool:
    is_ours = scenario.scheme not in RIVALS
    return is_ours and needs_key_frames(scenario) and "sender.gop" not in given(scenario)


def _gops(key: str, short: tuple[int, ...], ladder: Ladder) -> Choice:
    longest = longest_gop(ladder)
    return [*({key: gop} for gop in short if gop < longest), {key: longest}]
