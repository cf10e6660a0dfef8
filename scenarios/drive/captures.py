"""UDP datagrams in capture files: writing pcap, and reading pcap and pcapng."""

import ipaddress
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import dpkt
from dpkt import pcapng

from ...common.errors import Malformed
from ...common.udp import Address

_RAW_IP, _ETHERNET = 101, 1
_MAX_RECORD_BYTES = 1 << 20
# Bytes before the IP header: BSD loopback, raw IP, and Linux's two cooked forms.
_LINK_BYTES = {0: 4, 108: 4, _RAW_IP: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_BLOCKS = {  # big-endian, little-endian
    pcapng.PCAPNG_BT_IDB: (pcapng.InterfaceDescriptionBlock, pcapng.InterfaceDescriptionBlockLE),
    pcapng.PCAPNG_BT_EPB: (pcapng.EnhancedPacketBlock, pcapng.EnhancedPacketBlockLE),
}
_DAMAGE = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, OverflowError)


class Captured(NamedTuple):
    time: float
    port: int  # that it was sent to
    datagram: bytes


def header() -> bytes:
    return bytes(dpkt.pcap.LEFileHdr(snaplen=1 << 18, linktype=_RAW_IP))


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


def read(file: BinaryIO) -> Iterator[Captured]:
    """A file that is cut short ends early. Fragmented and truncated datagrams are passed over."""
    is_ng = file.read(4) == pcapng.PCAPNG_BT_SHB.to_bytes(4)
    file.seek(0)
    try:
        with suppress(dpkt.NeedData):
            for time, link, frame in (_blocks if is_ng else _records)(_Bounded(file)):
                if link not in (_ETHERNET, *_LINK_BYTES):
                    raise Malformed(f"its link type {link} is not supported")
                if udp := _udp_in(frame, link):
                    yield Captured(time, udp.dport, udp.data[: udp.ulen - 8])
    except Malformed:
        raise
    except _DAMAGE:
        raise Malformed("it is damaged") from None


def _records(file: "_Bounded") -> Iterator[tuple[float, int, bytes]]:
    try:
        reader: Any = dpkt.pcap.Reader(file)
    except _DAMAGE:
        raise Malformed("it is neither pcap nor pcapng") from None
    return ((float(time), reader.datalink() & 0xFFFF, frame) for time, frame in reader)


def _blocks(file: "_Bounded") -> Iterator[tuple[float, int, bytes]]:
    """dpkt's own reader gives every packet the first interface's link type and time unit."""
    little, interfaces = True, []
    while len(head := file.read(12)) == 12:
        if int.from_bytes(head[:4]) == pcapng.PCAPNG_BT_SHB:
            little, interfaces = int.from_bytes(head[8:]) == pcapng.BYTE_ORDER_MAGIC_LE, []
        kind, size = struct.unpack_from("<II" if little else ">II", head)
        data = head + file.read(size - 12)
        if kind in _BLOCKS:
            block: Any = _BLOCKS[kind][little](data)
            if kind == pcapng.PCAPNG_BT_IDB:
                units = (o.data[0] for o in block.opts if o.code == pcapng.PCAPNG_OPT_IF_TSRESOL)
                unit = next(units, 6)
                interfaces.append((block.linktype, (2 if unit > 127 else 10) ** (unit & 127)))
            else:
                link, ticks_per_s = interfaces[block.iface_id]
                yield (block.ts_high << 32 | block.ts_low) / ticks_per_s, link, block.pkt_data


def _udp_in(frame: bytes, link: int) -> Any:
    with suppress(*_DAMAGE):
        if link == _ETHERNET:
            ip: Any = dpkt.ethernet.Ethernet(frame).data
        else:
            frame = frame[_LINK_BYTES[link] :]
            ip = (dpkt.ip6.IP6 if frame[0] >> 4 == 6 else dpkt.ip.IP)(frame)
        udp: Any = ip.data
        if ip.p == socket.IPPROTO_UDP and 8 <= udp.ulen <= len(udp):
            return udp
    return None


class _Bounded:
    """dpkt believes a record's stated length, and a damaged one may ask for gigabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError("a record is too long")
        return self._file.read(size)
