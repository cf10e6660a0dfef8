"""Every scenario key, with its default and its legal values. The docstring under each key is its
entry in the manual, which `make docs` writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field, PrivateAttr
from pydantic.fields import FieldInfo

from ..limits import MAX_SIDE
from ..passwords import hide_in_value
from ..video_codecs import PASSTHROUGH, SENT_CODECS
from ..wire.h264 import MAX_REFERENCES
from ..wire.rtp import RTX_BYTES, header_bytes
from .channel import ChannelSettings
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
    named_or_own,
    qp_pattern,
    real,
    share,
    whole,
)
from .parts import DigestSettings, EcdhSettings, EdgeSettings, QimSettings
from .schemes import OwnSchemes

MIN_KBPS = 1  # these two are the range of a sender's rates
MAX_KBPS = 1_000_000
ONE_SLICE = 100_000_000  # a `sender.slice_bytes` that no frame reaches

_Preset = Literal[
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"
]
PRESETS: tuple[str, ...] = get_args(_Preset)  # the fastest first
BLENDS = ("none", "constant", "adaptive", "pixel")
TUNINGS = ("shipped", "no-wait", "flexfec", "pinned")  # of Chromium; the first stands alone
_TUNING = f"({'|'.join(TUNINGS[1:])})"


class SourceSettings(Section):
    """The `[source]` table: which pictures the sender reads."""

    path: str = "bikes"
    """A video, an image, a series of images, a sample's name, or a live source."""
    reference: str | None = None
    """For `passthrough`: the original video to score against. Unset: the stream's own loss-free
    pictures."""
    frames: Whole | None = whole(None, 1, 10_000_000)
    """Use the first N frames, counted after `source.fps`. Unset: all."""
    seconds: Real | None = real(None, 0.001, 1_000_000)
    """Cut the clip, or loop it, to last this long. `source.frames` still limits it."""
    size: Size | None = Field(
        default=None, description=f'a size such as "352x288", with sides from 2 to {MAX_SIDE}'
    )
    """Scale to this size. Unset: the source's own."""
    pixel_format: Name = "yuv420p"
    """The layout of a raw `.yuv` file, by FFmpeg's name."""
    fps: Ratio | None = real(None, 0.1, 1000)
    """Drop or repeat frames to reach this rate, such as `15` or `"30000/1001"`."""
    reconnect_s: Real = real(10.0, 0, 3600)
    """How long to try again when a camera or a served stream hangs up. 0 ends the run at once."""

    @property
    def width_and_height(self) -> tuple[int, int] | None:
        width, _, height = (self.size or "").partition("x")
        return (int(width), int(height)) if self.size else None


