"""Pins a run to one stretch of its trace. Left alone, each seed starts at a place of its own."""

from typing import Any

from framemend import scenarios, traces
from framemend.router.link import seeds_share

_MARGIN_S = 1e-9  # so that rounding never starts a run in the row before the one asked for


def starting_at(keys: dict[str, Any], start_s: float) -> dict[str, Any]:
    """Return `keys` with the offset at which their seed starts `start_s` into their trace.

    Call it once the seed and the trace's keys are final. Another seed needs another call.
    """
    scenario = scenarios.load(None, keys)
    length_s = traces.load(scenario.channel).length_s
    offset_s = start_s
    if share := seeds_share(scenario.seed):
        offset_s = (start_s - share * length_s + _MARGIN_S) % length_s
    return keys | {"channel.trace_offset_s": offset_s}
