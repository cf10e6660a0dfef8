"""Every scenario key, with its default and its legal values.

A scenario is resolved from three layers: these defaults, the scheme's preset, and the keys that
the user gave. It remembers the last, so changing the scheme swaps the preset and nothing else.
"""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, ValidationError
from pydantic.fields import FieldInfo

from .codecs.edge.settings import EdgeSettings
from .errors import BadSetting, one_of
from .keys import (
    ANY_CASE,
    AS_NUMBER,
    FROM_TOML,
    MAX_SIDE,
    Name,
    Ratio,
    Real,
    Section,
    Share,
    Size,
    Whole,
    legal_values,
    real,
    share,
    whole,
)
from .marks.digest.settings import DigestSettings
from .marks.ecdh.settings import EcdhSettings
from .marks.qim.settings import QimSettings
from .schemes import SCHEMES

# Each key on the left says in another way what the keys on the right say.
_ALTERNATIVES = {
    "sender.qp": ("sender.wire_kbps",),
    "channel.blocks": ("channel.loss",),
    "channel.ber": ("channel.snr_db",),
    "channel.trace": ("channel.rate_kbps",),
    "channel.good_to_bad": ("channel.loss", "channel.burst"),
    "channel.bad_to_good": ("channel.loss", "channel.burst"),
}
_DIRECTIONS = ("channel", "reply")  # two tables with the same keys
_RIVALS = {
    (key.replace("channel", table), other.replace("channel", table))
    for key, others in _ALTERNATIVES.items()
    for other in others
    for table in _DIRECTIONS
}

