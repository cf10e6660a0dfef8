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
    """How long to keep reconnecting when a camera or a served stream hangs up. With 0, the run ends
    at once."""

    @property
    def width_and_height(self) -> tuple[int, int] | None:
        width, _, height = (self.size or "").partition("x")
        return (int(width), int(height)) if self.size else None


class SenderSettings(Section):
    """The `[sender]` table: how the pictures are coded, packetized and resent."""

    codec: Name | None = None
    """`h264`, `h265`, `av1`, `passthrough`, `raw`, `tcode` or `huffman`. Unset: `h264`, or `raw`
    for a still image. Only the first three can be given a quantiser or a budget. `passthrough`
    sends the source's own H.264, H.265 or AV1 stream as it is."""
    lookahead_ms: Real | None = real(None, 0, 60_000)
    """How long the encoder may hold a frame, for B-frames and to plan its bits. This time is taken
    out of `receiver.delay_ms`. Unset: 0 if that delay is under 600 ms, 500 ms if it is 1 s, and the
    delay less 1 s if it is over 1.5 s. Schemes that use our own concealers have no look-ahead."""
    block: Annotated[Literal[8, 16, 32], AS_NUMBER] = 16
    """For `raw`: each packet carries one square block, with sides of this many pixels."""
    descriptions: Whole = whole(1, 1, 2)
    """With 2, the even and the odd frames are coded as two separate streams."""
    wire_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    """The budget: the bit rate on the wire, with all headers and repairs. Unset: 0.2 bit for each
    pixel, and at least 100. Over 4 s or more it is met within 3 %, or the report warns. Under
    congestion control it is a ceiling. For a still image it only paces the packets."""
    peak_kbps: Real | None = real(None, MIN_KBPS, MAX_KBPS)
    """The highest rate at which packets are sent. Under a budget, each frame is made small enough
    to be sent in time at this rate. Set it if the link is slow and the sender has no congestion
    controller."""
    qp: Whole | None = whole(None, 1, 51)
    """A fixed quantiser for all frames, in place of a budget. Higher is coarser."""
    gop: Whole = whole(30, 0, 1_000_000)
    """The key-frame interval, in source frames. With 0, only the first frame is a key frame. With
    two descriptions, each gets its own key frame."""
    default_gop: Whole | None = whole(None, 0, 1_000_000)
    """The key-frame interval for schemes that do not set `sender.gop`. `compare` replaces it if a
    short trial finds a clearly better one."""
    preset: Annotated[Literal["auto", _Preset], ANY_CASE] = "auto"
    """x264's preset. x265 and SVT-AV1 get a preset of their own that takes about as long. `auto`
    chooses by the picture size and the frame rate. All schemes of a comparison get the same
    preset."""
    references: Whole | None = whole(None, 1, MAX_REFERENCES)
    """The number of reference frames. Unset: 3 up to 640x360 at 30 fps, and 1 above that. It is
    always 1 with two descriptions, a watermark, the side stream or intra refresh."""
    qp_pattern: QpPattern | None = qp_pattern()
    """Offsets that are added to the quantisers of successive frames, in a cycle. Unset: `cascade`,
    which is -4 1 0 1 -1 1 0 1, with -2 on a key frame. With `sender.qp` or a watermark, it is
    `flat`. Under a budget, the pattern is flattened if most of the picture moves, if the link has
    little to spare, if every cycle has a key frame, or if a sender with feedback has under three
    frames of play-out delay."""
    refresh_frames: Whole | None = whole(None, 2, 10_000)
    """Turns on intra refresh: a column of intra blocks crosses the picture in this many frames.
    With two descriptions, each counts its own frames."""
    player_headers: bool = False
    """Adds the headers that standard players need: the aspect ratio, and where an intra refresh
    begins. `send` turns this on, unless it is given `--needs-answer`."""
    packet_bytes: Whole = whole(1200, 200, 65000)
    """The largest size of a datagram that carries video."""
    cut_bytes: Whole | None = whole(None, 200, 65000)
    """The packet size to aim for, if it should be smaller than `sender.packet_bytes`."""
    slice_bytes: Whole | None = whole(None, 100, ONE_SLICE)
    """The largest size of a slice. Unset: what fits in one packet. A larger slice is split over
    several packets."""
    alternate_paths: bool = False
    """The same as `sender.scheduler = "alternate"`."""
    scheduler: Name | None = None
    """The scheduler, which picks a link for each packet: its name, or `FILE.py:FUNCTION`. Unset:
    `auto` uses `soonest`, or `alternate` if it has no feedback. Two descriptions use
    `descriptions`, and all other schemes use `first`."""
    links: Name | None = None
    """The names of the links to use, separated by spaces. Unset: all. A link has the same losses
    whether or not the others are used."""
    side_share: Share = Field(
        default=0.0, ge=0, le=0.5, description='a share from 0 to 0.5, or "10%"'
    )
    """The share of the bytes that goes to the side stream, a redundant copy at half the size."""
    feedback: bool = False
    """The receiver sends reports, and the sender adapts to them. This works with `auto`, and with a
    watermark on `raw`."""
    retransmit: bool = False
    """The sender answers requests for lost packets (NACK) and for key frames (PLI). It keeps each
    packet for 1 s, three round trips or the play-out delay, whichever is longest, up to 10 s.
    Retransmissions take at most half the budget. Requested key frames are at least 300 ms or a
    round trip apart."""
    congestion: Name = "none"
    """The congestion controller: `none`, `drain`, `gcc` or `FILE.py:FUNCTION`. Its target rate
    stays between 30 kbit/s and the budget. If a frame would need a quantiser coarser than QP 46, it
    is skipped."""
    auto: bool = False
    """The sender chooses its own protection. It then overrides `sender.descriptions`, `sender.gop`,
    the packet and slice sizes, and the `parity` keys."""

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
    """For `rs`: the number of frames in one FEC block. Unset: as many as the delay allows, up to 5.
    A key frame ends its block."""
    key_weight: Real = real(2.0, 1, 10)
    """For `rs`: a key frame gets this many times the usual redundancy. For a watermarked frame, the
    factor is the square root of this."""
    window_ms: Real = real(2000.0, 1, 10_000)
    """For `sliding`: an FEC packet protects packets up to this old."""
    symbol_bytes: Whole | None = Field(
        default=None, ge=16, le=4096, multiple_of=8, description="a multiple of 8 from 16 to 4096"
    )
    """The size of the code's symbols. Unset: a 48th of a frame's bytes."""


