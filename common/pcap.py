"""UDP datagrams in capture files: writing pcap, and reading pcap and pcapng."""

import ipaddress
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .errors import Malformed
from .udp import Address

_MICROSECONDS, _NANOSECONDS, _PCAPNG = 0xA1B2C3D4, 0xA1B23C4D, b"\x0a\x0d\x0d\x0a"
_RAW_IP, _ETHERNET, _UDP = 101, 1, 17
_MAX_RECORD_BYTES = 1 << 20
# Bytes before the IP header: BSD loopback, Ethernet, raw IP, and Linux's two cooked forms.
_LINK_BYTES = {0: 4, 108: 4, _ETHERNET: 14, _RAW_IP: 0, 228: 0, 229: 0, 113: 16, 276: 20}


class Captured(NamedTuple):
    time: float
    port: int  # that it was sent to
    datagram: bytes


def header() -> bytes:
    return struct.pack("<IHHiIII", _MICROSECONDS, 2, 4, 0, 0, 1 << 18, _RAW_IP)


def record(time: float, source: Address, to: Address, datagram: bytes) -> bytes:
    ends = [ipaddress.ip_address(host.partition("%")[0]).packed for host, _ in (source, to)]
    size, six = len(datagram) + 8, max(map(len, ends)) == 16
    hosts = b"".join((b"\0" * 10 + b"\xff\xff" + end)[-16:] if six else end for end in ends)
    udp = struct.pack("!HHH", source[1], to[1], size)
    checksum = _checksum(hosts + struct.pack("!HH", _UDP, size) + udp + datagram)
    if six:
        ip = struct.pack("!IHBB", 6 << 28, size, _UDP, 64) + hosts
    else:
        start = struct.pack("!BBHIBB", 0x45, 0, 20 + size, 0, 64, _UDP)
        ip = start + _checksum(start + hosts) + hosts
    packet = ip + udp + checksum + datagram
    return (
        struct.pack("<IIII", *divmod(round(time * 1e6), 10**6), len(packet), len(packet)) + packet
    )


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The sum of 16-bit words with carries wrapped round is the number modulo 65535."""
    return (0xFFFF - int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF).to_bytes(2)


def read(file: BinaryIO) -> Iterator[Captured]:
    """A file that is cut short ends early. Fragmented and truncated datagrams are passed over."""
    magic = file.read(4)
    try:
        for time, link, packet in _blocks(file) if magic == _PCAPNG else _records(file, magic):
            if link not in _LINK_BYTES:
                raise Malformed(f"its link type {link} is not supported")
            at = _LINK_BYTES[link]
            while link == _ETHERNET and packet[at - 2 : at] in (
                b"\x81\0",
                b"\x88\xa8",
            ):  # VLAN tags
                at += 4
            udp = _udp_of(packet[at:])
            if len(udp) >= 8 and 8 <= (size := int.from_bytes(udp[4:6])) <= len(udp):
                yield Captured(time, int.from_bytes(udp[2:4]), udp[8:size])
    except (struct.error, IndexError):
        raise Malformed("it is damaged") from None


def _udp_of(ip: bytes) -> bytes:
    if len(ip) >= 20 and ip[0] >> 4 == 4 and ip[9] == _UDP and not int.from_bytes(ip[6:8]) & 0x3FFF:
        return ip[4 * (ip[0] & 15) :]
    return ip[40:] if len(ip) >= 40 and ip[0] >> 4 == 6 and ip[6] == _UDP else b""


def _body(file: BinaryIO, size: int) -> bytes | None:
    if not 0 <= size <= _MAX_RECORD_BYTES:
        raise Malformed("it is damaged")
    return data if len(data := file.read(size)) == size else None


def _records(file: BinaryIO, magic: bytes) -> Iterator[tuple[float, int, bytes]]:
    kinds = {struct.pack(f"{o}I", m): (o, m) for o in "<>" for m in (_MICROSECONDS, _NANOSECONDS)}
    if magic not in kinds:
        raise Malformed("it is neither pcap nor pcapng")
    order, kind = kinds[magic]
    link = struct.unpack(f"{order}16xI", file.read(20))[0] & 0xFFFF
    while head := _body(file, 16):
        seconds, fraction, size, _ = struct.unpack(f"{order}IIII", head)
        if (packet := _body(file, size)) is not None:
            yield seconds + fraction / (1e6 if kind == _MICROSECONDS else 1e9), link, packet


def _blocks(file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    order, head, interfaces = "<", _PCAPNG + file.read(8), []
    while len(head) == 12:
        if head[:4] == _PCAPNG:
            order, interfaces = "<" if head[8] == 0x4D else ">", []
        kind, size = struct.unpack(f"{order}II", head[:8])
        if (rest := _body(file, size - 12)) is None:
            return
        body = head[8:] + rest
        if kind == 1:
            interfaces.append(
                (struct.unpack_from(f"{order}H", body)[0], _ticks_per_s(body[8:-4], order))
            )
        elif kind == 6:
            interface, high, low, length = struct.unpack_from(f"{order}IIII", body)
            link, ticks = interfaces[interface]
            yield (high << 32 | low) / ticks, link, body[20 : 20 + length]
        head = file.read(12)


def _ticks_per_s(options: bytes, order: str) -> float:
    at = 0
    while at + 5 <= len(options):
        code, size = struct.unpack_from(f"{order}HH", options, at)
        if code == 9:  # if_tsresol
            return float((2 if options[at + 4] & 0x80 else 10) ** (options[at + 4] & 0x7F))
        at += 4 + -(-size // 4) * 4
    return 1e6
