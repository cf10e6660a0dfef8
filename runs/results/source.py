"""What a report says of its source's own coding: that it was passed through, or coded anew."""

from typing import Any

from ...common.settings.scenario import Scenario
from ...sender.source import Source, lossy_codec, open_coded
from ...sender.source.coded.facts import Coded


def figures(scenario: Scenario, source: Source) -> dict[str, Any] | None:
    """Return a report's `source`."""
    if not scenario.sender.passes_through:
        return None if source.format.still else coded_anew(lossy_codec(scenario.source))
    facts = (source if isinstance(source, Coded) else open_coded(scenario)).facts
    own = {"kbps": facts.kbps, "key_frames": facts.key_frames, "reorder_frames": facts.reorder}
    return {"codec": facts.codec, "passed_through": True} | own


def coded_anew(codec: str | None) -> dict[str, Any] | None:
    """Return the `source` of a report on pictures that were decoded from this lossy codec."""
    return {"codec": codec, "passed_through": False} if codec else None
