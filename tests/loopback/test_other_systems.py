"""Sockets and rivals' processes under the limits of macOS, which are mocked."""

import asyncio
import errno
import os
import signal
import socket
import sys
from contextlib import closing

import pytest

from framemend.common import sockets
from framemend.common.errors import FramemendError
from framemend.common.udp import LOOPBACK, Address, Port
from framemend.runs.rivals.processes import Processes


async def test_programs_are_watched_without_waitid(tmp_path, monkeypatch):
    signalled, killpg = [], os.killpg

    def refusing_zombies(group, number):
        signalled.append(number)
        killpg(group, number)
        raise PermissionError

    monkeypatch.delattr(os, "waitid", raising=False)
    monkeypatch.setattr(os, "killpg", refusing_zombies)
    os.mkfifo(held := tmp_path / "held")
    with (
        os.fdopen(os.open(held, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe,
        closing(Processes(tmp_path)) as processes,
    ):
        processes.start("receiver", ["sleep", "600"])
        processes.start("sender", ["sh", "-c", 'exec 3>"$0"; sleep 600 & exit 3', str(held)])
        assert await processes.ends_within("sender", 60)
        assert processes.status("receiver") is None
        with pytest.raises(FramemendError, match="sender ended with status 3"):
            processes.check()
        async with asyncio.timeout(60):
            while pipe.read(1) is None:  # the sender's child still holds it
                await asyncio.sleep(0.01)
    assert signalled == [signal.SIGKILL] * 2


def test_buffers_get_what_the_system_allows():
    sizes = {}

    class Capped:
        def setsockopt(self, _level, option, size):
            if size > 7_456_540:
                raise OSError(errno.ENOBUFS, "No buffer space available")
            sizes[option] = size

    sockets.enlarge_buffers(Capped())
    assert sizes == {socket.SO_RCVBUF: 4 << 20, socket.SO_SNDBUF: 4 << 20}


def test_the_address_reached_is_taken_from_the_header_where_no_other_is_told():
    own = socket.inet_aton("192.0.2.7")
    told = socket.IPPROTO_IP, 26, (4).to_bytes(4, sys.byteorder) + bytes(4) + own
    assert sockets.leaving_from(told) == (socket.IPPROTO_IP, 26, bytes(4) + own + bytes(4))


async def test_having_no_socket_left_is_no_crash(monkeypatch):
    def none_left(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    with monkeypatch.context() as patch, pytest.raises(FramemendError, match="Too many open"):
        patch.setattr(socket, "socket", none_left)
        Port(print, listen=Address(LOOPBACK, 0))
