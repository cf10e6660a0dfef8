"""A link's router. It reads its settings, and then changes, as lines on standard input. It ends
with that input, or with its parent."""

import atexit
import gc
import json
import os
import sys
import threading
from base64 import b64decode
from collections.abc import Mapping
from functools import partial
from typing import Any

from .. import traces
from ..common import udp
from ..common.errors import BadInput, FramemendError
from ..common.plugins import objects
from ..common.settings.layers import overlay
from ..common.settings.scenario import Scenario
from ..common.udp import Address
from ..router.addresses import Addresses
from ..router.ending import Ending
from ..router.network import Network
from ..router.process import serve
from ..runs.jobs.console import Console, Output
from ..runs.loading import load, netem_values, over_netem

_DRAIN_S = 1.0  # a test's end waits for this at most
_PARENT_CHECK_S = 0.2
_OWN_HOST = {"": udp.LOOPBACK, "0.0.0.0": udp.LOOPBACK, "::": "::1"}  # of a server on every address


def main() -> None:
    atexit.register(gc.freeze)  # or `close` waits while Python collects its garbage
    output, stop = Output(), threading.Event()
    threading.Thread(target=_follow_parent, args=(os.getppid(), stop), daemon=True).start()
    # Nothing follows this line until it has been answered, so no more is buffered.
    if not (line := sys.stdin.buffer.readline()):
        return
    try:
        _serve(json.loads(line), output, stop)
    except (FramemendError, OSError) as error:
        output.write({"error" if isinstance(error, BadInput) else "failure": str(error)})


def _serve(request: Mapping[str, Any], output: Output, stop: threading.Event) -> None:
    _receive_callables(request)
    scenario = _scenario(request)
    for warning in traces.warnings(scenario):
        output.write({"warning": warning})
    host, port = request["to"]
    to = udp.resolve(Address(_OWN_HOST.get(host) or host, port))
    addresses = Addresses(Address("::1" if ":" in to.host else udp.LOOPBACK, 0), to)
    router = Network(scenario)
    routers = router, router.way_back()
    console = Console(scenario, routers, output, stop, partial(_keys_in, stop))
    ending = Ending(stop, drain_s=_DRAIN_S)
    udp.run(serve(*routers, addresses, ending, on_listening=lambda _: None, steer=console.attach))
    console.finish()


def _scenario(request: Mapping[str, Any]) -> Scenario:
    named, line, values = request["scenario"], request["netem"], request["values"]
    if line is not None:
        values = over_netem(named, netem_values(line, "channel", place="netem"), values)
    if isinstance(named, dict):  # the keys of a Scenario
        return load(None, overlay(named, values))
    return load(named, values)


def _keys_in(stop: threading.Event, line: bytes) -> Mapping[str, Any]:
    request = json.loads(line)
    if request.get("stop"):
        stop.set()
    if "values" not in request:
        return {}
    os.chdir(request["folder"])  # which relative paths start from
    _receive_callables(request)
    return request["values"]


def _receive_callables(request: Mapping[str, Any]) -> None:
    objects.receive({name: b64decode(each) for name, each in request["pickles"].items()})


def _follow_parent(parent: int, stop: threading.Event) -> None:
    """The input stays open after the parent's death if a fork of it lives on."""
    while not stop.wait(_PARENT_CHECK_S):
        if os.getppid() != parent:
            stop.set()


if __name__ == "__main__":
    main()
