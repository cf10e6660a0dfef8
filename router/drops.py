"""Drop decisions: which packets are at risk, and which of those are lost."""

import math

from ..common.settings.channel import ChannelSettings
from .direction import Direction
from .impairment import Impairment
from .packet import RoutedPacket
from .path import Path


class DropDecider:
    """Holds who is spared, and the loss model for packets outside the stream. `Router` hands it
    each packet as it comes in.

    Strays and the handshake draw their own losses, so that they move none of the stream's.
    """

    def __init__(self, settings: ChannelSettings, direction: Direction) -> None:
        self.spared_until = -math.inf  # for packets without a frame number
        self._settings = settings
        self._direction = direction
        self._for_others = Impairment(settings, f"{direction.seed} others", 0)
        self._first_handshake_at = math.inf

    def switch(self, settings: ChannelSettings, packets_so_far: int) -> None:
        self._settings = settings
        seed = f"{self._direction.seed} others {packets_so_far}"
        self._for_others = Impairment(settings, seed, 0)

    def decide(self, now: float, packet: RoutedPacket, path: Path, is_stray: bool) -> bool:
        """Mark the packet with what awaits it, unless it is spared.

        Returns whether a recording should have it as lost. An outage does not count there, since
        outages are recorded by their times.
        """
        if packet.frame is not None:
            if packet.frame < self._settings.spare_frames:
                return False
        elif now < self.spared_until:
            return False
        elif packet.message and not self._settings.drop_signalling:
            if packet.is_bonded_heartbeat and self.is_dead(now, path):
                # Or a link that carries nothing else could set the receiver's clock.
                packet.impairment = self._for_others
                packet.lost = True
            return False

        impairment = self._for_others if is_stray else path.impairment
        packet.impairment = impairment
        # The model, the trace and the outages are each asked, so that none moves another's draws.
        lost = impairment.is_lost(packet) or now < path.dark_until
        if path.link.trace is not None and path.trace_loses(now):
            lost = True
        packet.lost = self._direction.is_down(now, path) or lost
        if impairment.checks and not packet.lost:
            packet.fails_checksum = impairment.fails_checksum(packet)
            return packet.fails_checksum
        return lost

    def is_dead(self, now: float, path: Path) -> bool:
        """Return whether no packet would get through now."""
        return self._direction.is_down(now, path) or path.passes_nothing(now)

    def loses_handshake(self, now: float, packet: RoutedPacket) -> bool:
        """Return whether a handshake packet is lost. The stream's clock has not begun, so outages
        count from the first such packet."""
        self._first_handshake_at = min(self._first_handshake_at, now)
        outages = self._for_others.outages
        if outages and outages.covers(now - self._first_handshake_at):
            return True
        return self._for_others.is_lost(packet)