class SenderSettings(Section):
    """The `[sender]` table: how the pictures are coded, packetized and resent."""

    codec: Name | None = None
    """`h264`, `h265`, `av1`, `passthrough`, `raw`, `tcode` or `huffman`. Unset: `h264`, or `raw`
    for a still. Only the first three have a quantiser or a budget. `passthrough` sends the source's
    own H.264, H.265 or AV1 as it is."""
    lookahead_ms: Real | None = real(None, 0, 60_000)
    """How long the encoder may hold a frame, for B-frames and to plan ahead. It comes out of
    `receiver.delay_ms`. Unset: none below 600 ms of delay, 500 ms from 1 s, and from 1.5 s all but
    1 s. Schemes with concealment of their own have none."""
    block: Annotated[Literal[8, 16, 32], AS_NUMBER] = 16
    """For `raw`: the side of the one block in each packet."""
    descriptions: Whole = whole(1, 1, 2)
    """2 splits the even and the odd frames into two streams."""
    wire_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    """The budget in wire bytes. Unset: 0.2 bit a pixel, and at least 100. It is met within 3 % over
    4 s or more, or the report warns. Under congestion control it is a ceiling. For a still it only
    paces the packets."""
    peak_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    """The highest sending rate. Under a budget, each frame is sized to leave in time. Set it if the
    link is slow and the sender has no congestion controller."""
    qp: Whole | None = whole(None, 1, 51)
    """A fixed quantiser for all frames, in place of a budget. Higher is coarser."""
    gop: Whole = whole(30, 0, 1_000_000)
    """Source frames from one key frame to the next; 0 for the first only. Two descriptions have a
    key frame each."""
    default_gop: Whole | None = whole(None, 0, 1_000_000)
    """`sender.gop` for the schemes that have none of their own. `compare` replaces it where a short
    trial finds a clearly better interval."""
    preset: Annotated[Literal["auto", _Preset], ANY_CASE] = "auto"
    """x264's preset. The other encoders get one of their own that takes about as long. `auto` goes
    by the pixel rate. A comparison has one for all its schemes."""
    references: Whole | None = whole(None, 1, MAX_REFERENCES)
    """The earlier pictures that a frame may be predicted from. Unset: 3 up to 640x360 at 30 fps,
    then 1. Two descriptions, a watermark, the side stream and intra refresh always keep 1."""
    qp_pattern: QpPattern | None = qp_pattern()
    """What is added to the quantisers of successive frames. Unset: `cascade`, which is -4 1 0 1 -1
    1 0 1, and -2 on a key frame; with `sender.qp` or a watermark, `flat`. Under a budget it is
    flattened where most of the picture moves, the link has little to spare, key frames come once a
    period or more, or a sender that listens has under three frames of play-out delay."""
    refresh_frames: Whole | None = whole(None, 2, 10_000)
    """Intra refresh: a column of intra blocks crosses the picture in this many frames of a
    stream."""
    player_headers: bool = False
    """The stream states its aspect ratio and where a refresh begins, for stock players. `send` sets
    it, unless given `--needs-answer`."""
    packet_bytes: Whole = whole(1200, 200, 65000)
    """The largest media datagram."""
    cut_bytes: Whole | None = whole(None, 200, 65000)
    """A smaller size to aim for than `sender.packet_bytes`."""
    slice_bytes: Whole | None = whole(None, 100, ONE_SLICE)
    """The largest slice. Unset: one packet. A larger slice is fragmented."""
    alternate_paths: bool = False
    """The short way to say `sender.scheduler = "alternate"`."""
    scheduler: Name | None = None
    """Which link each packet takes: a scheduler's name, or `FILE.py:FUNCTION`. Unset: `soonest` for
    `auto`, or `alternate` if it has no feedback; `descriptions` for two descriptions; and else
    `first`."""
    links: Name | None = None
    """The links to use, by name and with spaces between them. Unset: all. The others keep their
    places, so each link has the same losses as it has beside them."""
    side_share: Share = Field(
        default=0.0, ge=0, le=0.5, description='a share from 0 to 0.5, or "10%"'
    )
    """The share of the bytes for a redundant half-size stream."""
    feedback: bool = False
    """The receiver reports back, and the sender adapts: `auto`, or a watermark on `raw`."""
    retransmit: bool = False
    """The sender answers requests for packets (NACK) and key frames (PLI). It keeps packets for the
    longest of 1 s, three round trips and the play-out delay, up to 10 s. It spends at most half the
    budget on them, and grants a key frame once in 300 ms or a round trip."""
    congestion: Name = "none"
    """The congestion controller: `none`, `drain`, `gcc` or `FILE.py:FUNCTION`. Its target stays
    between 30 kbit/s and the budget, and frames are skipped rather than coded coarser than QP
    46."""
    auto: bool = False
    """The sender chooses its protection. That overrides `sender.descriptions`, `sender.gop`, the
    packet and slice sizes, and the `parity` keys."""

    @property
    def listens(self) -> bool:
        """Whether the sender acts on RTCP, and so codes each frame at its capture time."""
        return self.feedback or self.resends

    @property
    def resends(self) -> bool:
        """Whether packets may be sent again: on request, or as a congestion controller's probes."""
        return self.retransmit or self.congestion != "none"

    @property
    def chosen_links(self) -> list[str]:
        """The names in `links`."""
        return (self.links or "").replace(",", " ").split()

    @property
    def codes_blocks(self) -> bool:
        """Whether the codec codes each frame by itself, in blocks."""
        return self.codec not in (None, PASSTHROUGH, *SENT_CODECS)

    @property
    def passes_through(self) -> bool:
        """Whether the source's video is sent as it was coded."""
        return self.codec == PASSTHROUGH

    @property
    def has_rate_control(self) -> bool:
        """Whether the codec, once it is settled, has a quantiser, a budget and key frames."""
        return self.codec in SENT_CODECS

    @property
    def needs_prediction(self) -> bool:
        """Whether it takes a codec that predicts between frames, even for a still."""
        asks = self.descriptions == 2 or self.side_share or self.auto or self.resends
        return self.has_rate_control or bool(asks)

    @property
    def usual_packet_bytes(self) -> int:
        return min(self.cut_bytes or self.packet_bytes, self.packet_bytes)

    @property
    def block_side(self) -> int:
        """The side in pixels of the blocks that the RTP header extension counts."""
        return {"raw": self.block, "tcode": 8, "huffman": 8}.get(self.codec or "raw", 16)


