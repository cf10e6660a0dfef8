"""The entries of a run or a comparison: each checked, and each at a fair key-frame interval."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.settings.layers import changed, given, with_one_queue
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS, SCHEMES
from ...common.wire import messages
from ...receiver.core import Receiver
from ...sender.source import Source, open_source
from ...sender.stream import Stream
from .. import rivals
from ..batch.run import stream_name
from ..drive import deadline
from ..loading import variant
from . import key_interval
from .key_interval import Better

_CLIP_SCHEMES = ("plain", "mdc-amhc", "mdc-ecdh", "nack", "auto")
_STILL_SCHEMES = ("bilinear", "ecdh", "qim", "digest")


class Entry(NamedTuple):
    """One scheme, ready to stream."""

    asked: Scenario  # before the sender filled in the keys that were left open
    scenario: Scenario  # settled
    source: Source
    stream: Stream | None  # None for another program
    better_gop: Better | None = None  # what a trial found; it is used unless sender.gop is given


def plan(scenario: Scenario, schemes: Sequence[str] | None, *, live: bool) -> dict[str, Entry]:
    """Return the entries by label, all checked before the first starts.

    With no `schemes` it is the scenario's own. An empty list stands for a few that suit the source.
    """
    if isinstance(schemes, str):
        raise BadInput('name the schemes in a list, such as ["plain", "mdc-amhc"]')
    if schemes is not None and not schemes:
        schemes = _STILL_SCHEMES if open_source(scenario).format.still else _CLIP_SCHEMES
    names = schemes or [scenario.scheme]
    has_rival = any(variant(scenario, name)[1].scheme in RIVALS for name in names)
    if has_rival and scenario.receiver.decode_ms is None:  # then all keep to its deadline
        scenario = changed(scenario, {"receiver.decode_ms": deadline.DECODE_MS})
    planned = dict[str, Entry]()
    for name in names:
        label, asked = variant(scenario, name)
        if has_rival:
            asked = with_one_queue(asked)
        if label in planned and planned[label].scenario.scheme != name:
            raise BadInput(f"two of the entries would be called {label}; rename one")
        planned[label] = prepared(asked, live=live)
    if len({entry.scenario.sender.preset for entry in planned.values()}) > 1:
        raise BadInput(
            "sender.preset must be the same for every scheme of a comparison; "
            "to compare presets, use sweep --vary sender.preset=A,B"
        )
    return planned


def prepared(asked: Scenario, *, live: bool) -> Entry:
    if asked.scheme in RIVALS:
        source = open_source(asked)
        return Entry(asked, rivals.settle(asked, source, live=live), source, None)
    stream = Stream(asked)
    receiver = Receiver(stream.scenario)
    receiver.receive(0, messages.pack(stream.session))
    if receiver.transport.refusal:
        raise BadInput(receiver.transport.refusal)
    return Entry(asked, stream.scenario, stream.source, stream)


def with_fair_key_intervals(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """Give each stream with no key-frame interval of its own the best that a short trial finds.

    The baseline is tried first. If the scenario's interval suits it, it suits this clip and
    channel, and the others keep it too. Entries that send the same stream go on sharing it.
    """
    streams: dict[str, list[str]] = {}
    for name in sorted(entries, key=lambda name: name != "plain"):
        entry = entries[name]
        streams.setdefault((entry.stream and stream_name(entry.asked)) or name, []).append(name)
    fair = dict(entries)
    if len(streams) < 2:
        return fair
    for names in streams.values():
        first = entries[names[0]]
        if not _takes_the_scenarios_interval(first):
            continue
        better = key_interval.better(first.asked, first.source)
        if better is not None:
            for name in names:
                fair[name] = _at_interval(entries[name], better.gop)._replace(better_gop=better)
        elif fair == entries:  # this was the first trial, and the scenario's interval suits it
            break
        if "sender.gop" in given(first.asked):  # the user's choice stands for all
            break
    return fair


def _at_interval(entry: Entry, gop: int) -> Entry:
    """Return the entry with a key frame every `gop` frames, unless the user set an interval."""
    if "sender.gop" in given(entry.asked):
        return entry
    return prepared(changed(entry.asked, {"sender.default_gop": gop}), live=True)


def _takes_the_scenarios_interval(entry: Entry) -> bool:
    if entry.stream is None or entry.scenario.sender.auto:
        return False
    return "sender.gop" not in SCHEMES[entry.scenario.scheme].preset
