"""The look-aheads that an advice chooses from.

A look-ahead gives a better picture for the bytes, and leaves less of the delay for the network.
Under the rule for an unset one, more delay can leave the network less, so a goal that is met at one
delay may be missed at the next. A search therefore keeps one look-ahead along its ladder. Where the
delay is too short for it, the encoder gets a fixed share, so neither part shrinks as delay grows.
"""

import math

from ...common.picture import VideoFormat
from ...common.settings.layers import changed
from ...common.settings.lookahead import taken_ms, takes_it_unasked, with_lookahead
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...runs.rivals import relay_tools

LOOKAHEAD = "sender.lookahead_ms"

# The first gives every codec but AV1 its B-frames. Each further one gains 0.1 to 0.3 dB, and gives
# AV1 another level.
_FRAMES = (7, 12, 18, 30)
_MOST_SHARE = 0.75  # of the delay
_ALIKE = 0.1  # a look-ahead this near the usual one is not worth its runs


def is_chosen(scenario: Scenario) -> bool:
    """Tell whether the scheme can use a look-ahead, and the scenario states none."""
    is_open = scenario.sender.lookahead_ms is None
    return is_open and _has_our_encoder(scenario) and takes_it_unasked(scenario)


def stated_ms(scenario: Scenario) -> float:
    """Return the look-ahead that the scenario states, if the scheme can use it."""
    return taken_ms(scenario) if _has_our_encoder(scenario) else 0.0


def within(scenario: Scenario, video: VideoFormat, delay_ms: float) -> list[float]:
    """Return the look-aheads that are worth trying at a delay, in rising order from 0."""
    wanted = (frames * 1000 / float(video.fps) for frames in _FRAMES)
    fitting = [each for each in wanted if each <= _MOST_SHARE * delay_ms]
    taken = {_taken_ms(scenario, video, each, delay_ms) for each in fitting}
    usual_ms = usual(scenario, video, delay_ms)
    others = (each for each in taken if not math.isclose(each, usual_ms, rel_tol=_ALIKE))
    return sorted({0.0, usual_ms, *others})


def usual(scenario: Scenario, video: VideoFormat, delay_ms: float) -> float:
    """Return the look-ahead that a run takes at this delay if none is stated."""
    return _taken_ms(scenario, video, None, delay_ms)


def fitted(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the scenario with its chosen look-ahead cut to what its delay has room for."""
    delay_ms = scenario.receiver.delay_ms
    most_ms = min(taken_ms(scenario), _MOST_SHARE * delay_ms)
    return changed(scenario, {LOOKAHEAD: _taken_ms(scenario, video, most_ms, delay_ms)})


def as_taken(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the scenario with the look-ahead that a run of it takes, which is whole frames."""
    allowed_ms, delay_ms = scenario.sender.lookahead_ms, scenario.receiver.delay_ms
    taken = _taken_ms(scenario, video, allowed_ms, delay_ms) if _has_our_encoder(scenario) else 0
    return changed(scenario, {LOOKAHEAD: taken})


def _has_our_encoder(scenario: Scenario) -> bool:
    return scenario.scheme not in RIVALS or scenario.scheme in relay_tools.BY_SCHEME


def _taken_ms(
    scenario: Scenario, video: VideoFormat, allowed_ms: float | None, delay_ms: float
) -> float:
    """Return how much of an allowed look-ahead the scenario's encoder takes."""
    asked = changed(scenario, {LOOKAHEAD: allowed_ms, "receiver.delay_ms": delay_ms})
    return taken_ms(with_lookahead(asked, video))
