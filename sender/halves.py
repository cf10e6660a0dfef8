"""Building the two halves from a settled scenario."""

from collections.abc import Iterator

from ..common.picture import VideoFormat
from ..common.settings.layers import announced
from ..common.settings.scenario import Scenario
from ..common.timing import timing
from ..common.wire.messages import Session
from .coding.coder import Coder
from .interface import Code
from .transport.core import Sender
from .transport.feedback import Control
from .transport.packetizer import PacketizedFrame, Packetizer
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
        keys=announced(scenario),
    )


def sender_for(
    scenario: Scenario, session: Session, target_bytes: float = 0, control: Control | None = None
) -> Sender:
    interval_s, fec = session.fps[1] / session.fps[0], scenario.parity
    return Sender(
        session,
        Packetizer(scenario.sender, fec, session, scenario.seed),
        spread_s=timing(scenario.receiver.delay_ms, interval_s, burst_pacing=fec.code != "none")[0],
        peak_kbps=scenario.sender.peak_kbps,
        target_bytes=target_bytes,
        control=control,
    )


def packetized(sender: Sender, code: Code) -> Iterator[PacketizedFrame]:
    """The frames as they would leave if nothing came back."""
    while frame := sender.add_frame(code(sender.request())):
        yield frame
