"""Picking a third-party stream: the first source of H.264 RTP that turns out to be video."""

from ...common.errors import Malformed
from ...common.settings.layers import changed, given
from ...common.settings.scenario import Scenario
from ...common.wire import payload, rtp
from ...common.wire.sdp import Described
from .inference import Inference
from .jitter import JitterBuffer, SourceId
from .nack import Requests

_DYNAMIC_TYPES = range(96, 128)
_MAX_CANDIDATES = 8


def scenario_for(own: Scenario) -> Scenario:
    chosen = given(own).keys() & {"scheme", "receiver.conceal"}
    keys = {"sender.codec": "h264", "sender.descriptions": 1, "parity.code": "none"}
    keys |= {"mark.kind": "none", "mark.carries": "self"}
    return changed(own, keys | ({} if chosen else {"receiver.conceal": "motion"}))


class Candidates:
    def __init__(self, jitter: JitterBuffer, described: Described | None) -> None:
        self.sources: dict[SourceId, Inference] = {}
        self.chosen: Inference | None = None
        self._jitter, self._described = jitter, described
        self._rtx: dict[SourceId, SourceId] = {}

    def admit(self, packet: rtp.Packet, requests: Requests | None) -> None:
        """Raises Malformed for a packet that cannot be the stream's."""
        key, described = (packet.ssrc, packet.payload_type), self._described
        if key not in self.sources:
            wanted = (described.payload_type,) if described else _DYNAMIC_TYPES
            # One of ours is left to its session message, which comes within a second.
            if self.chosen or packet.extension or packet.payload_type not in wanted:
                raise Malformed("not part of the session")
            payload.headers(packet.payload)  # raises for what is not H.264
            self.keep(_MAX_CANDIDATES - 1)
            self.sources[key] = Inference(key[0], described.parameter_sets if described else ())
        self.sources[key].heard += 1
        if requests and len(requests.sources) > 1:
            requests.keep_only({ssrc for ssrc, _ in self.sources})

    def retransmits(self, packet: rtp.Packet, requests: Requests | None) -> SourceId | None:
        """The source of which this is an RTX packet. As in RFC 4588, section 5.3, a new SSRC is
        taken for one once it answers a NACK."""
        key = packet.ssrc, packet.payload_type
        if requests and key not in self._rtx and key not in self.sources and not packet.extension:
            asked = requests.match(packet)
            for source in self.sources:
                self._rtx |= {key: source} if source[0] == asked else {}
        return self._rtx.get(key)

    def poll(self, now: float, *, stream_over: bool) -> None:
        for key in self._busiest_first():
            inference = self.sources[key]
            for unit in self._jitter.in_order(now, key):
                inference.add(unit)
            if stream_over:
                inference.close(stream_over=True)
            if inference.session:
                self.chosen, inference.heard = inference, 1 << 62
                return self.keep(1)

    def keep(self, count: int) -> None:
        for key in self._busiest_first()[count:]:
            del self.sources[key]
            self._jitter.forget(key)

    def _busiest_first(self) -> list[SourceId]:
        return sorted(self.sources, key=lambda key: -self.sources[key].heard)
