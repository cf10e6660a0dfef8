"""What the receiver's reports tell of the path: how much is lost, and how long losses last."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ...common.wire import rtcp, rtp
from ..transport.policy import Report
from ..transport.retransmit import Sent

# Runs of loss that outlast chance by less than this on average are no outages. Those of real links
# last tens of milliseconds.
SCATTERED_S = 0.012
# Runs may last this times what independent loss gives on average, and still be chance. Less takes
# heavy scattered loss for outages now and then; more misses short outages at a low packet rate.
_CHANCE_FACTOR = 1.5
_RESOLUTION_S = 0.002  # and this much more, since packets leave unevenly
_MOST_CHANCE_LOSS = 0.5  # a higher loss is from a long outage, and says nothing of chance
_SENDING_MEMORY_S = 2.0  # less follows each large frame; more is slow to follow the link

# The loss rate is averaged over this long. Shorter switches FEC on and off by chance; longer is
# slow to follow a change.
_LOSS_MEMORY_S = 10.0
# Until there are reports, it assumes a bad link with short outages, on which no FEC is spent.
_PRIOR_LOSS = 0.1
_PRIOR_PACKETS = 20  # the weight of that guess: a few frames outweigh it
_PRIOR_OUTAGE_S = 0.015  # just over SCATTERED_S
# A first block that comes this soon counts from the stream's first packet. A later one may be from
# a receiver that joined late, which counts from there: this is `_MAX_JOIN_S` of rtcp_feedback.py.
_FROM_THE_START_S = 0.7
_LONGEST_OUTAGE_S = 0.3  # a longer one counts as this, since it says little of the next
# Earlier runs of loss keep this weight at each new one, so the mean is over about twenty.
_RUN_KEEP = 0.95
# The worst lateness keeps this weight at each packet, so it lasts for about two hundred. Less
# forgets jitter between its peaks; more keeps repairs slow after a queue has gone.
_LATENESS_KEEP = 0.995
_MAX_UNREPORTED = 20_000  # packets; under half of the sequence numbers, so none is ambiguous


class LossPattern(Enum):
    """How a path loses packets, as `PathMeasure` judges it."""

    SCATTERED = auto()  # packets are lost independently
    OUTAGES = auto()  # all are lost for a while


@dataclass(slots=True)
class _Run:
    """Packets that were lost in a row, by when the first and the last of them left."""

    first_at: float
    last_at: float


class _Block(NamedTuple):
    at: float
    reception: rtcp.Reception


class Sending:
    """The sender's own recent rates, without copies, which `PathMeasure` keeps. They are 0 until
    two packets have left."""

    def __init__(self) -> None:
        self._packets = 0.0  # these four fade
        self._media_packets = 0.0
        self._bytes = 0.0
        self._seconds = 0.0
        self._last_at = 0.0

    def add(self, sent: Sent) -> None:
        gap_s = sent.first_at - self._last_at
        keep = math.exp(-gap_s / _SENDING_MEMORY_S)
        self._packets = keep * self._packets + 1
        self._media_packets *= keep
        if sent.packet.kind == rtp.MEDIA:
            self._media_packets += 1
        self._bytes = keep * self._bytes + sent.size
        self._seconds = keep * self._seconds + gap_s
        self._last_at = sent.first_at

    @property
    def packets_per_s(self) -> float:
        return self._packets / self._seconds if self._seconds else 0.0

    @property
    def bytes_per_s(self) -> float:
        return self._bytes / self._seconds if self._seconds else 0.0

    @property
    def media_gap_s(self) -> float:
        """The mean time from one packet of video to the next."""
        return self._seconds / max(self._media_packets, 1)


class PathMeasure:
    """Holds the path's loss rate, outage length and lateness. `Listener` hands it each packet that
    leaves for the first time, and every report."""

    def __init__(self) -> None:
        self.sending = Sending()
        self.unreported: deque[Sent] = deque(maxlen=_MAX_UNREPORTED)  # in the order sent
        self.down_at = -math.inf  # the latest time at which not even a probe got through
        self.lateness_s = 0.0  # by which packets that did arrive lately outlasted the round trip
        # The least time from a packet's leaving to a report of its arrival: a round trip or more.
        self.quickest_report_s = math.inf
        self._expected = float(_PRIOR_PACKETS)
        self._lost = _PRIOR_PACKETS * _PRIOR_LOSS
        self._counted: _Block | None = None  # the block that those two reach up to
        self._reported_at = -math.inf  # when the last block came
        self._runs = 1.0
        self._runs_s = _PRIOR_OUTAGE_S
        self._run: _Run | None = None  # that has not ended yet

    @property
    def loss(self) -> float:
        return min(max(self._lost / max(self._expected, 1), 0), 1)

    @property
    def outage_s(self) -> float:
        """The mean time from the first packet of a run of losses to its last."""
        return self._runs_s / self._runs

    @property
    def beyond_chance_s(self) -> float:
        """The part of `outage_s` that independent loss at the same rate p does not explain. There,
        p / (1 - p) more follow each first loss on average: at 30 % and a packet a frame, half a
        frame's time."""
        loss = min(self.loss, _MOST_CHANCE_LOSS)
        by_chance_s = self.sending.media_gap_s * loss / (1 - loss)
        if self.outage_s < _CHANCE_FACTOR * by_chance_s + _RESOLUTION_S:
            return 0.0
        return self.outage_s - by_chance_s

    @property
    def pattern(self) -> LossPattern:
        return LossPattern.SCATTERED if self.beyond_chance_s < SCATTERED_S else LossPattern.OUTAGES

    def on_sent(self, sent: Sent) -> None:
        self.sending.add(sent)
        if sent.packet.kind == rtp.MEDIA:
            self.unreported.append(sent)

    def hear(self, report: Report) -> None:
        if self.unreported:
            self._count_from_the_start(report)
            self._settle_unreported(report)
        if report.block:
            self._count_losses(_Block(report.now, report.block))
            self._reported_at = report.now

    def forget_losses(self) -> None:
        """Go back to the first guess of the losses, and count from the next report on."""
        self.forget()
        self._expected = float(_PRIOR_PACKETS)
        self._lost = _PRIOR_PACKETS * _PRIOR_LOSS
        self._runs = 1.0
        self._runs_s = _PRIOR_OUTAGE_S

    def forget(self) -> None:
        """Give up the packets that no report has covered, since none will."""
        self.unreported.clear()
        self._run = None
        self._counted = None

    def _count_from_the_start(self, report: Report) -> None:
        """Before the first block, put one that covers no packet, so that the first counts too."""
        if not report.block or self._reported_at > -math.inf or report.now > _FROM_THE_START_S:
            return
        first = self.unreported[0].packet.sequence
        before_first = rtp.unwrap(first - 1, report.block.highest, rtp.SEQUENCE_SPAN)
        self._counted = _Block(report.now, report.block._replace(highest=before_first, lost=0))

    def _settle_unreported(self, report: Report) -> None:
        """Count each packet as arrived or lost, up to the newest that the report names."""
        first = self.unreported[0].packet
        lost = {sent.packet.sequence for sent in report.nacked if sent.packet.ssrc == first.ssrc}
        newest = max(lost, default=-1)
        if report.block:
            highest = rtp.unwrap(report.block.highest, first.sequence, rtp.SEQUENCE_SPAN)
            newest = max([highest, *lost])
        while self.unreported and self.unreported[0].packet.sequence <= newest:
            sent = self.unreported.popleft()
            if sent.copies or sent.packet.sequence in lost:
                self._note_loss(sent)
            else:
                self.quickest_report_s = min(self.quickest_report_s, report.now - sent.first_at)
                self._note_lateness(sent, report)
                self._end_run()

    def _note_loss(self, sent: Sent) -> None:
        if self._run:
            self._run.last_at = sent.first_at
        else:
            self._run = _Run(sent.first_at, sent.first_at)

    def _note_lateness(self, sent: Sent, report: Report) -> None:
        """Note how long after its round trip a packet was still missing, by the block before this
        one. It was in a queue then, or jittered."""
        late_s = 0.0
        if report.round_trip.measured:
            late_s = self._reported_at - sent.first_at - report.round_trip.seconds
        self.lateness_s = max(_LATENESS_KEEP * self.lateness_s, min(late_s, _LONGEST_OUTAGE_S))

    def _end_run(self) -> None:
        if self._run is None:
            return
        length_s = max(self._run.last_at, self.down_at) - self._run.first_at
        self._runs = _RUN_KEEP * self._runs + 1
        self._runs_s = _RUN_KEEP * self._runs_s + min(length_s, _LONGEST_OUTAGE_S)
        self._run = None

    def _count_losses(self, block: _Block) -> None:
        if self._counted is None:
            self._counted = block
        before = self._counted
        expected = block.reception.highest - before.reception.highest
        if 0 < expected < _MAX_UNREPORTED:
            keep = math.exp((before.at - block.at) / _LOSS_MEMORY_S)
            lost = block.reception.lost - before.reception.lost
            self._expected = keep * self._expected + expected
            self._lost = keep * self._lost + min(lost, expected)
            self._counted = block
        elif block.at - before.at > _LOSS_MEMORY_S:  # the earlier one may have been nonsense
            self._counted = block
