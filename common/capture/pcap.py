"""UDP datagrams in capture files: writing pcap, and reading pcap and pcapng."""

import ipaddress
import math
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import dpkt
from dpkt import pcapng

from ..errors import Malformed
from ..udp import Address
from .datagrams import LINKS, RAW_IP, CapturedDatagram, Omissions, Reassembler

_MAX_RECORD_BYTES = 1 << 20
_MAGIC_BYTES = 4
_STATISTICS = 5  # a kind of block in pcapng
_DROP_COUNTS = (5, 7)  # two of its options
_BLOCKS = {  # big-endian, little-endian
    pcapng.PCAPNG_BT_IDB: (pcapng.InterfaceDescriptionBlock, pcapng.InterfaceDescriptionBlockLE),
    pcapng.PCAPNG_BT_EPB: (pcapng.EnhancedPacketBlock, pcapng.EnhancedPacketBlockLE),
}
_DAMAGE = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, OverflowError)


def header() -> bytes:
    return bytes(dpkt.pcap.LEFileHdr(snaplen=1 << 18, linktype=RAW_IP))


def record(time: float, source: Address, to: Address, datagram: bytes) -> bytes:
    src, dst = (ipaddress.ip_address(host.partition("%")[0]).packed for host, _ in (source, to))
    size, udp_protocol = len(datagram) + 8, socket.IPPROTO_UDP
    udp = dpkt.udp.UDP(sport=source[1], dport=to[1], ulen=size, data=datagram)
    if len(src) == len(dst) == 4:
        packet = bytes(dpkt.ip.IP(src=src, dst=dst, p=udp_protocol, data=udp))
    else:
        src, dst = ((b"\0" * 10 + b"\xff\xff" + end)[-16:] for end in (src, dst))
        packet = bytes(
            dpkt.ip6.IP6(src=src, dst=dst, nxt=udp_protocol, hlim=64, plen=size, data=udp)
        )
    return struct.pack("<4I", *divmod(round(time * 1e6), 10**6), len(packet), len(packet)) + packet


def read(file: BinaryIO, omissions: Omissions | None = None) -> Iterator[CapturedDatagram]:
    """Yield the UDP datagrams of a capture. `text.open_bytes` opens one that may be compressed. One
    that is cut short ends early. Unknown kinds of link are passed over."""
    omissions, links = omissions or Omissions(), set[int]()
    reassembler = Reassembler(omissions)
    try:
        with suppress(dpkt.NeedData, EOFError):
            stream = _Bounded(file)
            is_ng = stream.magic == pcapng.PCAPNG_BT_SHB.to_bytes(_MAGIC_BYTES)
            frames = _blocks(stream, omissions) if is_ng else _records(stream)
            for time, link, frame in frames:
                links.add(link)
                with suppress(*_DAMAGE):
                    yield from reassembler.add(time, link, frame) if link in LINKS else ()
        yield from reassembler.give_up(math.inf)
    except Malformed:
        raise
    except _DAMAGE:
        raise Malformed("it is damaged") from None
    if links and not links & LINKS.keys():
        raise Malformed(f"its link type {min(links)} is not supported")


def _records(file: "_Bounded") -> Iterator[tuple[float, int, bytes]]:
    try:
        reader: Any = dpkt.pcap.Reader(file)
    except _DAMAGE:
        raise Malformed("it is neither pcap nor pcapng") from None
    return ((float(time), reader.datalink() & 0xFFFF, frame) for time, frame in reader)


def _blocks(file: "_Bounded", omissions: Omissions) -> Iterator[tuple[float, int, bytes]]:
    """Yield a pcapng file's frames, with their times and link types. dpkt's own reader gives every
    packet the first interface's link type and time unit."""
    little, interfaces, drops = True, [], dict[bytes, int]()
    while len(head := file.read(12)) == 12:
        if int.from_bytes(head[:4]) == pcapng.PCAPNG_BT_SHB:
            little, interfaces = int.from_bytes(head[8:]) == pcapng.BYTE_ORDER_MAGIC_LE, []
        kind, size = struct.unpack_from("<II" if little else ">II", head)
        data = head + file.read(size - 12)
        if kind == _STATISTICS:
            drops[data[8:12]] = _dropped(data, "<" if little else ">")
            omissions.dropped = sum(drops.values())
        elif kind in _BLOCKS:
            big_endian, little_endian = _BLOCKS[kind]
            block: Any = little_endian(data) if little else big_endian(data)
            if kind == pcapng.PCAPNG_BT_IDB:
                units = (o.data[0] for o in block.opts if o.code == pcapng.PCAPNG_OPT_IF_TSRESOL)
                unit = next(units, 6)
                interfaces.append((block.linktype, (2 if unit > 127 else 10) ** (unit & 127)))
            else:
                link, ticks_per_s = interfaces[block.iface_id]
                yield (block.ts_high << 32 | block.ts_low) / ticks_per_s, link, block.pkt_data


def _dropped(block: bytes, order: str) -> int:
    at, total = 20, 0
    while at + 8 <= len(block):
        code, size = struct.unpack_from(order + "HH", block, at)
        total += struct.unpack_from(order + "Q", block, at + 4)[0] if code in _DROP_COUNTS else 0
        at += 4 + size + -size % 4
    return total


class _Bounded:
    """A file that refuses long reads. dpkt believes a record's stated length, and a damaged one may
    ask for gigabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._unread = b""  # a decompressed file cannot seek back
        self.magic = self._unread = self.read(_MAGIC_BYTES)

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError("a record is too long")
        start, self._unread = self._unread[:size], self._unread[size:]
        try:
            return start + self._file.read(size - len(start))
        except OSError as error:
            if isinstance(error.__context__, EOFError):  # a compressed file that is cut short
                return start
            raise