class MarkSettings(Section):
    """The `[mark]` table: which watermark goes into which frames."""

    kind: Name = "none"
    """The watermark: `none`, `ecdh`, `ecsi`, `qim`, `digest` or `FILE.py:FUNCTION`. Give your own
    function to the receiver too, since it never runs code that the network names."""
    key: str = "framemend"
    """A secret that both ends share. It is never sent. Reports and pages show `***` for it, so
    it must be given again to repeat a run."""
    frames: Annotated[Literal["all", "key"], ANY_CASE] = "all"
    """Which frames get a watermark: all of them, or only key frames."""
    every: Whole | None = whole(None, 1, 1_000_000)
    """Of the frames that `mark.frames` selects, watermark every Nth. Unset: all of them, or under a
    budget as many as a third of the budget pays for. Under a budget, watermarked frames are coded
    at QP 28 or finer."""
    carries: Annotated[Literal["self", "previous", "next"], ANY_CASE] = "self"
    """Which frame's payload each frame hides. `previous` needs two descriptions, and `next` costs
    one frame of play-out delay."""


class ReceiverSettings(Section):
    """The `[receiver]` table: how long packets are waited for, and how losses are concealed."""

    delay_ms: Real = real(150.0, 0, 60_000)
    """The play-out delay: how long the receiver waits for packets, on top of the path's own delay.
    The encoder's look-ahead is taken out of it. The sender spreads a frame's packets over at most a
    quarter of the time that remains, unless a congestion controller paces them."""
    decode_ms: Real | None = real(None, 0, 60_000)
    """In a live run: the time allowed for decoding, after the play-out delay. If a picture comes
    later, the previous one is scored in its place. Unset: 25 for another program and for all
    schemes that are compared with one, and otherwise no limit."""
    conceal: Name = "ffmpeg"
    """The concealer: its name, or `FILE.py:FUNCTION`. For a watermarked still image that is not
    coded in H.264, `ffmpeg` means `bilinear`."""
    interpolator: Name = "obmc"
    """How a lost frame is rebuilt from the other description: an interpolator's name, or
    `FILE.py:FUNCTION`. Of ours, only `obmc` is fast enough for most live runs."""
    blend: Annotated[Name, named_or_own(BLENDS)] = Field(
        default="none", description=f"one of: {', '.join(BLENDS)}, or FILE.py:FUNCTION"
    )
    """How the frames after a loss are blended with their interpolations: `constant` is CMHC,
    `adaptive` is AMHC, and `FILE.py:FUNCTION` is your own."""
    blend_frames: Whole = whole(5, 0, 200)
    """How many of a description's frames are blended after a loss: the paper's N."""
    h1: Share = share(0.8)
    """For the `constant` blend: the weight of the decoded picture."""
    decay: Real = real(0.2, 0.001, 10)
    """For the `adaptive` and `pixel` blends: the paper's λ. In the kth frame after a loss, the
    interpolation has the weight λ / ((λ+1)^(k+1) - 1)."""
    late_repair: bool = False
    """When a packet arrives after its frame was shown, decode again from that frame, so that the
    damage stops spreading. This takes up to 96 MB of memory."""
    freeze: bool = False
    """Conceal nothing, and hold the picture until a frame and all the frames before it are
    complete. This overrides `receiver.late_repair`."""
    nack: Annotated[Literal["webrtc", "eager"], ANY_CASE] = "webrtc"
    """How often a lost packet is asked for. `webrtc` asks once in each round trip and at most ten
    times, as libwebrtc does. `eager` asks every 10 to 20 ms."""
    use_mark: bool = True
    """With false, the watermark is read, but is not used for concealment."""
    fill: Name | None = None
    """How the watermark's payload fills a hole. Unset: the best way for that kind of watermark."""
    detect: Name = "none"
    """With `impulse`, the receiver looks for the wrong pixels in blocks that have bit errors."""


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
    """Chromium's settings. Unset: several are tried, or if you give `rival.kbps`, the likeliest is
    used."""
    gop: Whole | None = whole(None, 0, 1_000_000)
    """The key-frame interval. With 0, only the first frame is a key frame. Unset: several are
    tried."""
    kbps: Real | None = real(None, 10, 1_000_000)
    """The encoder's bit rate, whatever wire rate that leads to. Unset: it is adjusted to meet the
    budget."""
    settle_s: Real | None = real(None, 0, 600)
    """How long the program sends before the clip starts. Unset: 6 for Chromium, 1.5 for SRT and
    RIST, and 2 for your own program."""
    options: str | None = Field(
        default=None, pattern=r"^\S*$", description='URL options such as "a=1&b=2", with no spaces'
    )
    """Extra URL options for both ends of `srt` or `rist`. If they include `payloadsize`, the
    stream's packets are cut to that size. Unset: several sets are tried."""
    weights: Name | None = Field(
        default=None,
        pattern=r"^[\w-]+=[0-9]{1,3}([ ,]+[\w-]+=[0-9]{1,3})*$",
        description='links with weights from 0 to 999, such as "att=2 sat=1"',
    )
    """How `rist` shares its packets among several links. A link with weight 0 gets a copy of every
    packet, and a link that is not named is left out. Unset: several sets are tried."""
    send: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """The command of your own sender. In a scenario file, it implies `scheme = "program"`."""
    receive: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """The command of your own receiver."""
    version: Annotated[list[str] | None, FROM_TOML] = _arguments()
    """A command that prints your program's version."""
    output: Name = Field(
        default="y4m", pattern=r"^[a-z0-9]{1,8}$", description='a file ending, such as "mkv"'
    )
    """The extension of the video file that your receiver writes."""
    folder: str | None = None
    """The folder in which your commands run. Unset: the scenario file's folder."""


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
    """The scheme: a built-in preset of the other keys, one of your own from `[schemes.NAME]`, or
    another program to run."""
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
