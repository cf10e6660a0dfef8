"""FFmpeg's options for a stream like the one that SRT or RIST was measured with."""

from typing import NamedTuple

from ...common.settings.lookahead import taken_ms
from ...common.settings.scenario import Scenario
from ...common.video_codecs import SENT_CODECS
from ...common.video_codecs.record import HELD_QP, Setup
from ...sender.source import open_coded

TS_PACKET_BYTES = 188

_UDP_IP_BYTES = 28
_LEAST_VIDEO_KBPS = 10
_PRESET = "veryfast"
# Of our encoders' parameters, these decide how many frames are held and reordered.
_OF_STRUCTURE = (
    *("bframes", "b-adapt", "mbtree", "cutree", "rc-lookahead"),
    *("hierarchical-levels", "lookahead", "pred-struct"),
)


class _Container(NamedTuple):
    options: str
    share: float  # that it adds to every byte
    frame_bytes: int  # that it adds to every frame
    kbps: float  # of its tables


# A header in each packet, a frame's own headers with half a packet of padding, and three tables
# twice a second.
_MPEG_TS = _Container("-f mpegts -pat_period 0.5", 4 / TS_PACKET_BYTES, 130, 9)
_NUT = _Container("-f nut -flush_packets 1", 0, 20, 0)


class _Encoder(NamedTuple):
    options: str  # with which it keeps a rate of {kbps}, and holds no frames unless it is told to
    parameters: str  # the name of FFmpeg's option for the encoder's own parameters
    key_frames: str  # those for a key frame every {gop} frames
    never: str  # as that interval
    container: _Container


_BY_X26X = "-tune zerolatency -b:v {kbps}k -maxrate {kbps}k -bufsize {kbps}k"
_ENCODERS = {
    "h264": _Encoder(_BY_X26X, "x264-params", "keyint={gop}:scenecut=0", "infinite", _MPEG_TS),
    "h265": _Encoder(_BY_X26X, "x265-params", "keyint={gop}:scenecut=0:open-gop=0", "-1", _MPEG_TS),
    # FFmpeg cannot put AV1 into MPEG-TS, and SVT-AV1 cannot keep a rate with no key frames at all.
    "av1": _Encoder("-b:v {kbps}k", "svtav1-params", "keyint={gop}", "3000", _NUT),
}


def options(scenario: Scenario, fps: float, datagram_bytes: int) -> str:
    """Return the options for the scenario's codec, rate, key-frame interval and look-ahead. The
    rate that was measured includes the headers, so the container's come out of the encoder's."""
    if scenario.sender.passes_through:
        return f"-an -c:v copy {_ENCODERS[open_coded(scenario).facts.codec].container.options}"
    name = scenario.sender.codec or "h264"
    codec, encoder = SENT_CODECS[name], _ENCODERS[name]
    kbps = _video_kbps(scenario, encoder.container, fps, datagram_bytes)
    parameters = [encoder.key_frames.format(gop=scenario.rival.gop or encoder.never)]

    structure = codec.structure(round(taken_ms(scenario) * fps / 1000))
    if structure.held or codec.keeps_a_rate:
        ours = codec.options(Setup(_PRESET, structure, references=1, qp=HELD_QP))
        stated = ours[encoder.parameters].split(":")
        parameters += (each for each in stated if each.partition("=")[0] in _OF_STRUCTURE)
    if codec.keeps_a_rate and not structure.held:
        parameters.append("rc=2")
    return (
        f"-an -c:v {codec.encoder} -preset {codec.own_preset(_PRESET, structure)} "
        f"{encoder.options.format(kbps=kbps)} -{encoder.parameters} {':'.join(parameters)} "
        f"{encoder.container.options}"
    )


def _video_kbps(scenario: Scenario, container: _Container, fps: float, datagram_bytes: int) -> int:
    wire_kbps = scenario.rival.kbps or scenario.sender.wire_kbps or 0
    fixed_kbps = container.kbps + fps * (container.frame_bytes + _UDP_IP_BYTES / 2) * 8 / 1000
    headers = container.share + _UDP_IP_BYTES / datagram_bytes
    return max(round((wire_kbps - fixed_kbps) / (1 + headers)), _LEAST_VIDEO_KBPS)
