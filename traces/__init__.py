"""Link traces: a link's rate, delay and loss over time. Each kind loops."""

from contextlib import suppress
from functools import lru_cache, partial
from itertools import product
from pathlib import Path

from ..common.errors import BadInput, BadSetting
from ..common.settings.channel import ChannelSettings
from ..common.settings.layers import DIRECTIONS, blaming_link, changed, channel_timeline
from ..common.settings.links import NamedLink, links_of
from ..common.settings.scenario import Scenario
from ..common.text import read_text
from . import files, logs
from .base import Trace

_NEARLY = 0.75  # of a trace's length: less leaves much of a long one unplayed beside a short one


def load(channel: ChannelSettings) -> Trace:
    path = Path(channel.trace or "")
    version = path.stat().st_mtime_ns if path.is_file() else 0
    trace = _read(path, version, channel.trace_columns, channel.trace_step_ms)
    if trace.has_rate and channel.rate_kbps and not channel.trace_recorded:
        raise BadSetting("channel.trace", "and channel.rate_kbps cannot both be set; keep one")
    return trace


def links_in_step(scenario: Scenario) -> list[NamedLink]:
    """Return a scenario's links, with traces of nearly one length starting together on any seed.
    They were likely recorded side by side, and only stopped apart."""
    links = links_of(scenario)
    if len(scenario.links) < 2:
        return links
    lengths_s = {}
    for link in links_of(changed(scenario, {"sender.links": None})):
        if link.scenario.channel.trace:
            with blaming_link(link.name):
                lengths_s[link.name] = load(link.scenario.channel).length_s
    for index, link in enumerate(links):
        if own_s := lengths_s.get(link.name):
            least_s = min(each for each in lengths_s.values() if each >= _NEARLY * own_s)
            links[index] = link._replace(place=link.place._replace(seed_reach=least_s / own_s))
    return links


def warnings(scenario: Scenario) -> list[str]:
    """Return what was passed over in each of a scenario's traces, both ways and after any
    change."""
    found = []
    for link, way in product(links_of(scenario), DIRECTIONS):
        later = [channel for _, channel in channel_timeline(link.scenario, way)]
        for channel in (getattr(link.scenario, way), *later):
            if not channel.trace:
                continue
            with suppress(BadInput):  # a stored run's trace may have gone
                name = Path(channel.trace).name
                found += [f"In the trace {name}: {note}." for note in load(channel).notes]
    return [*dict.fromkeys(found)]


@lru_cache(maxsize=16)
def _read(path: Path, _version: int, columns: str | None, step_ms: float | None) -> Trace:
    if not columns and (kind := logs.kind_of(path)):
        from . import recorded  # it needs numpy, and a router starts sooner without

        recording = logs.read(path, kind, interval_s=step_ms / 1000 if step_ms else None)
        parse = partial(recorded.as_trace, recording)
    else:
        parse = partial(files.parse, read_text(path), columns, step_ms)
    try:
        return parse()
    except BadSetting:
        raise
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
