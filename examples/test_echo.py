"""A plain UDP echo across a lossy link. Run it with: pytest test_echo.py"""

import socket
import socketserver
import threading

import pytest


class Echo(socketserver.BaseRequestHandler):
    def handle(self):
        data, udp = self.request
        udp.sendto(data, self.client_address)


@pytest.fixture
def echo_address():
    with socketserver.UDPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever).start()
        yield server.server_address
        server.shutdown()


def ask(address, question, tries):
    """The program under test: it asks again when no answer comes."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(0.2)
        for _ in range(tries):
            udp.sendto(question, address)
            try:
                return udp.recv(2048)
            except TimeoutError:
                continue
    return None


def test_asking_again_survives_loss_but_not_an_outage(lossy_link, echo_address):
    link = lossy_link(echo_address, netem="delay 10ms loss 30%")
    for number in range(10):
        assert ask(link.address, b"%d" % number, tries=20) == b"%d" % number
    lost = link.counts["dropped_loss"]
    assert lost > 0

    link.set({"channel.loss": "100%"})
    assert ask(link.address, b"anybody?", tries=3) is None
    assert link.counts["dropped_loss"] == lost + 3