# With no channel.model, the first of these keys that is given picks it.
_MODEL_IMPLIED_BY = {
    "pattern": "pattern",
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

# What a receiver must know of the sender's scenario to read its stream: keys, and whole tables.
_ANNOUNCED = (
    "scheme",
    "sender.codec",
    "sender.block",
    "sender.descriptions",
    "sender.feedback",
    "parity.code",
    "parity.window_ms",
    "parity.symbol_bytes",
    "mark.kind",
    "mark.carries",
    "ecdh.",
    "qim.",
    "digest.",
    "edge.",
)


class SourceSettings(Section):
    path: str = "bikes"
    frames: Whole | None = whole(None, 1, 10_000_000)
    size: Size | None = Field(
        default=None, description=f'a size such as "352x288", with sides from 2 to {MAX_SIDE}'
    )
    pixel_format: Name = "yuv420p"
    fps: Ratio | None = real(None, 0.1, 1000)

    @property
    def width_and_height(self) -> tuple[int, int] | None:
        width, _, height = (self.size or "").partition("x")
        return (int(width), int(height)) if self.size else None


class SenderSettings(Section):
    codec: Name | None = None
    block: Annotated[Literal[8, 16, 32], AS_NUMBER] = 16
    descriptions: Whole = whole(1, 1, 2)
    wire_kbps: Real | None = real(None, 1, 1_000_000)
    peak_kbps: Real | None = real(None, 1, 1_000_000)
    qp: Whole | None = whole(None, 1, 51)
    gop: Whole = whole(30, 0, 1_000_000)
    refresh_frames: Whole | None = whole(None, 2, 10_000)
    packet_bytes: Whole = whole(1200, 200, 65000)
    cut_bytes: Whole | None = whole(None, 200, 65000)
    slice_bytes: Whole | None = whole(None, 100, 100_000_000)
    alternate_paths: bool = False
    side_share: Share = Field(
        default=0.0, ge=0, le=0.5, description='a share from 0 to 0.5, or "10%"'
    )
    feedback: bool = False
    auto: bool = False

    @property
    def needs_h264(self) -> bool:
        return self.codec == "h264" or self.descriptions == 2 or bool(self.side_share) or self.auto

    @property
    def usual_packet_bytes(self) -> int:
        return min(self.cut_bytes or self.packet_bytes, self.packet_bytes)

    @property
    def block_side(self) -> int:
        """Of the blocks that packet labels count."""
        return {"raw": self.block, "tcode": 8, "huffman": 8}.get(self.codec or "raw", 16)


class ParitySettings(Section):
    code: Annotated[Literal["none", "rs", "sliding"], ANY_CASE] = "none"
    share: Share | None = Field(
        default=None, ge=0, le=0.8, description='a share from 0 to 0.8, or "25%"'
    )
    block_frames: Whole | None = whole(None, 1, 100)
    key_weight: Real = real(2.0, 1, 10)
    window_ms: Real = real(2000.0, 1, 10_000)
    symbol_bytes: Whole | None = Field(
        default=None, ge=16, le=4096, multiple_of=8, description="a multiple of 8 from 16 to 4096"
    )


class MarkSettings(Section):
    kind: Name = "none"
    key: str = "framemend"
    frames: Annotated[Literal["all", "key"], ANY_CASE] = "all"
    every: Whole | None = whole(None, 1, 1_000_000)
    carries: Annotated[Literal["self", "previous", "next"], ANY_CASE] = "self"


class ChannelSettings(Section):
    model: Name = "none"
    loss: Share | None = share(None)
    burst: Real | None = real(None, 1, 1_000_000)
    loss_sd: Share | None = share(None)
    interval_packets: Whole = whole(100, 1, 1_000_000)
    good_to_bad: Share | None = share(None)
    bad_to_good: Share | None = share(None)
    loss_when_good: Share = share(0.0)
    loss_when_bad: Share = share(1.0)
    p13: Share | None = share(None)
    p31: Share | None = share(None)
    p32: Share = share(0.0)
    p23: Share = share(1.0)
    p14: Share = share(0.0)
    pattern_lost: Whole = whole(1, 0, 1)
    pattern: str | None = None
    pattern_offset: Whole = whole(0, 0, 1_000_000_000)
    blocks: Whole | None = whole(None, 0, 1 << 20)
    ber: Share | None = share(None)
    snr_db: Real | None = real(None, -30, 100)
    branches: Whole = whole(16, 1, 1024)
    rate_kbps: Real | None = real(None, 1, 100_000_000)
    queue_packets: Whole = whole(50, 1, 1_000_000)
    delay_ms: Real = real(0.0, 0, 60_000)
    trace: str | None = None
    jitter_ms: Real = real(0.0, 0, 60_000)
    jitter_law: Annotated[Literal["uniform", "normal"], ANY_CASE] = "uniform"
    reorder: Share = share(0.0)
    reorder_gap: Whole = whole(1, 1, 1_000_000)
    duplicate: Share = share(0.0)
    corrupt: Share = share(0.0)
    classify: Annotated[Literal["none", "dscp", "nal"], ANY_CASE] = "none"
    paths: Whole = whole(1, 1, 2)
    spare_frames: Whole = whole(0, 0, 10_000_000)
    timeline: Annotated[list[dict[str, Any]], FROM_TOML] = Field(
        default=[], description='a list of changes, such as [{at_s = 3, loss = "100%"}]'
    )


class ReceiverSettings(Section):
    delay_ms: Real = real(150.0, 0, 60_000)
    conceal: Name = "ffmpeg"
    interpolator: Name = "obmc"
    blend: Annotated[Literal["none", "constant", "adaptive", "pixel"], ANY_CASE] = "none"
    blend_frames: Whole = whole(5, 0, 200)
    h1: Share = share(0.8)
    decay: Real = real(0.2, 0.001, 10)
    late_repair: bool = False
    use_mark: bool = True
    fill: Name | None = None
    detect: Name = "none"


class Scenario(Section):
    """Every setting of one run. Read its keys as attributes: ``scenario.channel.loss``."""

    description: str = ""
    seed: Whole = whole(1, 0, 2**63 - 1)
    scheme: Name = "plain"
    source: SourceSettings = SourceSettings()
    sender: SenderSettings = SenderSettings()
    parity: ParitySettings = ParitySettings()
    mark: MarkSettings = MarkSettings()
    ecdh: EcdhSettings = EcdhSettings()
    qim: QimSettings = QimSettings()
    digest: DigestSettings = DigestSettings()
    edge: EdgeSettings = EdgeSettings()
    channel: ChannelSettings = ChannelSettings()
    reply: ChannelSettings = ChannelSettings()
    receiver: ReceiverSettings = ReceiverSettings()

    _given: dict[str, Any] = PrivateAttr(default_factory=dict)


def _list_keys() -> dict[str, FieldInfo]:
    keys: dict[str, FieldInfo] = {}
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, Section):
            inner = type(field.default).model_fields
            keys |= {f"{name}.{key}": info for key, info in inner.items()}
        else:
            keys[name] = field
    return keys


