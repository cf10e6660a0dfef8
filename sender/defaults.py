"""The keys whose defaults depend on the source or the channel."""

from typing import Any

from ..common.errors import BadSetting
from ..common.layers import changed
from ..common.picture import VideoFormat
from ..common.settings import Scenario
from ..common.timing import timing
from .auto import plan
from .auto.channel import configured

_BITS_PER_PIXEL = 0.2
_MIN_KBPS = 100
_STILL_QP = 24
_DIGEST_LOSS = 0.2
_SYMBOLS_PER_FRAME = 48  # more would fit parity closer to the losses, and cost more to solve


def settled(scenario: Scenario, video: VideoFormat) -> Scenario:
    sender = scenario.sender
    values: dict[str, Any] = {}
    codec = values["sender.codec"] = sender.codec or ("h264" if video.layout == "yuv420" else "raw")
    if codec == "h264" and video.still and not sender.qp:
        values["sender.qp"] = _STILL_QP
    elif codec == "h264" and not (sender.qp or sender.wire_kbps):
        kbps = video.width * video.height * video.fps * _BITS_PER_PIXEL / 1000
        values["sender.wire_kbps"] = min(max(round(kbps), _MIN_KBPS), 10**6)
    if scenario.mark.kind == "digest" and scenario.digest.expected_loss is None:
        channel, (rows, columns) = scenario.channel, video.grid(sender.block_side)
        loss = channel.blocks / (rows * columns) if channel.blocks is not None else channel.loss
        values["digest.expected_loss"] = _DIGEST_LOSS if loss is None else min(loss, 1)
    listens = sender.auto or (codec == "raw" and scenario.mark.kind != "none")
    if sender.feedback and not listens:
        raise BadSetting(
            "sender.feedback", "needs the auto scheme, or a mark on the raw codec as in qim"
        )
    scenario = changed(scenario, values)
    return changed(scenario, plan.choose(scenario, video)) if sender.auto else scenario


def with_parity(scenario: Scenario, video: VideoFormat, bytes_per_frame: float) -> Scenario:
    settings, belief = scenario.parity, configured(scenario.channel)
    ahead = timing(scenario.receiver.delay_ms, float(1 / video.fps), hurried=True).frames_ahead
    frame_symbols = _SYMBOLS_PER_FRAME * (40 if video.still else 1)
    symbol_bytes = min(
        bytes_per_frame / frame_symbols, scenario.sender.usual_packet_bytes / 4, 4096
    )
    # Enough for the mean loss and a margin that grows with its bursts. `auto` works it out better.
    share = min(belief.loss + 0.3 * (belief.loss * belief.burst) ** 0.5, 0.8)
    defaults = {
        "share": round(share, 2),
        "block_frames": min(ahead + 1, 5),  # the first frame's parity is then just in time
        "symbol_bytes": max(round(symbol_bytes / 16) * 16, 32),
    }
    unset = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
    return changed(scenario, {f"parity.{key}": value for key, value in unset.items()})
