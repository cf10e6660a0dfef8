import contextlib
import socket

import pytest


@pytest.fixture
def udp():
    with contextlib.ExitStack() as opened:

        def open_one(host="127.0.0.1"):
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            made = opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            made.bind((host, 0))
            made.settimeout(20)
            return made

        yield open_one
