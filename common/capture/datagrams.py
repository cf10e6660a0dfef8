"""From a capture's frames to the UDP datagrams that were sent, whatever happened to them on the way
into the file: cut short, split into IP fragments, or joined by segmentation offload."""

import ipaddress
import socket
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import dpkt

from ..udp import Address
from ..wire import rtcp, rtp

ETHERNET, RAW_IP = 1, 101
# Where the protocol's number is, if there is one, and the bytes before what it names.
LINKS = {
    **{ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)},  # the last two are Linux's cooked forms
    **dict.fromkeys((0, 108), (None, 4)),  # BSD loopback
    **dict.fromkeys((12, 14, RAW_IP, 228, 229), (None, 0)),
}
_VLANS, _IP = (0x8100, 0x88A8, 0x9100), (0x0800, 0x86DD)
_UDP_BYTES, _RTP_BYTES, _IP6_BYTES = 8, 12, 40
_MAX_UNFINISHED, _FRAGMENT_S, _MAX_COINCIDENCES = 256, 2.0, 16


class CapturedDatagram(NamedTuple):
    """One UDP datagram with its time and addresses, as `pcap.read` yields it."""

    time: float
    port: int  # that it was sent to
    datagram: bytes
    cut: bool = False  # the capture lacks its end
    source: Address = Address("", 0)
    host: str = ""  # that it was sent to

    @property
    def to(self) -> Address:
        return Address(self.host, self.port)


class _Identity(NamedTuple):
    """What the fragments of one IP packet share."""

    source: bytes
    to: bytes
    number: int


@dataclass
class Omissions:
    """What the capture did to the traffic."""

    dropped: int = 0  # packets, by its own account
    joined: int = 0  # datagrams that had to be split


class Reassembler:
    """Holds IP fragments until their datagram is whole. `pcap.read` hands it each frame."""

    def __init__(self, omissions: Omissions) -> None:
        self._omissions = omissions
        self._parts: OrderedDict[_Identity, tuple[float, dict[int, bytes]]] = OrderedDict()
        self._has_later_fragments = False

    def add(self, time: float, link: int, frame: bytes) -> Iterator[CapturedDatagram]:
        """Yield the datagrams that a frame completes. A damaged frame raises what dpkt does."""
        at, start = LINKS[link]
        while at is not None and int.from_bytes(frame[at : at + 2]) in _VLANS:
            at, start = start + 2, start + 4
        if at is not None and int.from_bytes(frame[at : at + 2]) not in _IP:
            return
        if not (found := _udp_part(frame[start:])):
            return
        key, offset, more, data, size = found
        if not (offset or more):
            yield from self._datagrams(time, key, data)
            return
        self._has_later_fragments |= offset > 0
        parts = self._parts.setdefault(key, (time, {}))[1]
        parts[offset], whole = data, _from_start(parts | {offset: data})
        if whole and (
            len(whole) >= int.from_bytes(whole[4:6]) or (len(data) < size and offset <= len(whole))
        ):
            del self._parts[key]
            yield from self._datagrams(time, key, whole)
        yield from self.give_up(time - _FRAGMENT_S)

    def give_up(self, before: float) -> Iterator[CapturedDatagram]:
        """Give up the datagrams from before this time that lack a fragment. They count as lost,
        unless the capture holds first fragments only, as a filter by port leaves it."""
        while self._parts and (
            len(self._parts) > _MAX_UNFINISHED or next(iter(self._parts.values()))[0] < before
        ):
            key, (time, parts) = self._parts.popitem(last=False)
            if not self._has_later_fragments:
                yield from self._datagrams(time, key, _from_start(parts))

    def _datagrams(self, time: float, key: _Identity, udp: bytes) -> Iterator[CapturedDatagram]:
        port, size = int.from_bytes(udp[2:4]), int.from_bytes(udp[4:6])
        if min(size, len(udp)) >= _UDP_BYTES:
            source, host = Address(_host(key.source), int.from_bytes(udp[:2])), _host(key.to)
            data = udp[_UDP_BYTES:size]
            step = _segment_bytes(data) or len(data) or 1
            if step < len(data):
                self._omissions.joined += 1
            for at in range(0, len(data), step):
                cut = len(udp) < size and at + step >= len(data)
                yield CapturedDatagram(time, port, data[at : at + step], cut, source, host)


@lru_cache(maxsize=1024)
def _host(packed: bytes) -> str:
    return str(ipaddress.ip_address(packed))


def _udp_part(packet: bytes) -> tuple[_Identity, int, bool, bytes, int] | None:
    """Return an IP packet's identity, its offset, whether more follow, its data, and how much was
    sent. Return None unless it is UDP."""
    if packet[0] >> 4 == 6:
        ip: Any = dpkt.ip6.IP6(packet)
        headers = ip.all_extension_headers
        start, end = _IP6_BYTES + sum(each.length for each in headers), _IP6_BYTES + ip.plen
        protocol, part = (
            headers[-1].nxt if headers else ip.nxt,
            ip.extension_hdrs.get(socket.IPPROTO_FRAGMENT),
        )
        number, offset, more = (
            (part.id, 8 * part.frag_off, part.m_flag) if part is not None else (0, 0, 0)
        )
    else:
        ip = dpkt.ip.IP(packet)
        start, end, protocol = 4 * ip.hl, ip.len or len(packet), ip.p
        number, offset, more = ip.id, 8 * ip.offset, ip.mf
    if protocol != socket.IPPROTO_UDP:
        return None
    return _Identity(ip.src, ip.dst, number), offset, bool(more), packet[start:end], end - start


def _from_start(parts: dict[int, bytes]) -> bytes:
    whole = b""
    while part := parts.get(len(whole)):
        whole += part
    return whole


def _segment_bytes(data: bytes) -> int | None:
    """Return the packets' size, if this is RTP packets of one size, source and time, end to end."""

    def starts_packet(at: int) -> bool:
        ticks = int.from_bytes(data[at + 4 : at + 8]) - int.from_bytes(data[4:8])
        near = abs(rtp.unwrap(ticks, 0, rtp.TIMESTAMP_SPAN)) < 10 * rtp.CLOCK_HZ
        return data[at] >> 6 == 2 and data[at + 8 : at + 11] == data[8:11] and near

    if len(data) < 2 * _RTP_BYTES or data[0] >> 6 != 2 or rtcp.is_rtcp(data):
        return None
    at = _RTP_BYTES
    for _ in range(_MAX_COINCIDENCES):
        if (at := data.find(data[8:11], at + 9) - 8) < 0:
            break
        step = (
            int.from_bytes(data[at + 2 : at + 4]) - int.from_bytes(data[2:4])
        ) % rtp.SEQUENCE_SPAN
        follows = step == 1 if data[at + 11 : at + 12] == data[11:12] else rtp.routing(data[at:])
        if follows and all(map(starts_packet, range(at, len(data), at))):
            return at
    return None
