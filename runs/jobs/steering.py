"""Changes to the two routers of a link while it runs, without I/O."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...common.errors import BadSetting
from ...common.scenario_files.inputs import with_absolute_paths
from ...common.settings import link_keys
from ...common.settings.layers import DIRECTIONS, flatten, given, overlay, stacked
from ...common.settings.scenario import KEYS, Scenario
from ...router.network import Network
from ..loading import load

_LOSSES = ("channel.loss", "reply.loss")
_FIXED = {"seed", *(f"{t}.{key}" for t in DIRECTIONS for key in ("paths", "timeline", "classify"))}


class Steering:
    """Holds a link's keys in two layers: the scenario's, and the changes on top. So unsetting a
    key that displaced the scenario's loss model brings that model back.

    A change is like a step of the timeline at that moment. Later steps still come, and change the
    keys that they name.
    """

    def __init__(self, scenario: Scenario, router: Network, replies: Network) -> None:
        self.scenario = scenario  # as of the last change
        self._routers = dict(zip(DIRECTIONS, (router, replies), strict=True))
        self._below = given(scenario)
        self._changes: dict[str, Any] = {}
        self._steps = {table: list(getattr(scenario, table).timeline) for table in DIRECTIONS}

    @property
    def keys(self) -> dict[str, Any]:
        """The link's keys that were given or changed."""
        return {key: value for key, value in given(self.scenario).items() if _is_of_link(key)}

    def change(self, now: float, values: Mapping[str, Any]) -> None:
        """Change these keys from now on, or raise BadInput and change nothing."""
        values = with_absolute_paths(flatten(values), Path.cwd())
        for key in sorted(key for key in values if link_keys.general(key) in KEYS):
            name, general = link_keys.split(key)
            if name is not None and name not in self.scenario.links:
                raise BadSetting(key, "names a new link; give it when the router starts")
            if general in _FIXED:
                raise BadSetting(key, "cannot change in mid-run; give it when the link starts")
            if not _is_of_link(key):
                raise BadSetting(key, "is no key of a link; use those of channel and reply")
        self._take_due_steps(now)
        changes = stacked(self._changes, values)
        timelines = {f"{table}.timeline": steps or None for table, steps in self._steps.items()}
        keys = overlay(self._below, changes | timelines)
        # The scenario's loss model would be left without its mean.
        keys |= {key: 0 for key in _LOSSES if key in self._below and changes.get(key, 0) is None}
        self.scenario = load(None, keys)
        self._changes = changes
        changed = [*map(link_keys.general, values)]
        for table, router in self._routers.items():
            # The other way keeps its place in its losses, unless it follows this one's delay.
            if any(key == "channel.delay_ms" or key.startswith(table) for key in changed):
                router.adopt(now, self.scenario)

    def _take_due_steps(self, now: float) -> None:
        for table, router in self._routers.items():
            steps, left = self._steps[table], router.steps_left(now)
            while len(steps) > left:
                step = flatten(steps.pop(0), f"{table}.")
                del step[f"{table}.at_s"]
                self._below = overlay(overlay(self._below, self._changes), step)
                self._changes = {}


def _is_of_link(key: str) -> bool:
    return link_keys.general(key).partition(".")[0] in DIRECTIONS
