"""Building the two halves from a settled scenario. The transport half's modes are chosen here."""

import math
import os
from collections.abc import Iterator

from ..common.picture import VideoFormat
from ..common.settings.encoding import encoding_of
from ..common.settings.links import copies_of, links_used, scheduler_of
from ..common.settings.live import is_live
from ..common.settings.lookahead import buffer_ms, is_whole_frames
from ..common.settings.scenario import Scenario, framing_of
from ..common.settings.session_keys import announced
from ..common.timing import timing
from ..common.units import BYTES_PER_KBIT
from ..common.wire import bonding
from ..common.wire.messages import Session
from .coding.coder import Coder
from .interface import Code
from .transport.back_channel import NoBackChannel, RtcpBackChannel
from .transport.congestion import CONTROLLERS
from .transport.congestion.base import PACING_FACTOR, Terms
from .transport.core import Sender
from .transport.counts import SenderCounts
from .transport.links.bond import Bond
from .transport.links.capacity import Capacity
from .transport.links.health import Health
from .transport.links.link import Link
from .transport.links.schedulers import SCHEDULERS
from .transport.pacer import REAL_TIME_CATCH_UP_S, Pacer, PacerBySize, Smoothing
from .transport.packetizer import PacketizedFrame, Packetizer
from .transport.parts import Parts
from .transport.policy import Policy
from .transport.repair_cost import RepairCost
from .transport.repairs import Repairer
from .transport.reports import SenderReports
from .transport.retransmit import Retransmitter
from .transport.rtp_stream import RtpStream
from .transport.sending_rate import ControlledRate, FixedRate
from .transport.signalling import Signalling
from .transport.supply import CodedAhead, CodedAtCapture

_NONCE_BYTES = 4
_WAITED_FOR_S = 3.0  # after its time, by a receiver that holds its picture for a whole frame
_SMOOTHING_SHARE = 0.25  # of the buffer, that a large frame may take to leave, as any other may


def session_for(
    scenario: Scenario, video: VideoFormat, coder: Coder | None, frames: int
) -> Session:
    """Describe a stream. One of whole frames needs no `coder`, as its key frames bring their own
    parameter sets."""
    descriptions = range(scenario.sender.descriptions)
    encoding = encoding_of(scenario, video)
    return Session(
        width=video.width,
        height=video.height,
        fps=video.fps.as_integer_ratio(),
        matrix=video.matrix,
        layout=video.layout,
        still=video.still,
        aspect=video.aspect.as_integer_ratio(),
        ssrcs=tuple(RtpStream(video.fps, scenario.seed, d, 0).ssrc for d in descriptions),
        parameter_sets=coder.parameter_sets if coder else (),
        side_parameter_sets=coder.side_parameter_sets if coder else (),
        expected_frames=frames,
        paced=scenario.sender.congestion != "none",
        live=is_live(scenario.source.path),
        keys=announced(scenario),
        codec=encoding.codec if is_whole_frames(scenario) else None,
        held=encoding.structure.held,
        reorder=encoding.structure.reorder,
    )


def sender_for(scenario: Scenario, session: Session, target_bytes: float = 0) -> Sender:
    """Build a transport half that does not speak RTCP, whatever the scenario says."""
    nonce = os.urandom(nonce_bytes(scenario))
    counts, bond = _bond(scenario, _terms(scenario, session), nonce, "none")
    packetizer = _packetizer(scenario, session, bond)
    as_sent = _as_sent(scenario, session, packetizer, nonce, first_sequences=())
    signalling = Signalling(as_sent, counts, bond)
    spread_s, peak_kbps = _spread_s(scenario, session), scenario.sender.peak_kbps
    if session.live:
        pacer = Pacer(spread_s, peak_kbps, REAL_TIME_CATCH_UP_S)
        supply = _at_capture(scenario, session, signalling, pacer)
    else:
        pacer = Pacer(spread_s, peak_kbps, catch_up_s=math.inf)
        supply = CodedAhead(signalling, pacer)
    _smooth(pacer, scenario, session)
    parts = Parts(counts, bond, signalling, supply, pacer, FixedRate(pacer))
    return Sender(parts, packetizer, NoBackChannel(parts), target_bytes)


def _useful_s(scenario: Scenario) -> float:
    """Return for how long a packet is worth sending again. Under late repair, one whose last timely
    copy is lost still is, and a key frame would cost far more."""
    if not scenario.receiver.late_repair:
        return _delay_s(scenario)
    return _delay_s(scenario) + (_WAITED_FOR_S if is_whole_frames(scenario) else _delay_s(scenario))