KEYS = _list_keys()


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys in lower case."""
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        key = prefix + str(name).strip().lower()
        inner = flatten(value, key + ".") if isinstance(value, Mapping) else {key: value}
        if twice := inner.keys() & flat.keys():
            raise BadSetting(min(twice), "is given twice")
        flat |= inner
    return flat


def nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in keys.items():
        table, _, name = key.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[name] = value
    return tables


def overlay(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """`upper` on top of `lower`. None unsets a key, and a key displaces its alternatives."""
    merged = dict(lower)
    for pair in _RIVALS:
        for key, other in (pair, pair[::-1]):
            if upper.get(key) is not None:
                merged.pop(other, None)
    for key in upper:
        _check_key(key)
    return {key: value for key, value in (merged | dict(upper)).items() if value is not None}


def given(scenario: Scenario) -> dict[str, Any]:
    """The keys that the user gave, as opposed to defaults and the scheme's preset."""
    return dict(scenario._given)


def changed(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    return resolve(overlay(given(scenario), values))


def announced(scenario: Scenario) -> dict[str, Any]:
    """What the session message says of the sender's scenario. Defaults go without saying."""
    preset = flatten(resolve({"scheme": scenario.scheme}).model_dump())
    return {
        key: value
        for key, value in flatten(scenario.model_dump()).items()
        if key.startswith(_ANNOUNCED) and (key == "scheme" or value != preset[key])
    }


def adopt(own: Scenario, keys: Mapping[str, Any]) -> Scenario:
    """A receiver's scenario for the announced stream. If it names a scheme of its own, that
    decides how to conceal; how the stream is made is always the sender's to say."""
    theirs = resolve({key: value for key, value in keys.items() if key.startswith(_ANNOUNCED)})
    stream = {k: v for k, v in flatten(theirs.model_dump()).items() if k.startswith(_ANNOUNCED)}
    return changed(own, stream | {"scheme": given(own).get("scheme", theirs.scheme)})


def channel_timeline(scenario: Scenario, table: str) -> list[tuple[float, ChannelSettings]]:
    """The channel from each change on, with the change's time in seconds."""
    steps, last_s = [], 0.0
    for number, change in enumerate(getattr(scenario, table).timeline, start=1):
        values = flatten(change, f"{table}.")
        at_s = values.pop(f"{table}.at_s", None)
        try:
            if type(at_s) not in (int, float) or not last_s <= at_s:
                raise BadSetting("at_s", f"must be a time in seconds, {last_s:g} or later")
            for key in values.keys() & {f"{table}.paths", f"{table}.timeline"}:
                raise BadSetting(key, "cannot change in mid-run")
            if f"{table}.loss" in values and getattr(scenario, table).model in ("none", "pattern"):
                values = {f"{table}.model": "bernoulli"} | values
            scenario = changed(scenario, values)
        except BadSetting as error:
            raise BadSetting(f"{table}.timeline", f"change {number}: {error}") from None
        steps.append((last_s := float(at_s), getattr(scenario, table)))
    return steps


def resolve(values: Mapping[str, Any]) -> Scenario:
    """The scenario that these dotted keys describe. Raises BadSetting."""
    for key, other in sorted(_RIVALS):
        if key in values and other in values:
            raise BadSetting(key, f"and {other} cannot both be set; keep one")
    scheme = str(values.get("scheme", "plain")).strip().lower()
    if scheme not in SCHEMES:
        raise BadSetting("scheme", f'= "{scheme}" is unknown; {one_of(scheme, SCHEMES)}')
    implied = {
        f"{table}.model": model
        for table in _DIRECTIONS
        for key, model in reversed(_MODEL_IMPLIED_BY.items())
        if f"{table}.{key}" in values
    }
    flat = overlay(implied | SCHEMES[scheme].preset, values)
    try:
        scenario = Scenario.model_validate(nested(flat))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"][:2]))
        written = json.dumps(flat[key], default=str, ensure_ascii=False)
        problem = f"= {written} is not allowed; use {legal_values(KEYS[key])}"
        raise BadSetting(key, problem) from None
    if scenario.mark.carries == "previous" and scenario.sender.descriptions == 1:
        raise BadSetting(
            "mark.carries", '= "previous" needs two descriptions; use "self", or an mdc scheme'
        )
    sender = scenario.sender
    if sender.codec not in (None, "h264") and sender.needs_h264:
        raise BadSetting(
            "sender.codec", 'must be "h264" for two descriptions, a side stream or auto'
        )
    scenario._given = dict(values)
    return scenario


def _check_key(key: str) -> None:
    if key in KEYS:
        return
    table = key.partition(".")[0]
    near = [known for known in KEYS if known.startswith(table + ".")]
    near = near or [known for known in KEYS if known.endswith("." + key)] or list(KEYS)
    raise BadSetting(key, f"is not a scenario key; {one_of(key, near)}")
