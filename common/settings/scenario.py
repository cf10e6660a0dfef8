"""Every scenario key, with its default and its legal values."""

from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field, PrivateAttr
from pydantic.fields import FieldInfo

from ..limits import MAX_SIDE
from ..wire.h264 import MAX_REFERENCES
from ..wire.rtp import RTX_BYTES, header_bytes
from .keys import (
    ANY_CASE,
    AS_NUMBER,
    FROM_TOML,
    Name,
    QpPattern,
    Ratio,
    Real,
    Section,
    Share,
    Size,
    Whole,
    qp_pattern,
    real,
    share,
    whole,
)
from .parts import DigestSettings, EcdhSettings, EdgeSettings, QimSettings

DEFAULT_BURST = 4.0  # packets, for the gilbert model
DEFAULT_BURST_MS = 50.0  # for the outage model
MIN_KBPS = 1  # these two are the range of a sender's rates
MAX_KBPS = 1_000_000

_Preset = Literal[
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"
]
PRESETS: tuple[str, ...] = get_args(_Preset)  # the fastest first
# Of the encoder's defaults and of the rules of `auto` and `drain`. Stored results name theirs.
REVISION = 3
TUNINGS = ("shipped", "no-wait", "flexfec", "pinned")  # of Chromium; the first stands alone
_TUNING = f"({'|'.join(TUNINGS[1:])})"


class SourceSettings(Section):
    path: str = "bikes"
    frames: Whole | None = whole(None, 1, 10_000_000)
    seconds: Real | None = real(None, 0.001, 1_000_000)
    size: Size | None = Field(
        default=None, description=f'a size such as "352x288", with sides from 2 to {MAX_SIDE}'
    )
    pixel_format: Name = "yuv420p"
    fps: Ratio | None = real(None, 0.1, 1000)
    reconnect_s: Real = real(10.0, 0, 3600)

    @property
    def width_and_height(self) -> tuple[int, int] | None:
        width, _, height = (self.size or "").partition("x")
        return (int(width), int(height)) if self.size else None


class SenderSettings(Section):
    codec: Name | None = None
    block: Annotated[Literal[8, 16, 32], AS_NUMBER] = 16
    descriptions: Whole = whole(1, 1, 2)
    wire_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    peak_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    qp: Whole | None = whole(None, 1, 51)
    gop: Whole = whole(30, 0, 1_000_000)
    default_gop: Whole | None = whole(None, 0, 1_000_000)
    preset: Annotated[Literal["auto", _Preset], ANY_CASE] = "auto"
    references: Whole | None = whole(None, 1, MAX_REFERENCES)
    qp_pattern: QpPattern | None = qp_pattern()
    refresh_frames: Whole | None = whole(None, 2, 10_000)
    player_headers: bool = False
    packet_bytes: Whole = whole(1200, 200, 65000)
    cut_bytes: Whole | None = whole(None, 200, 65000)
    slice_bytes: Whole | None = whole(None, 100, 100_000_000)
    alternate_paths: bool = False
    side_share: Share = Field(
        default=0.0, ge=0, le=0.5, description='a share from 0 to 0.5, or "10%"'
    )
    feedback: bool = False
    retransmit: bool = False
    congestion: Name = "none"
    causal: bool = True
    auto: bool = False
    revision: Whole = whole(REVISION, 2, REVISION)

    @property
    def listens(self) -> bool:
        return self.feedback or self.resends

    @property
    def resends(self) -> bool:
        """A congestion controller may probe with retransmissions."""
        return self.retransmit or self.congestion != "none"

    @property
    def speaks_rtcp(self) -> bool:
        """And codes each frame at its capture time."""
        return self.resends or (self.feedback and self.causal)

    @property
    def needs_h264(self) -> bool:
        asks = self.descriptions == 2 or self.side_share or self.auto or self.resends
        return self.codec == "h264" or bool(asks)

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
    burst_ms: Real | None = real(None, 1, 60_000)
    both_ways: bool = False
    drop_signalling: bool = False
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
    queue_ms: Real | None = real(None, 1, 60_000)
    queue_bytes: Whole | None = whole(None, 100, 1_000_000_000)
    bucket_bytes: Whole = whole(0, 0, 1_000_000_000)
    priorities: bool = True
    loss_first: bool = False
    cross_kbps: Real = real(0.0, 0, 100_000)
    tcp_flows: Whole = whole(0, 0, 16)
    delay_ms: Real = real(0.0, 0, 60_000)
    trace: str | None = None
    trace_columns: str | None = None
    trace_step_ms: Real | None = real(None, 0.001, 1e9)
    trace_offset_s: Real = real(0.0, 0, 1e6)
    trace_recorded: bool = False
    keep_order: bool = False
    jitter_ms: Real = real(0.0, 0, 60_000)
    jitter_law: Annotated[Literal["uniform", "normal"], ANY_CASE] = "uniform"
    reorder: Share = share(0.0)
    reorder_gap: Whole = whole(1, 1, 1_000_000)
    duplicate: Share = share(0.0)
    corrupt: Share = share(0.0)
    checksum: bool = False
    classify: Annotated[Literal["none", "dscp", "nal"], ANY_CASE] = "none"
    paths: Whole = whole(1, 1, 2)
    spare_frames: Whole = whole(0, 0, 10_000_000)
    timeline: Annotated[list[dict[str, Any]], FROM_TOML] = Field(
        default=[], description='a list of changes, such as [{at_s = 3, loss = "100%"}]'
    )


