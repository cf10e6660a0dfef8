"""From dotted keys to a scenario.

A scenario is resolved from three layers: the defaults, the scheme's preset, and the keys that the
user gave. It remembers the last, so changing the scheme swaps the preset and nothing else.
"""

import json
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import BadSetting, one_of
from ..passwords import hide_in_value
from . import link_keys, part_keys
from .channel import ChannelSettings
from .keys import legal_values
from .link_keys import DIRECTIONS
from .scenario import KEYS, Scenario, SenderSettings
from .schemes import NOT_LISTENING, RIVALS, SCHEMES

# Each key on the left says in another way what the keys on the right say.
_ALTERNATIVES = {
    "sender.qp": ("sender.wire_kbps",),
    "channel.blocks": ("channel.loss",),
    "channel.ber": ("channel.snr_db",),
    "channel.trace": ("channel.rate_kbps",),
    "channel.queue_ms": ("channel.queue_packets",),
    "channel.queue_bytes": ("channel.queue_packets", "channel.queue_ms"),
    "channel.netem_limit": ("channel.queue_packets", "channel.queue_ms", "channel.queue_bytes"),
    "channel.burst_ms": ("channel.burst",),
    "channel.good_to_bad": ("channel.loss", "channel.burst"),
    "channel.bad_to_good": ("channel.loss", "channel.burst"),
}
# A link reads the first of these that is set.
_QUEUE_KEYS = ("netem_limit", "queue_bytes", "queue_ms", "queue_packets")

# Only one of these can be true: a picture that waits for its packets has nothing to repair.
_FREEZE, _LATE_REPAIR = "receiver.freeze", "receiver.late_repair"

# Unless it is given or preset, each key on the left takes the value of the one on the right.
FOLLOWS = {"sender.gop": "sender.default_gop", "reply.delay_ms": "channel.delay_ms"}

# With no channel.model, the first of these keys that is given picks it, and must suit the others.
_MODEL_IMPLIED_BY = {
    "pattern": "pattern",
    "burst_ms": "outage",
    "burst": "gilbert",
    "good_to_bad": "gilbert",
    "bad_to_good": "gilbert",
    "p13": "state",
    "loss_sd": "gaussian",
    "blocks": "count",
    "loss": "bernoulli",
    "ber": "bsc",
    "snr_db": "rayleigh",
}

# Which of those keys each model reads. Bit errors join any model, and a plug-in may read any key.
_READ_BY = {
    "pattern": {"pattern"},
    "gilbert": {"loss", "burst", "good_to_bad", "bad_to_good"},
    "outage": {"loss", "burst_ms"},
    "state": {"p13"},
    "gaussian": {"loss", "loss_sd"},
    "count": {"loss", "blocks"},
    "region": {"loss", "blocks"},
    "bernoulli": {"loss"},
} | {model: set[str]() for model in ("none", "trace", "bsc", "rayleigh")}
_LOSS_KEYS = set[str]().union(*_READ_BY.values())

# The schedulers that go by no report of the receiver's.
_BLIND_SCHEDULERS = (None, "first", "descriptions", "alternate", "duplicate")

_BOOLEAN = TypeAdapter(bool)


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as dotted keys in lower case."""
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        key = prefix + str(name).strip().lower()
        inner = flatten(value, key + ".") if isinstance(value, Mapping) else {key: value}
        if not inner and key.startswith(link_keys.PREFIX) and key.count(".") == 1:
            inner = {f"{key}.{link_keys.DESCRIPTION}": ""}  # a link that has only the defaults
        if twice := inner.keys() & flat.keys():
            raise BadSetting(min(twice), "is given twice")
        flat |= inner
    return flat


def nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in keys.items():
        *outer, name = key.split(".")
        table = tables
        for each in outer:
            table = table.setdefault(each, {})
        table[name] = value
    return tables


@lru_cache(maxsize=16)  # every load of a scenario asks several times
def _exclusive(tables: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return the pairs of keys of which only one can take effect."""
    return [
        (key.replace("channel", table), other.replace("channel", table))
        for key, others in _ALTERNATIVES.items()
        for other in others
        for table in tables
    ]


