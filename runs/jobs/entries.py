"""The entries of a run or a comparison: each checked, and each at a fair key-frame interval."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.settings import own_schemes
from ...common.settings.layers import changed, given, with_one_queue
from ...common.settings.links import links_of, links_used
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
from . import key_interval, one_reference, usual_schemes
from .key_interval import Better


class Entry(NamedTuple):
    """One scheme, ready to stream."""

    asked: Scenario  # before the sender filled in the keys that were left open
    scenario: Scenario  # settled
    source: Source
    stream: Stream | None  # None for another program
    better_gop: Better | None = None  # what a trial found; it is used unless sender.gop is given
    together_in: str | None = None  # for one link alone, the label of the entry that has them all


def plan(
    scenario: Scenario, schemes: Sequence[str] | None, *, live: bool, each_link: bool = False
) -> dict[str, Entry]:
    """Return the entries by label, all checked before the first starts.

    With no `schemes` it is the scenario's own. An empty list stands for a few that suit the source.
    With `each_link`, the scheme that uses the most links also runs on each of them alone.
    """
    if isinstance(schemes, str):
        raise BadInput('name the schemes in a list, such as ["plain", "mdc-amhc"]')
    if each_link and len(links_of(scenario)) < 2:
        raise BadInput("--each-link needs two links or more; give --link NAME=SCENARIO for each")
    if schemes is not None and not schemes:
        schemes = usual_schemes.on(scenario, each_link=each_link)
    names = schemes or [scenario.scheme]

    def asked_by(name: str) -> tuple[str, Scenario]:
        return variant(scenario, name) if schemes else (own_schemes.name_of(scenario), scenario)

    has_rival = any(asked_by(name)[1].scheme in RIVALS for name in names)
    if has_rival and scenario.receiver.decode_ms is None:  # then all keep to its deadline
        scenario = changed(scenario, {"receiver.decode_ms": deadline.DECODE_MS})
    by_label = dict[str, Scenario]()
    for name in names:
        label, asked = asked_by(name)
        if label in by_label and by_label[label].scheme != name:
            raise BadInput(f"two of the entries would be called {label}; rename one")
        by_label[label] = with_one_queue(asked) if has_rival else asked
    by_label = one_reference.for_all(by_label)
    planned = {label: prepared(asked, live=live) for label, asked in by_label.items()}
    if each_link:
        planned |= _each_link_alone(planned, live=live)
    if len({entry.scenario.sender.preset for entry in planned.values()}) > 1:
        raise BadInput(
            "sender.preset must be the same for every scheme of a comparison; "
            "to compare presets, use sweep --vary sender.preset=A,B"
        )
    return planned


def _each_link_alone(planned: Mapping[str, Entry], *, live: bool) -> dict[str, Entry]:
    together = max(planned, key=lambda label: len(links_used(planned[label].scenario)))
    entry, alone = planned[together], {}
    if len(links := links_used(entry.scenario)) < 2:
        raise BadInput(
            "--each-link needs a scheme that uses several links, such as auto or plain+duplicate"
        )
    for link in links:
        if (label := f"{link.name}-alone") in planned:
            raise BadInput(f"two of the entries would be called {label}; rename one")
        asked = changed(entry.asked, {"sender.links": link.name, "rival.weights": None})
        alone[label] = prepared(asked, live=live)._replace(together_in=together)
    return alone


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
    Schemes that use several links in different ways meet different losses, so each gets a trial.
    """
    streams: dict[str, list[str]] = {}
    for name in sorted(entries, key=lambda name: name != "plain"):
        entry = entries[name]
        streams.setdefault((entry.stream and stream_name(entry.asked)) or name, []).append(name)
    fair = dict(entries)
    if len(streams) < 2:
        return fair
    is_bonded = any(len(links_used(entry.scenario)) > 1 for entry in entries.values())
    for names in streams.values():
        first = entries[names[0]]
        if not _takes_the_scenarios_interval(first):
            continue
        better = key_interval.better(first.asked, first.source)
        if better is not None:
            for name in names:
                fair[name] = _at_interval(entries[name], better.gop)._replace(better_gop=better)
        elif fair == entries and not is_bonded:  # the first trial found the scenario's interval
            break
        if "sender.gop" in given(first.asked):  # the user's choice stands for all
            break
    return fair


def _at_interval(entry: Entry, gop: int) -> Entry:
    """Return the entry with a key frame every `gop` frames, unless the user set an interval."""
    if "sender.gop" in given(entry.asked):
        return entry
    again = prepared(changed(entry.asked, {"sender.default_gop": gop}), live=True)
    return again._replace(together_in=entry.together_in)


def _takes_the_scenarios_interval(entry: Entry) -> bool:
    if entry.stream is None or entry.scenario.sender.auto:
        return False
    return "sender.gop" not in SCHEMES[entry.scenario.scheme].preset