def rtcp_sender_for(
    scenario: Scenario, session: Session, target_bytes: float, policy: Policy
) -> Sender:
    """Build a transport half that has each frame coded at its capture time, and acts on RTCP."""
    settings, interval_s, delay_s = scenario.sender, session.interval_s, _delay_s(scenario)
    nonce, terms = os.urandom(nonce_bytes(scenario)), _terms(scenario, session)
    counts, bond = _bond(scenario, terms, nonce, settings.congestion)
    packetizer, copies = _packetizer(scenario, session, bond), copies_of(scenario)
    # The first sequence numbers are what asks our receiver for RTCP.
    as_sent = _as_sent(scenario, session, packetizer, nonce, packetizer.first_sequences)
    signalling = Signalling(as_sent, counts, bond)
    retransmitter = Retransmitter(target_bytes / interval_s, _useful_s(scenario))
    spread_s = _spread_s(scenario, session)
    if settings.resends and not session.still:  # sooner out, so that a copy has more time
        spread_s = min(spread_s, interval_s / PACING_FACTOR)
    if settings.congestion == "none":
        pacer = Pacer(spread_s, settings.peak_kbps, REAL_TIME_CATCH_UP_S)
        rate = FixedRate(pacer)
    else:
        pacer = PacerBySize(spread_s, settings.peak_kbps, REAL_TIME_CATCH_UP_S)
        rate = ControlledRate(Capacity(bond, terms, copies), pacer, retransmitter, counts)
    supply = _at_capture(scenario, session, signalling, pacer)
    _smooth(pacer, scenario, session)
    parts = Parts(counts, bond, signalling, supply, pacer, rate)

    cost = RepairCost(target_bytes, interval_s, copies)
    repairer = None
    if settings.resends:
        codes = not settings.passes_through
        repairer = Repairer(parts, policy, retransmitter, cost, delay_s, makes_key_frames=codes)
    reports = SenderReports(packetizer.ssrcs, packetizer.first_timestamps)
    back_channel = RtcpBackChannel(parts, policy, reports, cost, repairer, delay_s)
    return Sender(parts, packetizer, back_channel, target_bytes)


def packetized(sender: Sender, code: Code) -> Iterator[PacketizedFrame]:
    """Yield the frames as they would leave if nothing came back."""
    while frame := sender.add_frame(code(sender.request())):
        yield frame


def nonce_bytes(scenario: Scenario) -> int:
    """Return the length of the session's nonce. With several links it is the key of their
    proofs."""
    return bonding.KEY_BYTES if len(links_used(scenario)) > 1 else _NONCE_BYTES


def _bond(
    scenario: Scenario, terms: Terms, nonce: bytes, congestion: str
) -> tuple[SenderCounts, Bond]:
    """Build the links, each with a congestion controller of its own, and the counts they keep."""
    names = [link.name for link in links_used(scenario)]
    seal = bonding.Seal(nonce, back=False) if len(names) > 1 else None
    links = []
    for index, name in enumerate(names):
        controller = None if congestion == "none" else CONTROLLERS[congestion](terms)
        links.append(Link(index, name, terms, controller, seal))
    counts, health = SenderCounts.for_links(len(links)), Health(links, terms)
    scheduler = SCHEDULERS[scheduler_of(scenario) if seal else "first"](links, health)
    return counts, Bond(links, health, scheduler, counts, nonce)


def _at_capture(
    scenario: Scenario, session: Session, signalling: Signalling, pacer: Pacer
) -> CodedAtCapture:
    """Build the supply of frames. Leaving out one that is passed through would save no time."""
    may_skip = session.may_skip and not scenario.sender.passes_through
    return CodedAtCapture(signalling, pacer, _delay_s(scenario), may_skip=may_skip)


def _packetizer(scenario: Scenario, session: Session, bond: Bond) -> Packetizer:
    header_bytes = framing_of(scenario).header_bytes
    return Packetizer(
        scenario.sender, scenario.parity, header_bytes, session, scenario.seed, bond.header_bytes
    )


def _as_sent(
    scenario: Scenario,
    session: Session,
    packetizer: Packetizer,
    nonce: bytes,
    first_sequences: tuple[int, ...],
) -> Session:
    own = {"nonce": nonce, "ssrcs": packetizer.ssrcs, "first_sequences": first_sequences}
    if session.codec:
        own |= {"buffer_ms": buffer_ms(scenario), "first_timestamp": packetizer.first_timestamps[0]}
    return session.model_copy(update=own)


def _terms(scenario: Scenario, session: Session) -> Terms:
    return Terms(
        ceiling=(scenario.sender.wire_kbps or 0) * BYTES_PER_KBIT / copies_of(scenario),
        interval_s=session.interval_s,
        delay_s=_delay_s(scenario),
        seed=scenario.seed,
        reaction_s=session.held_s,
    )


def _spread_s(scenario: Scenario, session: Session) -> float:
    """Return the time within which a frame's packets leave."""
    if session.still:
        return session.interval_s
    has_fec = scenario.parity.code != "none"
    return timing(buffer_ms(scenario), session.interval_s, burst_pacing=has_fec).spread_s


def _delay_s(scenario: Scenario) -> float:
    """Return what the encoder's look-ahead leaves of the play-out delay."""
    return buffer_ms(scenario) / 1000


def _smooth(pacer: Pacer, scenario: Scenario, session: Session) -> None:
    if session.held and (kbps := scenario.sender.wire_kbps):
        longest_s = _SMOOTHING_SHARE * _delay_s(scenario)
        pacer.smooth(Smoothing(PACING_FACTOR * kbps * BYTES_PER_KBIT, longest_s))
