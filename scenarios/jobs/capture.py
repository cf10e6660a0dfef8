"""Finding the video in a capture file. It is only read: nothing is sent to the addresses in it."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...common.errors import BadInput, Malformed
from ...common.settings.scenario import Scenario
from ...common.wire.sdp import Described
from ...receiver.transport.core import Transport
from ...receiver.transport.recognise import READS, is_transport_stream
from ..drive import captures
from ..drive.datagrams import Captured, Omissions

_PORTS_TRIED, _DATAGRAMS_TRIED = 8, 20_000
_MOST_CUT = 0.5


class Capture:
    def __init__(
        self, path: Path, port: int | None, scenario: Scenario, described: Described | None
    ) -> None:
        """With no `port`, it takes the busiest that carries video."""
        self._path, self._omissions = path, Omissions()
        sizes, self._counts, self._cut = Counter[int](), Counter[int](), Counter[int]()
        for _, to, datagram, cut in self._read(self._omissions):
            sizes[to] += len(datagram)
            self._counts[to] += 1
            self._cut[to] += cut
        ports = [number for number, _ in sizes.most_common(_PORTS_TRIED)]
        if not ports or (port is not None and port not in sizes):
            others = f" to port {port}; try {', '.join(map(str, ports[:5]))}" if ports else ""
            raise BadInput(f"{path}: holds no UDP{others}")
        if port is None and len(ports) > 1:
            port = next(
                (each for each in ports if self._has_video(each, scenario, described)), None
            )
        self.port = ports[0] if port is None else port
        if self._cut[self.port] > _MOST_CUT * self._counts[self.port]:
            raise self.refusal(f"{self._cut_short()}; capture whole packets")

    def arrivals(self, port: int | None = None) -> Iterator[tuple[float, bytes]]:
        port = self.port if port is None else port
        return ((each.time, each.datagram) for each in self._read() if each.port == port)

    def refusal(self, cause: str | None) -> BadInput:
        if cause is None:
            first = next(self.arrivals())[1]
            what = "an MPEG transport stream (MPEG-TS)" if is_transport_stream(first) else "no RTP"
            cause = f"there is {what}; {READS}"
        return BadInput(f"{self._path}: on port {self.port}, {cause}")

    def notes(self) -> Iterator[str]:
        if self._cut[self.port]:
            yield f"In this file {self._cut_short()}. They count as received, but damage pictures."
        if dropped := self._omissions.dropped:
            yield f"The capture itself dropped {dropped} packets, which is not network loss."
        if joined := self._omissions.joined:
            yield f"{joined} datagrams that segmentation offload had joined were split again."

    def _cut_short(self) -> str:
        share = f"{self._cut[self.port]} of {self._counts[self.port]} packets"
        causes = "the capture's snap length or filter, or the file's end,"
        return f"{causes} cut {share} short, which is not network loss"

    def _has_video(self, port: int, scenario: Scenario, described: Described | None) -> bool:
        transport = Transport(scenario, described, from_file=True)
        for now, datagram in islice(self.arrivals(port), _DATAGRAMS_TRIED):
            transport.receive(now, datagram)
            if transport.stream:
                return True
        transport.poll(math.inf)
        return transport.stream is not None

    def _read(self, omissions: Omissions | None = None) -> Iterator[Captured]:
        try:
            with self._path.open("rb") as file:
                yield from captures.read(file, omissions)
        except OSError as error:
            raise BadInput(f"{self._path}: cannot be read: {error.strerror}") from None
        except Malformed as error:
            raise BadInput(f"{self._path}: cannot be read as a capture: {error}") from None
