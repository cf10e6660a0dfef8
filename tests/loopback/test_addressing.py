"""Listening on every address, and multicast, in a network namespace that has only loopback."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_SETUP = (
    "ip link set lo up multicast on",
    "ip route add 239.0.0.0/8 dev lo src 127.0.0.1",
    "ip address add fd00::2/128 dev lo nodad",
    "ip -6 route add local ff00::/8 dev lo table local",
    'exec "$@"',
)
ALONE = ["unshare", "--map-root-user", "--net", "sh", "-c", " && ".join(_SETUP), "-"]


def test_groups_are_joined_and_replies_leave_from_the_address_that_was_reached():
    if not shutil.which("unshare") or subprocess.run([*ALONE, "true"], check=False).returncode:
        pytest.skip("needs a network namespace")
    words = [*ALONE, sys.executable, Path(__file__).with_name("addressing.py")]
    assert json.loads(subprocess.check_output(words, timeout=120)) == {
        "IPv4": "127.0.0.2",
        "IPv6": "fd00::2",
        "IPv4 on IPv6": "127.0.0.3",
        "with DSCP": "127.0.0.4",
        "broadcast": "127.0.0.1",
        "from a group": "127.0.0.1",
        "from an IPv6 group": "::1",
        "from a link's group": "::1",
        "to a group": "127.0.0.5",
        "to an IPv6 group": "::1",
        "no route": "a multicast group needs a route",
    }