def overlay(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """Put `upper` on top of `lower`. None unsets a key, and a key displaces its alternatives."""
    merged = dict(lower)
    tables = link_keys.tables_in(upper)
    for pair in _exclusive(tuple(tables)):
        for key, other in (pair, pair[::-1]):
            if upper.get(key) is not None and not _is_recording(other, lower):
                merged.pop(other, None)
    for key, other in ((_FREEZE, _LATE_REPAIR), (_LATE_REPAIR, _FREEZE)):
        if _is_true(upper.get(key)) and _is_true(lower.get(other)):
            del merged[other]
    for key in upper:
        _check_key(key)
    for table in tables:
        for key in _displaced_model(lower, upper, table):
            merged.pop(key, None)
        if f"{table}.good_to_bad" in lower.keys() - merged.keys():  # these mean nothing without it
            merged.pop(f"{table}.loss_when_good", None)
            merged.pop(f"{table}.loss_when_bad", None)
    merged = part_keys.with_parameters(merged | dict(upper))
    kept = {key: value for key, value in merged.items() if value is not None}
    return link_keys.in_order(kept, link_keys.names_in([*lower, *upper]))


def stacked(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """Join two layers into one, as `overlay` does, which still unsets the keys that they unset."""
    unset = (key for key, value in {**lower, **upper}.items() if value is None)
    stated = {key: value for key, value in lower.items() if value is not None}
    return dict.fromkeys(unset) | overlay(stated, upper)


def asks_about_priorities(values: Mapping[str, Any], table: str) -> bool:
    """Whether these keys say if a direction has priorities, or rank packets for them."""
    ranks = str(values.get(f"{table}.classify") or "none").strip().lower() != "none"
    return ranks or values.get(f"{table}.priorities") is not None


def with_one_queue(scenario: Scenario) -> Scenario:
    """Return the scenario without priorities, in each direction where it does not ask for them.

    Only our packets carry a priority, so this puts them on equal terms with another program's.
    """
    tables = (table for table in DIRECTIONS if not asks_about_priorities(scenario._given, table))
    equal = changed(scenario, {f"{table}.priorities": False for table in tables})
    equal._file = scenario._file
    return equal


def without_idle_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return these dotted keys without those that another of them keeps from having any effect.

    `resolve` refuses such pairs, and a list of all of a scenario's keys, as in a report, has them.
    """
    kept = dict(values)
    for table in link_keys.tables_in(values):
        keys = [f"{table}.{name}" for name in _QUEUE_KEYS]
        stated = [key for key in keys if kept.get(key) is not None]
        for key in stated[1:]:
            del kept[key]
    if _is_true(kept.get(_FREEZE)) and _is_true(kept.get(_LATE_REPAIR)):
        del kept[_LATE_REPAIR]
    return kept


def _is_true(value: Any) -> bool:
    """Whether a key's value, which may still be text from the command line, means true."""
    try:
        return _BOOLEAN.validate_python(value)
    except ValidationError:
        return False


def _is_recording(key: str, values: Mapping[str, Any]) -> bool:
    """Whether this key names a trace from `measure`. A rate replaces only the rate of such a trace,
    which keeps its delays and losses."""
    return key.endswith(".trace") and _is_true(values.get(f"{key}_recorded"))


def _displaced_model(lower: Mapping[str, Any], upper: Mapping[str, Any], table: str) -> list[str]:
    """List the lower keys to drop when an upper loss key, which their model would ignore, brings
    its own."""
    asked = {key for key in _LOSS_KEYS if upper.get(f"{table}.{key}") is not None}
    below = str(lower.get(f"{table}.model") or _implied_model(lower, table)).strip().lower()
    if upper.get(f"{table}.model") is not None or asked <= _READ_BY.get(below, asked):
        return []
    unread = _LOSS_KEYS - _READ_BY[_implied_model(upper, table)]
    return [f"{table}.{key}" for key in ("model", *unread)]


def _implied_model(values: Mapping[str, Any], table: str) -> str:
    picked = (m for key, m in _MODEL_IMPLIED_BY.items() if values.get(f"{table}.{key}") is not None)
    return next(picked, "none")


def given(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that the user gave, as opposed to defaults and the scheme's preset."""
    return dict(scenario._given)


def changed(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    new = resolve(overlay(given(scenario), values))
    new._schemes = scenario._schemes.after_setting(values)
    return new


def channel_timeline(scenario: Scenario, table: str) -> list[tuple[float, ChannelSettings]]:
    """Return the channel from each change on, with the change's time in seconds."""
    steps, last_s = [], 0.0
    lasting = {f"{table}.priorities": getattr(scenario, table).priorities}
    for number, change in enumerate(getattr(scenario, table).timeline, start=1):
        values = flatten(change, f"{table}.")
        at_s = values.pop(f"{table}.at_s", None)
        try:
            if type(at_s) not in (int, float) or not last_s <= at_s:
                raise BadSetting("at_s", f"must be a time in seconds, {last_s:g} or later")
            for key in values.keys() & {f"{table}.paths", f"{table}.timeline"}:
                raise BadSetting(key, "cannot change in mid-run")
            scenario = changed(scenario, lasting | values)
            lasting = {}
        except BadSetting as error:
            raise BadSetting(f"{table}.timeline", f"change {number}: {error}") from None
        steps.append((last_s := float(at_s), getattr(scenario, table)))
    return steps


def link_names(values: Mapping[str, Any], paths: int) -> list[str]:
    """Return the names of all links. Those that `channel.paths` asks for are numbered from 1."""
    return link_keys.names_in(values) or [str(number + 1) for number in range(paths)]


def on_link(values: Mapping[str, Any], name: str) -> Scenario:
    """Build the scenario that has only this link, as its `channel` and `reply`."""
    common = {
        key: value
        for key, value in values.items()
        if not key.startswith(link_keys.PREFIX) and key not in ("channel.paths", "sender.links")
    }
    with blaming_link(name):
        return resolve(overlay(common, link_keys.of_link(values, name)))


@contextmanager
def blaming_link(name: str | None) -> Generator[None]:
    """Turn an error about `[channel]` or `[reply]` into one about this link's table, if it has
    one."""
    try:
        yield
    except BadSetting as error:
        if name is None:
            raise
        key, problem = (link_keys.in_link(name, text) for text in (error.key, error.problem))
        raise BadSetting(key, problem) from None


def resolve(values: Mapping[str, Any]) -> Scenario:
    """Build the scenario that these dotted keys describe. Raises BadSetting."""
    _check_conflicts(values)
    scheme = str(values.get("scheme", "plain")).strip().lower()
    if scheme not in (known := SCHEMES | RIVALS):
        keys = "sender.codec, sender.congestion, sender.scheduler or rival.codec"
        joined = f"only --schemes takes a +, so set {keys} beside it"
        way_out = joined if "+" in scheme else one_of(scheme, known)
        raise BadSetting("scheme", f'= "{scheme}" is unknown; {way_out}')
    implied: dict[str, Any] = {
        f"{table}.model": _implied_model(values, table) for table in DIRECTIONS
    }
    for key, source in FOLLOWS.items():
        implied |= {key: values[source]} if source in values else {}
    flat = implied | overlay(known[scheme].preset, values)
    part_keys.check_folded(flat)
    try:
        scenario = Scenario.model_validate(nested(flat))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"][:2]))
        key = key if key in values else FOLLOWS.get(key, key)
        written = json.dumps(hide_in_value(key, flat[key]), default=str, ensure_ascii=False)
        problem = f"= {written} is not allowed; use {legal_values(KEYS[key])}"
        raise BadSetting(key, problem) from None
    if scenario.mark.carries == "previous" and scenario.sender.descriptions == 1:
        raise BadSetting(
            "mark.carries", '= "previous" needs two descriptions; use "self", or an mdc scheme'
        )
    if scenario.reply.both_ways:
        raise BadSetting("reply.both_ways", "is not allowed; use channel.both_ways")
    if scheme == "auto" and not scenario.sender.auto:  # it is left with parts that do not listen
        scenario = Scenario.model_validate(nested(flat | NOT_LISTENING | dict(values)))
    sender = scenario.sender
    if sender.congestion != "none" and (reason := _bars_congestion_control(sender)):
        if "sender.congestion" in values:
            raise BadSetting("sender.congestion", f"needs {reason}")
        sender = sender.model_copy(update={"congestion": "none"})  # the scheme's own gives way
        scenario = scenario.model_copy(update={"sender": sender})
    if sender.codes_blocks and sender.needs_prediction:
        raise BadSetting(
            "sender.codec",
            'must be "h264" for two descriptions, a side stream, retransmission, '
            "congestion control or auto",
        )
    for table in DIRECTIONS:
        channel: ChannelSettings = getattr(scenario, table)
        if (scheme in RIVALS or _is_real(channel)) and not asks_about_priorities(values, table):
            one_queue = channel.model_copy(update={"priorities": False})
            scenario = scenario.model_copy(update={table: one_queue})
    _check_links(scenario, values)
    scenario._given = dict(values)
    return scenario


def _check_links(scenario: Scenario, values: Mapping[str, Any]) -> None:
    sender = scenario.sender
    if scenario.links and scenario.channel.paths > 1:
        raise BadSetting("channel.paths", "and [links.NAME] tables cannot both be set; keep one")
    for name, table in scenario.links.items():
        _take_values(table, on_link(values, name))
    names = link_names(values, scenario.channel.paths)
    for name in sender.chosen_links:
        if name not in names:
            raise BadSetting("sender.links", f'names no link "{name}"; {one_of(name, names)}')
    if sender.scheduler == "descriptions" and sender.descriptions == 1:
        raise BadSetting("sender.scheduler", '= "descriptions" needs two; use an mdc scheme')
    has_reports = sender.resends or scenario.scheme in RIVALS  # a rival has its own way
    if sender.scheduler not in _BLIND_SCHEDULERS and not has_reports:
        raise BadSetting(
            "sender.scheduler",
            f'= "{sender.scheduler}" needs a sender that retransmits, such as nack or auto; '
            "without feedback, use alternate or duplicate",
        )


def _take_values(table: dict[str, Any], alone: Scenario) -> None:
    """Replace what was typed in a link's table, such as "5%", by the values that it means."""
    for stated, settings in ((table, alone.channel), (table.get("reply", {}), alone.reply)):
        stated.update({key: value for key, value in settings if key in stated})


def _is_real(channel: ChannelSettings) -> bool:
    """Whether a direction ever stands for a real link, which knows nothing of our priorities."""
    later = (flatten(step).get("trace") for step in channel.timeline)
    return bool(channel.trace or channel.netem_limit or any(later))


def _check_conflicts(values: Mapping[str, Any]) -> None:
    """Refuse two keys of which only one could take effect. `overlay` has settled those between
    layers, so any that are left were given together."""
    for key, other in sorted(_exclusive(DIRECTIONS)):
        # A trace may hold no rate. The router, which reads it, refuses one that does.
        if key in values and other in values and not key.endswith(".trace"):
            raise BadSetting(key, f"and {other} cannot both be set; keep one")
    if _is_true(values.get(_FREEZE)) and _is_true(values.get(_LATE_REPAIR)):
        raise BadSetting(_FREEZE, f"and {_LATE_REPAIR} cannot both be true; keep one")
    for table in DIRECTIONS:
        if values.get(f"{table}.model") is not None:
            continue  # the user has said which of the keys count
        stated = [key for key in _MODEL_IMPLIED_BY if values.get(f"{table}.{key}") is not None]
        unread = _LOSS_KEYS - _READ_BY[_implied_model(values, table)]
        if other := next((key for key in stated if key in unread), None):
            raise BadSetting(
                f"{table}.{stated[0]}",
                f"and {table}.{other} belong to different loss models; keep one",
            )


def _bars_congestion_control(sender: SenderSettings) -> str | None:
    if sender.qp:
        return "a budget as its ceiling; use sender.wire_kbps in place of sender.qp"
    if sender.auto and not sender.feedback:
        return "auto to listen; leave sender.feedback true"
    return None


def _check_key(key: str) -> None:
    name, general = link_keys.split(key)
    if name is not None:
        if general in ("channel.paths", "reply.paths"):
            raise BadSetting(key, "is not allowed; give each link a table of its own")
        if general == "channel.":
            raise BadSetting(key, f"is a table; set a key in it, such as {key}.delay_ms")
        with blaming_link(name):
            return _check_key(general)
    if key in KEYS or part_keys.owner_of(key):
        return
    table = key.partition(".")[0]
    if table in ("link", "links"):
        raise BadSetting(key, "is not a scenario key; give each link a table, as in [links.NAME]")
    near = [known for known in KEYS if known.startswith(table + ".")]
    near = near or [known for known in KEYS if known.endswith("." + key)] or list(KEYS)
    raise BadSetting(key, f"is not a scenario key; {one_of(key, near)}")