class ParitySettings(Section):
    """The `[parity]` table: the forward error correction that both ends use."""

    code: Annotated[Literal["none", "rs", "sliding"], ANY_CASE] = "none"
    """Forward error correction (FEC): Reed-Solomon blocks, or a sliding window."""
    share: Share | None = Field(
        default=None, ge=0, le=0.8, description='a share from 0 to 0.8, or "25%"'
    )
    """The redundancy, as a share of the wire bytes. Unset: loss + 0.3 √(loss × burst)."""
    block_frames: Whole | None = whole(None, 1, 100)
    """For `rs`: frames in a block. Unset: as the delay allows, at most 5. A key frame closes its
    block."""
    key_weight: Real = real(2.0, 1, 10)
    """For `rs`: what a key frame's redundancy is multiplied by. A watermarked frame gets its square
    root."""
    window_ms: Real = real(2000.0, 1, 10_000)
    """For `sliding`: how far back FEC reaches."""
    symbol_bytes: Whole | None = Field(
        default=None, ge=16, le=4096, multiple_of=8, description="a multiple of 8 from 16 to 4096"
    )
    """The code's symbol size. Unset: a 48th of a frame."""


class MarkSettings(Section):
    """The `[mark]` table: which watermark goes into which frames."""

    kind: Name = "none"
    """The watermark: `none`, `ecdh`, `ecsi`, `qim`, `digest` or `FILE.py:FUNCTION`. A receiver must
    be given the same function, since none is taken from the network."""
    key: str = "framemend"
    """A secret that both ends share. It is never sent. Reports and pages show `***` for it, so
    it must be given again to repeat a run."""
    frames: Annotated[Literal["all", "key"], ANY_CASE] = "all"
    """`key` watermarks key frames only."""
    every: Whole | None = whole(None, 1, 1_000_000)
    """Watermark every Nth of those. Unset: each, or under a budget as many as a third of it pays
    for. Those frames are then coded at QP 28 or finer."""
    carries: Annotated[Literal["self", "previous", "next"], ANY_CASE] = "self"
    """Whose payload a frame hides. `previous` needs two descriptions, and `next` costs a frame of
    play-out delay."""


class ReceiverSettings(Section):
    """The `[receiver]` table: how long packets are waited for, and how losses are concealed."""

    delay_ms: Real = real(150.0, 0, 60_000)
    """The play-out delay: how long packets are waited for, on top of the path's own delay. The
    encoder's look-ahead comes out of it. The sender spreads a frame's packets over at most a
    quarter of the rest, unless a controller paces them."""
    decode_ms: Real | None = real(None, 0, 60_000)
    """Live: the time for decoding after the play-out delay. A later picture is not scored, and the
    one before it is. Unset: 25 for another program and for all schemes compared with one, and else
    no limit."""
    conceal: Name = "ffmpeg"
    """A concealer, or `FILE.py:FUNCTION`. For a watermarked still outside H.264, `ffmpeg` means
    `bilinear`."""
    interpolator: Name = "obmc"
    """How two descriptions rebuild a frame: an interpolator, or `FILE.py:FUNCTION`. Of ours, only
    `obmc` is fast enough for most live runs."""
    blend: Annotated[Name, named_or_own(BLENDS)] = Field(
        default="none", description=f"one of: {', '.join(BLENDS)}, or FILE.py:FUNCTION"
    )
    """How the frames after a loss are blended with their interpolations: `constant` is CMHC,
    `adaptive` is AMHC, and `FILE.py:FUNCTION` is your own."""
    blend_frames: Whole = whole(5, 0, 200)
    """How many of a description's frames are blended after a loss: the paper's N."""
    h1: Share = share(0.8)
    """For `constant`: the decoded picture's weight."""
    decay: Real = real(0.2, 0.001, 10)
    """For `adaptive` and `pixel`: λ. In the kth frame the interpolation weighs λ / ((λ+1)^(k+1) -
    1)."""
    late_repair: bool = False
    """Decode again when a packet arrives after its frame was shown. Saved states take up to 96
    MB."""
    freeze: bool = False
    """Conceal nothing: hold the picture until a frame and all before it are whole. It takes the
    place of `receiver.late_repair`."""
    nack: Annotated[Literal["webrtc", "eager"], ANY_CASE] = "webrtc"
    """How to ask for packets: once a round trip and ten times at most, as libwebrtc does, or every
    10 to 20 ms."""
    use_mark: bool = True
    """False reads the watermark, but conceals without it."""
    fill: Name | None = None
    """How the watermark is used. Unset: the best way for its kind."""
    detect: Name = "none"
    """`impulse` finds the wrong pixels in blocks with bit errors."""


