"""What the two panes can show: a scheme, or `auto` with another scheduler."""

from typing import Any

from ..common import plugins
from ..common.errors import BadInput, one_of
from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..common.settings.schemes import SCHEMES

# Only H.264 keeps to the budget that plain has.
VIDEO_SCHEMES = [name for name, scheme in SCHEMES.items() if "sender.codec" not in scheme.preset]
_SCHEDULERS = ("window", "duplicate", "alternate", "first")
_ONLY_ON_THE_RIGHT = ("sender.auto", "sender.feedback", "sender.retransmit", "sender.congestion")


def label(scenario: Scenario) -> str:
    """Return what a pane calls this scenario's scheme, as `compare` would."""
    if not (scheduler := scenario.sender.scheduler):
        return scenario.scheme
    name = plugins.split(scheduler)[1] if plugins.is_plugin(scheduler) else scheduler
    return f"{scenario.scheme}+{name}"


def usual_left(links: int) -> str:
    """Return what the left pane shows until the viewer chooses. With several links that is the way
    in which srtla bonds them, since `plain` would use only the first."""
    return "auto+window" if links > 1 else "plain"


class Menu:
    """Holds the keys behind each label that a pane can show. The page sends only labels, so it can
    name no file, and yet can return to a scheduler of the user's that the demo began with."""

    def __init__(self, first: Scenario) -> None:
        self._entries: dict[str, tuple[str, str | None]] = {
            **{scheme: (scheme, None) for scheme in VIDEO_SCHEMES},
            **{f"auto+{scheduler}": ("auto", scheduler) for scheduler in _SCHEDULERS},
            label(first): (first.scheme, first.sender.scheduler),
        }

    @property
    def labels(self) -> list[str]:
        return [*self._entries]

    def keys_of(self, control: str, chosen: Any) -> dict[str, Any]:
        """Return the scenario keys for a label that was chosen with this control."""
        if chosen not in self.labels:
            legal = one_of(str(chosen), self.labels)
            raise BadInput(f"{control} = {chosen!r} is not on offer; {legal}")
        scheme, scheduler = self._entries[chosen]
        return {"scheme": scheme, "sender.scheduler": scheduler}


def lanes(scenario: Scenario, left_keys: dict[str, Any]) -> list[Scenario]:
    """Return the left and the right lane's scenario. `auto` must listen, since the channel changes
    by hand."""
    left = changed(scenario, dict.fromkeys(_ONLY_ON_THE_RIGHT) | left_keys)
    return [left, changed(scenario, {"sender.feedback": scenario.sender.auto})]
