"""How many live runs may be made at the same time.

SRT and RIST carry a stream that was coded before and is decoded after, so their runs mostly wait.
The other programs code in real time, and need the host to themselves.
"""

from ...common.picture import VideoFormat
from ...common.settings.scenario import Scenario
from ...runs.rivals import relay_tools

_MOST_RUNS = 12  # a confirmation, and a little more. Each has three processes
_USUAL_BATCH = 4
_MOST_KBPS = 12_000  # of all together, as one thread routes them
_OWN_STREAM_KBPS = 4000  # taken for a stream that is passed through, which has no budget
# CIF at 30 frames a second. To score a larger clip takes so long that a run in vain costs more than
# the others save.
_MOST_PIXELS_PER_S = 3.2e6


def runs_at_once(scenario: Scenario) -> int:
    if scenario.scheme not in relay_tools.BY_SCHEME:
        return 1
    kbps = scenario.sender.wire_kbps or _OWN_STREAM_KBPS
    return max(min(int(_MOST_KBPS // kbps), _MOST_RUNS), 1)


def usual_runs_at_once(scenario: Scenario) -> int:
    """Return how many of a search's runs share their time on average, for the time left."""
    return min(runs_at_once(scenario), _USUAL_BATCH)


def room_for_guesses(scenario: Scenario, video: VideoFormat) -> int:
    """Return up to how many runs a batch may be filled with those that may be wanted next."""
    is_small = video.width * video.height * video.fps <= _MOST_PIXELS_PER_S
    return runs_at_once(scenario) if is_small else 0
