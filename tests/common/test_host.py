import gc
import os
import socket
import subprocess
import sys

import pytest

from framemend.common import udp
from framemend.common.errors import BadSetting
from framemend.common.host import short_collections

SHARING = """
import os, threading
from framemend.common.host import CoreShare
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
other = threading.Thread(target=threading.Event().wait, daemon=True)
other.start()
ends = CoreShare(receiver=False), CoreShare(receiver=True)
for step in (ends[1].keep_to_own, ends[0].keep_to_own, ends[0].take_both, ends[0].keep_to_own):
    step()
    print(*sorted(os.sched_getaffinity(other.native_id)))
"""


@pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs two cores on Linux"
)
def test_the_two_ends_get_a_core_each_until_the_sender_needs_both():
    first, second = sorted(os.sched_getaffinity(0))[:2]
    lines = subprocess.check_output([sys.executable, "-c", SHARING], text=True).splitlines()
    assert lines == [f"{second}", f"{first}", *[f"{first} {second}"] * 2]


def test_old_objects_are_hidden_from_the_collector_only_for_a_while():
    old = [[]]
    with short_collections():
        assert not any(each is old for each in gc.get_objects())
    assert any(each is old for each in gc.get_objects())


def test_dscp_is_refused_where_sockets_cannot_tell_it(monkeypatch):
    monkeypatch.delattr(socket, "IP_RECVTOS")
    with pytest.raises(BadSetting, match="dscp"):
        udp.Port(print, dscp=True)
