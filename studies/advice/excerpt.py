"""A search on the start of a long clip, where that start can stand for the whole.

The length belongs to the seed: the search's seeds run the excerpt, and the confirming ones the
whole clip. So every run is judged beside a reference of its own length.
"""

import math

from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from .exposure import ENOUGH_OUTAGES, Exposure
from .goal import USUAL_FIELD
from .lookaheads import LOOKAHEAD
from .trials import Steps, on_perfect_link

_LEAST_S = 10  # a congestion controller's start takes two of them
_MOST_SHARE = 0.5  # of a run. A longer excerpt saves too little for the doubt that it adds
# One still scene gains 2 dB as the encoder refines it. A clip whose start was 10 dB easier than its
# end was advised three times the delay that it needed.
_ALIKE_DB = 3.0


def length_s(asked: Scenario, exposure: Exposure) -> float | None:
    """Return how much of a long clip a search needs in order to meet enough outages, or None if
    it needs the whole. On a trace it always does, as a rare stall weighs more in a shorter run."""
    is_stated = asked.source.seconds or asked.source.frames
    if is_stated or exposure.trace_s or not exposure.outages:
        return None
    seconds = max(math.ceil(exposure.seconds * ENOUGH_OUTAGES / exposure.outages), _LEAST_S)
    return seconds if seconds <= _MOST_SHARE * exposure.seconds else None


def if_alike(scenario: Scenario, seconds: float) -> Steps[float | None]:
    """Return `seconds` if so much of the clip's start is as hard to code as the whole, or else
    None. Both are coded for a perfect link, so that no luck decides."""
    whole = changed(on_perfect_link(scenario), {LOOKAHEAD: 0})
    of_whole, of_start = yield [whole, changed(whole, {"source.seconds": seconds})]
    off_db = max(abs(of_whole[field] - of_start[field]) for field in (USUAL_FIELD, "psnr_y_mean"))
    return seconds if off_db <= _ALIKE_DB else None
