"""Socket options that differ between systems: buffers, multicast, traffic classes, errors, and the
address that was reached."""

import errno
import ipaddress
import socket
import struct
import sys
from contextlib import suppress
from functools import lru_cache

_BUFFER_BYTES = 8 << 20  # Linux's default of 212 KB overflows on one key frame
_LEAST_BUFFER_BYTES = 1 << 16  # the largest datagram
# Python names it from 3.12. The numbers are from each system's netinet/in.h.
_IP_PKTINFO = {"linux": 8, "darwin": 26}.get(sys.platform)
_IPV6_PKTINFO = getattr(socket, "IPV6_PKTINFO", None)
_IN_PKTINFO = struct.Struct("I4s4s")  # the interface, our own address, and the header's
_IN6_PKTINFO = struct.Struct("16sI")  # the header's address, and the interface
_SO_MEMINFO = 55  # from Linux's asm-generic/socket.h
_IP_RECVERR, _IPV6_RECVERR = 11, 25  # from linux/in.h and linux/in6.h
_IP_BOUND_IF, _IPV6_BOUND_IF = 25, 125  # from macOS's netinet/in.h and netinet6/in6.h
_MEMINFO = struct.Struct("9I")  # the last is the drops, as in linux/sock_diag.h

QUEUES_ERRORS = sys.platform == "linux"  # so a socket hears of them without being connected
ADDRESS_REACHED = {(socket.IPPROTO_IP, _IP_PKTINFO), (socket.IPPROTO_IPV6, _IPV6_PKTINFO)}

Ancillary = tuple[int, int, bytes]  # level, type and data, as in recvmsg and sendmsg


def is_group(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False


def is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def bind_to_interface(udp: socket.socket, name: str) -> None:
    """Have a socket send through this interface alone, whatever the routing table prefers."""
    if sys.platform == "linux":
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
    elif sys.platform != "darwin":
        raise OSError(errno.ENOTSUP, "this system binds to an address, and not to an interface")
    elif name not in (known for _, known in socket.if_nameindex()):
        raise OSError(errno.ENODEV, "No such device")
    elif udp.family == socket.AF_INET6:
        udp.setsockopt(socket.IPPROTO_IPV6, _IPV6_BOUND_IF, socket.if_nametoindex(name))
    else:
        udp.setsockopt(socket.IPPROTO_IP, _IP_BOUND_IF, socket.if_nametoindex(name))


def enlarge_buffers(udp: socket.socket) -> None:
    """Ask for large socket buffers. Linux grants its cap. macOS refuses a size beyond its own, and
    would then send no datagram larger than its default buffer of 9216 bytes."""
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        size = _BUFFER_BYTES
        while size >= _LEAST_BUFFER_BYTES:
            try:
                udp.setsockopt(socket.SOL_SOCKET, option, size)
                break
            except OSError:
                size //= 2


def overflowed(udp: socket.socket) -> int | None:
    """Count the datagrams that found a socket's buffer full. None if the system cannot tell."""
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            figures = udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            return _MEMINFO.unpack(figures)[-1]
    return None


def join(udp: socket.socket, group: str, port: int, interface: int) -> None:
    """Bind to a multicast group, beside any other members on this host. Interface 0 is the one
    that the group's route leads to."""
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    host = "" if sys.platform == "win32" else group  # Windows cannot bind to a group
    packed = socket.inet_pton(udp.family, group)
    if udp.family == socket.AF_INET6:
        udp.bind((host, port, 0, interface))
        request = packed + struct.pack("I", interface)
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    else:
        udp.bind((host, port))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + bytes(4))


def tells_class() -> bool:
    """Whether a socket of this system can tell each datagram's traffic class."""
    return hasattr(socket.socket, "recvmsg_into") and hasattr(socket, "IP_RECVTOS")


def set_class(udp: socket.socket, traffic_class: int) -> None:
    """Mark what the socket sends from now on, as far as the system allows."""
    if udp.family == socket.AF_INET6:
        with suppress(OSError, AttributeError):
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, traffic_class)
    with suppress(OSError):  # an IPv6 socket takes it for its IPv4 clients
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, traffic_class)


def ask_for_errors(udp: socket.socket) -> None:
    """Have a socket that is not connected hear of ICMP errors. Call `clear_errors` after each."""
    udp.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
    if udp.family == socket.AF_INET6:
        udp.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)


def clear_errors(udp: socket.socket) -> None:
    """Empty the queue of errors, which would keep the socket ready and take up its buffer."""
    with suppress(OSError):
        while True:
            udp.recvmsg(0, 0, socket.MSG_ERRQUEUE)


def ask_for_class(udp: socket.socket) -> None:
    if udp.family == socket.AF_INET6:
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        with suppress(OSError):  # for its IPv4 clients, where the system allows it
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    else:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)


def ask_for_address_reached(udp: socket.socket) -> bool:
    """Have each datagram tell the address that it reached. False if the system cannot."""
    if udp.family == socket.AF_INET6:
        level, option = socket.IPPROTO_IPV6, getattr(socket, "IPV6_RECVPKTINFO", None)
    else:
        level, option = socket.IPPROTO_IP, _IP_PKTINFO
    if option is None or not hasattr(udp, "recvmsg_into"):
        return False
    try:
        udp.setsockopt(level, option, 1)
    except OSError:
        return False
    return True


@lru_cache(maxsize=64)
def leaving_from(reached: Ancillary) -> Ancillary:
    """Return what `sendmsg` needs to answer from the address that a datagram reached."""
    level, kind, data = reached
    if level == socket.IPPROTO_IPV6:
        address, interface = _IN6_PKTINFO.unpack(data)
        needs_interface = ipaddress.IPv6Address(address).is_link_local
        return level, kind, _IN6_PKTINFO.pack(address, interface if needs_interface else 0)
    _, own, in_header = _IN_PKTINFO.unpack(data)
    source = own if any(own) else in_header  # macOS fills in only the second
    return level, kind, _IN_PKTINFO.pack(0, source, bytes(4))
