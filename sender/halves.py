"""Building the two halves from a settled scenario."""

from collections.abc import Iterator

from ..common.picture import VideoFormat
from ..common.settings.layers import announced
from ..common.settings.live import is_live
from ..common.settings.scenario import Scenario, framing_of
from ..common.timing import timing
from ..common.wire.messages import Session
from .coding.coder import Coder
from .interface import Code
from .transport.congestion import CONTROLLERS
from .transport.congestion.base import PACING_FACTOR, Terms
from .transport.congestion.governor import Governor
from .transport.core import Sender
from .transport.feedback import Control
from .transport.pacer import Pacer
from .transport.packetizer import PacketizedFrame, Packetizer
from .transport.retransmit import Retransmitter
from .transport.rtp_stream import RtpStream


def session_for(scenario: Scenario, video: VideoFormat, coder: Coder, frames: int) -> Session:
    descriptions = range(scenario.sender.descriptions)
    return Session(
        width=video.width,
        height=video.height,
        fps=video.fps.as_integer_ratio(),
        matrix=video.matrix,
        layout=video.layout,
        still=video.still,
        aspect=video.aspect.as_integer_ratio(),
        ssrcs=tuple(RtpStream(video.fps, scenario.seed, d, 0).ssrc for d in descriptions),
        parameter_sets=coder.parameter_sets,
        side_parameter_sets=coder.side_parameter_sets,
        expected_frames=frames,
        paced=scenario.sender.congestion != "none",
        live=is_live(scenario.source.path),
        keys=announced(scenario),
    )


def sender_for(
    scenario: Scenario, session: Session, target_bytes: float = 0, control: Control | None = None
) -> Sender:
    """Without a `control` it does not listen, whatever the scenario says."""
    interval_s, settings = session.fps[1] / session.fps[0], scenario.sender
    causal, delay_ms = bool(control) and settings.speaks_rtcp, scenario.receiver.delay_ms
    spread_s, _ = timing(delay_ms, interval_s, burst_pacing=scenario.parity.code != "none")
    retransmitter = governor = None
    two_paths = settings.alternate_paths or settings.descriptions == 2
    if causal and settings.congestion != "none":
        paths = scenario.channel.paths if two_paths else 1
        terms = Terms(
            (settings.wire_kbps or 0) * 125, interval_s, delay_ms / 1000, paths, scenario.seed
        )
        governor = Governor(CONTROLLERS[settings.congestion](terms), terms)
    if causal and settings.resends:
        spread_s = min(spread_s, interval_s / PACING_FACTOR)
        retransmitter = Retransmitter(
            target_bytes / interval_s, delay_ms / 1000, two_paths=two_paths
        )
    header_bytes = framing_of(scenario).header_bytes
    return Sender(
        session,
        Packetizer(settings, scenario.parity, header_bytes, session, scenario.seed),
        Pacer(
            interval_s if session.still else spread_s,
            settings.peak_kbps,
            causal=causal or session.live,
            by_size=bool(governor),
        ),
        target_bytes=target_bytes,
        control=control,
        retransmitter=retransmitter,
        delay_s=delay_ms / 1000,
        causal=causal,
        governor=governor,
    )


def packetized(sender: Sender, code: Code) -> Iterator[PacketizedFrame]:
    """The frames as they would leave if nothing came back."""
    while frame := sender.add_frame(code(sender.request())):
        yield frame