class ReceiverSettings(Section):
    delay_ms: Real = real(150.0, 0, 60_000)
    decode_ms: Real | None = real(None, 0, 60_000)
    conceal: Name = "ffmpeg"
    interpolator: Name = "obmc"
    blend: Annotated[Literal["none", "constant", "adaptive", "pixel"], ANY_CASE] = "none"
    blend_frames: Whole = whole(5, 0, 200)
    h1: Share = share(0.8)
    decay: Real = real(0.2, 0.001, 10)
    late_repair: bool = False
    freeze: bool = False
    nack: Annotated[Literal["webrtc", "eager"], ANY_CASE] = "webrtc"
    use_mark: bool = True
    fill: Name | None = None
    detect: Name = "none"


def _arguments() -> Any:
    legal = 'a list of arguments in quotes, such as ["ffmpeg", "-i", "{clip}"]; no shell is used'
    return Field(default=None, min_length=1, description=legal)


class RivalSettings(Section):
    codec: Annotated[Literal["h264", "vp8", "vp9", "av1"], ANY_CASE] = "h264"
    tuning: Name | None = Field(
        default=None,
        pattern=rf"^(shipped|{_TUNING}(\+{_TUNING})*)$",
        description='"shipped", or any of no-wait, flexfec and pinned, joined by +',
    )
    gop: Whole | None = whole(None, 0, 1_000_000)
    kbps: Real | None = real(None, 10, 1_000_000)
    settle_s: Real | None = real(None, 0, 600)
    options: str | None = Field(
        default=None, pattern=r"^\S*$", description='URL options such as "a=1&b=2", with no spaces'
    )
    send: Annotated[list[str] | None, FROM_TOML] = _arguments()
    receive: Annotated[list[str] | None, FROM_TOML] = _arguments()
    version: Annotated[list[str] | None, FROM_TOML] = _arguments()
    output: Name = Field(
        default="y4m", pattern=r"^[a-z0-9]{1,8}$", description='a file ending, such as "mkv"'
    )
    folder: str | None = None


class Framing(NamedTuple):
    """What a watermark or a block codec knows of its stream, beside its own table."""

    codec: str | None
    block_side: int
    packet_bytes: int
    header_bytes: int
    key: str

    @property
    def payload_bytes(self) -> int:
        return self.packet_bytes - self.header_bytes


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
    rival: RivalSettings = RivalSettings()

    _given: dict[str, Any] = PrivateAttr(default_factory=dict)


def framing_of(scenario: Scenario) -> Framing:
    sender, header = scenario.sender, header_bytes(scenario.parity.code)
    header += RTX_BYTES * sender.resends  # so that a retransmission fits too
    return Framing(sender.codec, sender.block_side, sender.packet_bytes, header, scenario.mark.key)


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
