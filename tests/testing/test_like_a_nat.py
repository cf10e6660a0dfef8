"""A link passes what a NAT would, and counts what it does not deliver."""

import json
import socket
import sys
import threading

import pytest

from framemend.common.settings.layers import resolve
from framemend.common.udp import Address, run
from framemend.router import clients
from framemend.router.addresses import Addresses
from framemend.router.core import Router
from framemend.router.ending import Ending
from framemend.router.process import serve
from support import until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loopback")


@on_linux
def test_a_reply_may_come_from_another_port_or_address(lossy_link, udp):
    server, client = udp(), udp()
    link = lossy_link(server.getsockname())
    client.sendto(b"hello", link.address)
    _, seen_as = server.recvfrom(99)
    for other in (udp(), udp("127.0.0.2")):
        other.sendto(b"reply", seen_as)
        assert client.recvfrom(99) == (b"reply", link.address)
    assert link.reply_counts["delivered"] == 2


def test_a_server_that_starts_late_is_reached_and_heard(lossy_link, udp):
    server, client = udp(), udp()
    address = server.getsockname()
    link = lossy_link(address)
    server.close()
    for _ in range(50):
        client.sendto(b"early", link.address)
    until(lambda: link.counts["sent"] == 50)
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(address)
        server.settimeout(20)
        client.sendto(b"hello", link.address)
        server.sendto(*server.recvfrom(99))
        assert client.recv(99) == b"hello"


@on_linux
def test_600_clients_are_all_answered_from_a_low_limit_on_files(lossy_link, udp):
    import resource

    server, limits = udp(), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        link = lossy_link(server.getsockname())
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    everyone, asked = [udp() for _ in range(600)], []
    for number, client in enumerate(everyone):
        client.sendto(b"%d" % number, link.address)
        asked.append(server.recvfrom(99))
    for question in asked:
        server.sendto(*question)
    assert [int(client.recv(99)) for client in everyone] == list(range(600))


@pytest.mark.parametrize(("idle_s", "delivered"), [(30, 3), (0, 5)])
def test_with_no_socket_left_an_idle_client_gives_way_or_the_new_one_is_counted(
    udp, monkeypatch, idle_s, delivered
):
    monkeypatch.setattr(clients, "_MAX_CLIENTS", 3)
    monkeypatch.setattr(clients, "_IDLE_S", idle_s)
    server, stop, relays = udp(), threading.Event(), []

    def send(address):
        for _ in range(5):
            udp().sendto(b"x", address)
        stop.set()

    there = Router(resolve({}))
    addresses = Addresses(Address("127.0.0.1", 0), Address(*server.getsockname()))
    back = Router(resolve({}), beside=there)
    run(serve(there, back, addresses, Ending(stop), on_listening=send, steer=relays.append))
    assert len([server.recv(9) for _ in range(delivered)]) == 5 - relays[0].host_drops()[0].unsent


@on_linux
@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_dscp_and_ecn_are_kept_both_ways(lossy_link, udp, host):
    try:
        server, client = udp(host), udp(host)
    except OSError:
        pytest.skip("needs IPv6")
    level, mark, tell = socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS
    if ":" in host:
        level, mark, tell = socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS
    link = lossy_link(server.getsockname(), netem="delay 20ms")  # so that they leave together
    marks, to = [0xB9, 0xB9, 0, 0x02, 0x03, 0x03, 0x88, 0], link.address
    for sender, receiver in ((client, server), (server, client)):
        receiver.setsockopt(level, tell, 1)
        for each in marks:
            sender.setsockopt(level, mark, each)
            sender.sendto(b"same size", to)
        came = [receiver.recvmsg(99, 64) for _ in marks]
        assert [int.from_bytes(extras[0][2], sys.byteorder) for _, extras, _, _ in came] == marks
        to = came[0][3]


@on_linux
def test_a_datagram_that_the_host_will_not_send_is_counted(start, udp):
    try:
        server, client = udp(), udp("::1")
    except OSError:
        pytest.skip("needs IPv6")
    route = start("route", "--json", "--listen", "[::1]:0", "--to", server.getsockname()[1])
    port = json.loads(route.stdout.readline())["port"]
    for size in (65_520, 1):  # the first fits IPv6, and not IPv4
        client.sendto(bytes(size), ("::1", port))
    assert server.recv(9) == b"\0"
    route.terminate()
    counts = json.loads(route.communicate(timeout=20)[0])["counts"]
    assert (counts["sent"], counts["delivered"], counts["dropped_host"]) == (2, 1, 1)