def _arguments() -> Any:
    legal = 'a list of arguments in quotes, such as ["ffmpeg", "-i", "{clip}"]; no shell is used'
    return Field(default=None, min_length=1, description=legal)


class RivalSettings(Section):
    """The `[rival]` table: how another program is run in place of our sender and receiver."""

    codec: Annotated[Literal["h264", "vp8", "vp9", "av1"], ANY_CASE] = "h264"
    """Chromium's codec."""
    tuning: Name | None = Field(
        default=None,
        pattern=rf"^(shipped|{_TUNING}(\+{_TUNING})*)$",
        description='"shipped", or any of no-wait, flexfec and pinned, joined by +',
    )
    """Chromium's settings. Unset: searched for, or with `rival.kbps` the likeliest."""
    gop: Whole | None = whole(None, 0, 1_000_000)
    """The key-frame interval; 0 for the first only. Unset: searched for."""
    kbps: Real | None = real(None, 10, 1_000_000)
    """The encoder's rate, whatever that comes to on the wire. Unset: searched for."""
    settle_s: Real | None = real(None, 0, 600)
    """How long it sends before the clip. Unset: 6 for Chromium, 1.5 for SRT and RIST, and 2 for
    your own."""
    options: str | None = Field(
        default=None, pattern=r"^\S*$", description='URL options such as "a=1&b=2", with no spaces'
    )
    """More URL options for both ends of `srt` or `rist`. With `payloadsize`, the stream is cut to
    that size. Unset: searched for."""
    weights: Name | None = Field(
        default=None,
        pattern=r"^[\w-]+=[0-9]{1,3}([ ,]+[\w-]+=[0-9]{1,3})*$",
        description='links with weights from 0 to 999, such as "att=2 sat=1"',
    )
    """How `rist` shares its packets among several links. One of weight 0 gets a copy of every
    packet, and one that is not named is left out. Unset: searched for."""
    send: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """Your own sender. In a file it implies `scheme = "program"`."""
    receive: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """Your own receiver."""
    version: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """A command that prints its version."""
    output: Name = Field(
        default="y4m", pattern=r"^[a-z0-9]{1,8}$", description='a file ending, such as "mkv"'
    )
    """The ending of the file that your receiver writes."""
    folder: str | None = None
    """Where those commands run. Unset: the scenario file's folder."""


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
    """A note for readers."""
    seed: Whole = whole(1, 0, 2**63 - 1)
    """The seed of every random choice."""
    scheme: Name = "plain"
    """A preset of the other keys, one of your own from `[schemes.NAME]`, or another program to
    run."""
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
    links: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """What each `[links.NAME]` table states. `links.links_of` gives each link's whole settings."""
    receiver: ReceiverSettings = ReceiverSettings()
    rival: RivalSettings = RivalSettings()

    _given: dict[str, Any] = PrivateAttr(default_factory=dict)
    _file: Path | None = PrivateAttr(default=None)  # that it was loaded from
    _schemes: OwnSchemes = PrivateAttr(default_factory=lambda: OwnSchemes({}, None, {}))

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Show it without its secrets, as a report does."""
        for table, section in super().__repr_args__():
            if isinstance(section, Section):
                shown = {key: hide_in_value(f"{table}.{key}", value) for key, value in section}
                section = section.model_copy(update=shown)
            yield table, section


def framing_of(scenario: Scenario) -> Framing:
    sender, header = scenario.sender, header_bytes(scenario.parity.code)
    if sender.resends:
        header += RTX_BYTES  # so that a retransmission fits too
    return Framing(sender.codec, sender.block_side, sender.packet_bytes, header, scenario.mark.key)


def _list_keys() -> dict[str, FieldInfo]:
    keys: dict[str, FieldInfo] = {}
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, Section):
            inner = type(field.default).model_fields
            keys |= {f"{name}.{key}": info for key, info in inner.items()}
        elif name != "links":
            keys[name] = field
    return keys


KEYS = _list_keys()
