"""What the two panes can show: a scheme, `auto` with another scheduler or codec, or one of the
user's."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..common import plugins
from ..common.errors import BadInput, one_of
from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..common.settings.schemes import SCHEMES
from ..runs.loading import entry_keys

# A scheme with a codec of its own does not keep to the budget that plain has.
VIDEO_SCHEMES = [name for name, scheme in SCHEMES.items() if "sender.codec" not in scheme.preset]
_SCHEDULERS = ("window", "duplicate", "alternate", "first")
_OTHER_CODECS = ("auto+av1", "auto+h265")
_ONLY_ON_THE_RIGHT = ("sender.auto", "sender.feedback", "sender.retransmit", "sender.congestion")
_SHARED = ("source.", "channel.", "reply.", "links.", "seed")  # by both panes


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
    name no file, and yet can pick what the user brought when the demo began."""

    def __init__(self, first: Scenario, names: Sequence[str] = ()) -> None:
        """Offer the built-in schemes, the scenario's own that a pane can show, and these entries,
        which are as for `compare`. Raises BadInput for an entry that no pane can show."""
        self._entries: dict[str, tuple[str, str | None]] = {
            **{scheme: (scheme, None) for scheme in VIDEO_SCHEMES},
            **{f"auto+{scheduler}": ("auto", scheduler) for scheduler in _SCHEDULERS},
            label(first): (first.scheme, first.sender.scheduler),
        }
        tables = first._schemes.tables
        named = [entry_keys(name, tables) for name in names]
        for name, keys in named:
            if reason := _why_not_shown(keys):
                raise BadInput(f"the demo cannot show {name}: {reason}")
            if dict(named)[name] != keys:
                raise BadInput(f"two of the entries would be called {name}; rename one")
        self.named = [name for name, _ in named]
        self.own = {  # the keys that go on top of a pane's scheme and scheduler
            name: keys
            for name, keys in [*(entry_keys(name, tables) for name in tables), *named]
            if name not in self._entries and not _why_not_shown(keys)
        }
        self._first = [name for name in self.own if name not in _OTHER_CODECS]
        self.own |= dict(entry_keys(name, {}) for name in _OTHER_CODECS)
        for name, keys in self.own.items():
            self._entries[name] = keys.get("scheme") or first.scheme, None

    @property
    def labels(self) -> list[str]:
        """The user's own come first."""
        return [*dict.fromkeys([*self._first, *self._entries])]

    @property
    def for_several_links(self) -> list[str]:
        return [name for name, (_, scheduler) in self._entries.items() if scheduler]

    def keys_of(self, control: str, chosen: Any) -> dict[str, Any]:
        """Return the scheme and the scheduler of a label that was chosen with this control."""
        if chosen not in self.labels:
            legal = one_of(str(chosen), self.labels)
            raise BadInput(f"{control} = {chosen!r} is not on offer; {legal}")
        scheme, scheduler = self._entries[chosen]
        return {"scheme": scheme, "sender.scheduler": scheduler}


def _why_not_shown(keys: Mapping[str, Any]) -> str | None:
    if shared := next((key for key in keys if key.startswith(_SHARED)), None):
        return f"it sets {shared}, which both panes share"
    if (scheme := str(keys.get("scheme", "plain")).strip().lower()) not in VIDEO_SCHEMES:
        return f"{scheme} is none of its H.264 schemes; {one_of(scheme, VIDEO_SCHEMES)}"
    return None


def lanes(
    scenario: Scenario, left_keys: dict[str, Any], right_keys: dict[str, Any]
) -> list[Scenario]:
    """Return the left and the right lane's scenario. `auto` must listen, since the channel changes
    by hand."""
    left = changed(scenario, dict.fromkeys(_ONLY_ON_THE_RIGHT) | left_keys)
    right = changed(scenario, right_keys)
    return [left, changed(right, {"sender.feedback": right.sender.auto})]
