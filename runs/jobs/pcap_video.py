"""Finding the video in a capture file. It is only read: nothing is sent to the addresses in it."""

import ipaddress
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...common.capture import pcap
from ...common.capture.datagrams import CapturedDatagram, Omissions
from ...common.capture.flows import Census, Ends, Flow, key_of, packet_in
from ...common.errors import BadInput, Malformed
from ...common.settings.scenario import Scenario
from ...common.text import check_links, open_bytes
from ...common.wire.sdp import Described
from ...receiver.third_party.fec import UlpfecDecoder
from ...receiver.third_party.recognise import READS
from ...receiver.third_party.retransmissions import Retransmissions
from ...receiver.transport_half import Transport

_FLOWS_TRIED, _DATAGRAMS_TRIED = 24, 20_000
_MOST_CUT = 0.5


class PcapVideo:
    """The datagrams between the ends of one flow, without those of other video between them."""

    def __init__(
        self,
        path: Path,
        port: int | None,
        scenario: Scenario,
        described: Described | None,
        *,
        host: str | None = None,
        flow: int | None = None,
    ) -> None:
        """Take the busiest video to `port` and `host`, as far as they are given. A `host` that
        no video went to is passed over. `flow` counts the videos from 1, and outweighs both."""
        self._path, self._omissions = path, Omissions()
        port = port if flow is None else None
        census = Census(self._read(self._omissions))
        ports = [number for number, _ in census.ports.most_common(5)]
        flows = census.flows(port)
        on_port = [each for each in flows if port in (None, each.port)]
        if not on_port:
            others = f" to port {port}; try {', '.join(map(str, ports))}" if ports else ""
            raise BadInput(f"{path}: holds no UDP{others}")
        tried = [each for each in flows if each.may_be_video]
        tried[_FLOWS_TRIED:] = [each for each in tried[_FLOWS_TRIED:] if each.port == port][:8]
        self._videos = self._with_video(tried, scenario, described) if len(flows) > 1 else tried
        if flow is None:
            self._flow = _sent_to(host, [v for v in self._videos if v in on_port] or on_port)
        else:
            self._flow = self._numbered(flow)
        self.port, self._ends = self._flow.port, self._flow.ends
        self._others = {key for v in self._videos if v is not self._flow for key in v.keys}
        self._ends |= self._repairs_elsewhere(tried, described)
        self._count = sum(census.counts[each] for each in self._ends)
        self._cut = sum(census.cut[each] for each in self._ends)
        if self._cut > _MOST_CUT * self._count:
            raise self.refusal(f"{self._cut_short()}; capture whole packets")

    def arrivals(self) -> Iterator[tuple[float, bytes]]:
        for each in self._read():
            if Ends(each.source, each.to) not in self._ends:
                continue
            if not (self._others and key_of(each, packet_in(each)) in self._others):
                yield each.time, each.datagram

    def refusal(self, cause: str | None) -> BadInput:
        cause = cause or f"there is no RTP; {READS}"
        elsewhere = f". There is video in {self._listed()}" if self._others else ""
        return BadInput(f"{self._path}: on port {self.port}, {cause}{elsewhere}")

    def notes(self) -> Iterator[str]:
        if self._others and self._flow in self._videos:
            yield (
                f"The capture holds {len(self._videos)} flows of video, and this is flow "
                f"{self._videos.index(self._flow) + 1}. Pick one with --flow N: {self._listed()}."
            )
        if self._cut:
            yield f"In this file {self._cut_short()}. They count as received, but damage pictures."
        if dropped := self._omissions.dropped:
            yield f"The capture itself dropped {dropped} packets, which is not network loss."
        if joined := self._omissions.joined:
            yield f"{joined} datagrams that segmentation offload had joined were split again."

    def _listed(self) -> str:
        return "; ".join(f"flow {n}, {flow}" for n, flow in enumerate(self._videos, start=1))

    def _numbered(self, number: int) -> Flow:
        if not 1 <= number <= len(self._videos):
            there = self._listed() or "no video that framemend reads"
            raise BadInput(f"{self._path}: has no flow {number}; it holds {there}")
        return self._videos[number - 1]

    def _cut_short(self) -> str:
        share = f"{self._cut} of {self._count} packets"
        causes = "the capture's snap length or filter, or the file's end,"
        return f"{causes} cut {share} short, which is not network loss"

    def _with_video(
        self, flows: list[Flow], scenario: Scenario, described: Described | None
    ) -> list[Flow]:
        """Return the flows that hold video. Each is played to a receiver's transport half, until
        that opens a stream."""
        owners = {key: flow for flow in flows for key in flow.keys}
        trials = {flow: Transport(scenario, described, from_file=True) for flow in flows}
        found, counts = set[Flow](), Counter[Flow]()

        def conclude(flow: Flow) -> None:
            transport = trials.pop(flow)
            if not transport.stream:
                transport.poll(math.inf)
            if transport.stream:
                found.add(flow)

        for each in self._read():
            if not trials:
                break
            if (flow := owners.get(key_of(each, packet_in(each)))) and flow in trials:
                trials[flow].receive(each.time, each.datagram)
                counts[flow] += 1
                if trials[flow].stream or counts[flow] >= _DATAGRAMS_TRIED:
                    conclude(flow)
        for flow in [*trials]:
            conclude(flow)
        return [flow for flow in flows if flow in found]

    def _repairs_elsewhere(self, flows: list[Flow], described: Described | None) -> set[Ends]:
        """Return the ends of retransmissions and FEC that go between the same hosts, but by other
        ports."""
        hosts = {(source.host, to.host) for source, to in self._ends}
        suspects = {
            ends
            for flow in flows
            for ends in flow.ends - self._ends - {key.ends for key in self._others}
            if (ends.source.host, ends.to.host) in hosts
        }
        rtx, fec, own = Retransmissions(described), UlpfecDecoder(), self._flow.keys
        tries, hits = Counter[Ends](), Counter[Ends]()
        for each in self._read() if suspects else ():
            if packet := packet_in(each):
                key = key_of(each, packet)
                if key in own:
                    rtx.add_original(packet)
                    fec.add(packet, each.datagram)
                elif key.ends in suspects and packet.payload:
                    tries[key.ends] += 1
                    if fec.is_numbered_apart(packet) or rtx.original_of(packet):
                        hits[key.ends] += 1
        return {ends for ends in tries if hits[ends] > tries[ends] / 2}

    def _read(self, omissions: Omissions | None = None) -> Iterator[CapturedDatagram]:
        try:
            with open_bytes(self._path) as file:
                yield from pcap.read(file, omissions)
        except OSError as error:
            check_links(self._path)
            raise BadInput(f"{self._path}: cannot be read: {error.strerror}") from None
        except Malformed as error:
            raise BadInput(f"{self._path}: cannot be read as a capture: {error}") from None


def _sent_to(host: str | None, flows: list[Flow]) -> Flow:
    """Return the first flow that went to this host, or else the first."""
    with suppress(ValueError):
        host = str(ipaddress.ip_address((host or "").partition("%")[0]))  # as a capture spells it
    return next((f for f in flows if any(to.host == host for _, to in f.ends)), flows[0])
