"""Which links can be counted on for the next frame, and which need a probe.

A link is *usable* if it has been heard from, has not stalled, and is neither much slower nor much
weaker than the best of those that are not gone. One that carries no packets is sent probes of a
link header alone, so that its return is seen, and nothing that the picture needs is risked on it.
"""

import math
from collections.abc import Sequence

from ....common.wire import bonding, rtp
from ..congestion.base import Terms
from .link import Link

# A link has stalled once a packet is overdue by this many times what is usual on it. Less takes a
# radio link's gaps for stalls; more is slow to leave a steady link that has been cut.
_USUAL_FACTOR = 2.0
_LEAST_PATIENCE_S = 0.025  # in which a probe shows that only a frame's last packet was lost
# At the most, this share of the play-out delay that a retransmission leaves. Less moves packets
# that were only slow; more moves them too late.
_PATIENCE_SHARE = 0.25
# A link is left out if it has less than this share of the rate that the best one could give the
# stream. Less lets the picture fall to its rate at each short stall; more wastes a weak link.
_WEAK_SHARE = 0.08
_LEAST_GONE_S = 0.4  # of a stall, until a weak link takes over: less spends key frames on outages
# Of the play-out delay, by which a link may be slower than the quickest. More leaves its packets no
# time to queue; less wastes a satellite link.
_SLOWER_SHARE = 0.6
# Between probes: a share of the time for which the link has stalled, within these bounds. Shorter
# costs more bytes; longer finds a lost tail or a link's return later.
_PROBE_SHARE = 0.5
_LEAST_PROBE_GAP_S = 0.02
_IDLE_PROBE_GAP_S = 0.2
# Under a small budget that last gap grows, up to a limit, to keep a link's probes to this share.
_PROBES_OF_BUDGET = 0.003
_MAX_PROBE_GAP_S = 1.0
_PROBE_BYTES = bonding.HEADER_BYTES + rtp.UDP_IP_BYTES
_SHARE_MEMORY_BYTES = 30_000  # about a second of a small stream


class Health:
    """Holds the `usable` links, and each link's share of the recent bytes. `Bond` updates it at
    each report."""

    def __init__(self, links: Sequence[Link], terms: Terms) -> None:
        self.usable: Sequence[Link] = ()
        self.least_delay_s = math.inf  # of any link so far, by which the receiver set its clock
        self.working: Sequence[Link] = ()  # usable, or only too weak for that
        self.play_out_s = terms.delay_s
        self._links = links
        self._ceiling = terms.ceiling or math.inf
        affordable_s = _PROBE_BYTES / (_PROBES_OF_BUDGET * self._ceiling)
        self._idle_gap_s = min(max(affordable_s, _IDLE_PROBE_GAP_S), _MAX_PROBE_GAP_S)
        self._shares = [1 / len(links)] * len(links)

    @property
    def has_heard(self) -> bool:
        """Whether a report has told of an arrival on any link."""
        return self.least_delay_s < math.inf

    @property
    def busiest(self) -> Link:
        """The usable link that has lately carried most, or of all links if none is usable."""
        return max(self.usable or self._links, key=self.share)

    def share(self, link: Link) -> float:
        return self._shares[link.index]

    def on_sent(self, link: Link, size: int) -> None:
        if len(self._links) > 1:
            keep = math.exp(-size / _SHARE_MEMORY_BYTES)
            self._shares = [keep * share for share in self._shares]
            self._shares[link.index] += 1 - keep

    def update(self) -> None:
        heard = [link for link in self._links if link.gauge.heard]
        if not heard:
            return
        self.least_delay_s = min(self.least_delay_s, *(link.gauge.delay_s for link in heard))
        # A link that has only just stalled may be back in time, and still sets the standard.
        gone_s = max(self.play_out_s, _LEAST_GONE_S)
        present = [link for link in heard if link.gauge.overdue_s < gone_s]
        slowest_s = self.least_delay_s + _SLOWER_SHARE * self.play_out_s
        near = [link for link in present if link.gauge.delay_s <= slowest_s] or present
        self.working = [link for link in near if not self._has_stalled(link)]
        rates = [link.gauge.usual_rate for link in near]
        least_rate = _WEAK_SHARE * min(max(rates, default=0), self._ceiling)
        self.usable = [link for link in self.working if link.gauge.usual_rate >= least_rate]

    def extra_delay_s(self, link: Link) -> float:
        """Return how much of the play-out delay a link's own delay takes. One that is usable for
        want of a quicker one counts as just quick enough, so that it still carries frames."""
        return min(link.gauge.delay_s - self.least_delay_s, _SLOWER_SHARE * self.play_out_s)

    def _has_stalled(self, link: Link) -> bool:
        gauge = link.gauge
        most_s = _PATIENCE_SHARE * (self.play_out_s - self.least_delay_s)
        patience_s = min(_USUAL_FACTOR * gauge.usual_overdue_s, most_s)
        return gauge.overdue_s > max(patience_s, _LEAST_PATIENCE_S)

    def probe_at(self, link: Link) -> float:
        """Return when to probe a link, unless a packet takes it before."""
        gap_s = self._idle_gap_s
        if overdue_s := link.gauge.overdue_s:
            gap_s = min(max(_PROBE_SHARE * overdue_s, _LEAST_PROBE_GAP_S), gap_s)
        return link.sent_at + gap_s
