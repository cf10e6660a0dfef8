"""A comparison of a stream that is passed through with streams that are coded here.

Against its own pictures the first could score 100 dB, which no coding of them can. So all need the
original: the others code it, in the stream's size and length, and all are scored against it.
"""

from collections.abc import Mapping

from ...common.errors import BadSetting
from ...common.settings.layers import changed
from ...common.settings.scenario import MAX_KBPS, MIN_KBPS, Scenario
from ...sender.source import open_coded
from ...sender.source.clip import Clip
from ...sender.source.coded.reference import as_stream
from ...sender.stream import Stream


def for_all(asked: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """Return the scenarios of a comparison, by label, with one reference for all."""
    passed = [each for each in asked.values() if each.sender.passes_through]
    if len(passed) in (0, len(asked)):
        return dict(asked)
    first = passed[0]
    if not (reference := first.source.reference):
        raise BadSetting(
            "source.reference",
            "is needed to compare passthrough with a stream that is coded anew; "
            "name the original that the source was coded from",
        )
    coded = open_coded(first)
    alike = as_stream(reference, coded)
    whole = alike.model_copy(update={"frames": None})
    if coded.turn_frames and Clip(whole).expected_frames != coded.turn_frames:
        problem = "cannot loop a reference of another length in this comparison"
        raise BadSetting("source.seconds", problem)
    keys = {
        "source.path": reference,
        "source.reference": None,
        "source.size": alike.size,
        "source.fps": alike.fps,
        "source.frames": coded.expected_frames,
    }
    budget = {"sender.wire_kbps": _unprotected_kbps(first)}

    def coding_it(scenario: Scenario) -> Scenario:
        has_rate = scenario.sender.wire_kbps or scenario.sender.qp
        return changed(scenario, keys if has_rate else keys | budget)

    return {
        label: each if each.sender.passes_through else coding_it(each)
        for label, each in asked.items()
    }


def _unprotected_kbps(scenario: Scenario) -> int:
    """Return the wire rate of the stream's own packets."""
    stream = Stream(scenario)
    sizes = [frame.cost.media for frame in stream]
    kbps = sum(sizes) * 8 / 1000 * stream.source.format.fps / len(sizes)
    return min(max(round(kbps), MIN_KBPS), MAX_KBPS)
