"""The warnings of a run's report: reasons to doubt its figures that no default could remove."""

from collections.abc import Iterator, Mapping
from statistics import mean
from typing import Any

from ...common import plugins
from ...common.settings.encoding import why_one_reference
from ...common.settings.lookahead import buffer_ms, why_no_lookahead
from ...common.settings.scenario import Scenario
from ...common.video_codecs import SENT_CODECS
from ...reports import words
from ...sender.source import Source
from ...sender.transport.counts import SenderCounts
from ..drive.measured import Measured

Report = Mapping[str, Any]

_REMEDY = "Use --offline, or a smaller source.size."
_BUDGET_TOLERANCE = 0.03
_LEAST_LAG_MS = 20
_UNREADABLE = 0.25  # of a watermark's known bits are wrong; a wrong key makes it a half
_NEEDS_OF_PARTS = {
    "conceal": "a scheme that conceals, and a stream that our own decoder takes",
    "interpolator": "two descriptions, as in mdc-dd, and the next frame in time",
    "blend": "two descriptions, as in mdc-dd, and the next frame in time",
}


def about(
    scenario: Scenario, report: Report, measured: Measured, source: Source | None
) -> Iterator[str]:
    sender = measured.sender
    yield from _on_the_host(scenario, report, measured)
    if sender and not report["stopped"]:
        yield from _on_the_budget(scenario, report)
        yield from _on_feedback(scenario, report, sender, len(measured.with_late_packets))
    if sender and (scenario.sender.references or 1) > 1 and (why := why_one_reference(scenario)):
        yield f"This scheme used one reference frame, whatever sender.references says: {why}."
    if sender and scenario.sender.lookahead_ms and (why := why_no_lookahead(scenario)):
        yield f"This scheme has no look-ahead, whatever sender.lookahead_ms says: it has {why}."
    yield from _on_the_links(report)
    yield from _on_unused_parts(scenario, report, measured)
    if restarts := measured.receiver.restarts:
        yield f"The sender restarted its sequence numbers {words.counted(restarts, 'time')}."
    yield from source.notes if source else ()
    if skipped := measured.receiver.frames_skipped:
        yield f"The receiver joined late; its frame 0 is the source's frame {skipped}."
    pilots = [s["mark_pilot_errors"] for s in measured.shown if s["intact"]]
    if (read := [rate for rate in pilots if rate is not None]) and mean(read) > _UNREADABLE:
        yield (
            "The watermark cannot be read even in intact frames. Either mark.key differs between "
            "the two ends, or the watermark is too weak."
        )


def held_the_sender_up(scenario: Scenario, measured: Measured) -> bool:
    """Whether the sender once ran so late that it used up half of the play-out delay."""
    most_ms = max(buffer_ms(scenario) / 2, _LEAST_LAG_MS)
    return bool(measured.sender and measured.sender.worst_lag_ms > most_ms)


def _on_the_host(scenario: Scenario, report: Report, measured: Measured) -> Iterator[str]:
    sender = measured.sender
    if sender and held_the_sender_up(scenario, measured):
        yield f"This host held the sender up by as much as {sender.worst_lag_ms:.0f} ms. {_REMEDY}"
    if sender and (dropped := sender.frames_dropped):
        frames = words.counted(dropped, "frame")
        yield f"This host was too slow to code {frames}, which the sender dropped. {_REMEDY}"
    if slow := sum(shown["slow"] for shown in measured.shown):
        frames = words.counted(slow, "frame")
        yield f"This host was too slow to decode {frames} in time. These count as late. {_REMEDY}"
    if missed := len(measured.missed):
        yield (
            f"In place of {words.counted(missed, 'picture')} not decoded by the deadline, an "
            "earlier one was scored. A busy host can cause that, and so can a link that stalls "
            "at the start."
        )
    if not report["stopped"] and (dropped := report["packets"]["dropped_host"]):
        yield f"This host, not the channel, dropped {words.counted(dropped, 'packet')}. {_REMEDY}"


def _on_the_links(report: Report) -> Iterator[str]:
    used = {name: link for name, link in (report["links"] or {}).items() if link["wire_bytes"]}
    unlimited = [name for name, link in used.items() if link["link_use"] is None]
    if len(unlimited) < len(used):
        for name in unlimited:
            yield (
                f"Link {name} has no rate, so it carries any amount, unlike the others. If it has "
                f"a limit, set links.{name}.rate_kbps."
            )


def _on_unused_parts(scenario: Scenario, report: Report, measured: Measured) -> Iterator[str]:
    if measured.part_ms is None or not report["damaged_frames"]:
        return
    for key, needs in _NEEDS_OF_PARTS.items():
        name = f"receiver.{key}"
        if plugins.is_plugin(getattr(scenario.receiver, key)) and name not in measured.part_ms:
            yield f"Your {name} was never called, though frames were damaged. It needs {needs}."


def _on_the_budget(scenario: Scenario, report: Report) -> Iterator[str]:
    if not (budget := scenario.sender.wire_kbps):
        return
    excess = report["wire_kbps"] / budget - 1
    is_short = -excess > _BUDGET_TOLERANCE and not words.was_limited(report)
    if excess > _BUDGET_TOLERANCE or is_short:
        may_be_slow = is_short and report["driver"] == "live"
        resent = report["bytes"]["forward"]["retransmission"] / report["wire_bytes"]
        cause = "the clip is too short, or the codec cannot reach that rate."
        codec = SENT_CODECS.get(scenario.sender.codec or "")
        if codec and not codec.takes_offsets:
            cause = (
                f"{codec.title} corrects its rate only at key frames, so a longer clip does better."
            )
        elif excess > 0 and resent > excess / 2:
            cause = (
                f"retransmissions took {resent:.0%}, and the clip ended before the encoder could "
                "make up for them."
            )
        yield (
            f"The wire rate was {report['wire_kbps']:.0f} kbit/s for a budget of {budget:g}: "
            + cause
            + (" Or this host was too slow to code more." if may_be_slow else "")
        )


def _on_feedback(
    scenario: Scenario, report: Report, sender: SenderCounts, late_frames: int
) -> Iterator[str]:
    settings = scenario.sender
    if settings.listens and not sender.feedback_packets:
        yield words.unheard(settings.auto)
    elif sender.frames_unheard:
        frames = words.counted(sender.frames_unheard, "frame")
        yield f"No feedback came for {frames}, so auto protected the stream without it."
    trip_ms, left_ms = sender.round_trip_ms or 0, buffer_ms(scenario)
    if settings.retransmit and left_ms < trip_ms < scenario.receiver.delay_ms:
        yield (
            f"The look-ahead left {left_ms:.0f} ms, which is too little for a retransmission. A "
            "smaller sender.lookahead_ms may do better."
        )
    if settings.congestion != "none" and sender.feedback_packets and not sender.arrival_reports:
        yield "The receiver reported no arrival times, so congestion control did nothing."
    if late_frames and settings.congestion not in ("none", "drain") and report["link_use"] is None:
        yield (
            f"Packets of {words.counted(late_frames, 'frame')} missed their deadline. This "
            "controller paces at 2.5 times its target, so a large frame may need a longer "
            "receiver.delay_ms."
        )
