"""A router that another program drives: a line of JSON in, and a line of JSON out."""

import asyncio
import json
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...common import stdout
from ...common.errors import BadInput, FramemendError
from ...common.settings.scenario import Scenario
from ...router.core import Router
from ...router.counts import RouterCounts
from ...router.process import Relay
from .steering import Steering

Parse = Callable[[bytes], Mapping[str, Any]]  # from a line to the keys that it changes

_READ_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 20


class Output:
    """Standard output, for the answers alone."""

    def __init__(self) -> None:
        self._descriptor = stdout.claim()

    def write(self, answer: Mapping[str, Any]) -> None:
        line = json.dumps(answer, default=str).encode() + b"\n"
        with suppress(OSError):  # the reader has gone, and the end of the input will follow
            while line:
                line = line[os.write(self._descriptor, line) :]


class Console:
    """Holds a link's routers. Hand `attach` to `serve`, and call `finish` once that has ended."""

    def __init__(
        self,
        scenario: Scenario,
        routers: tuple[Router, Router],
        output: Output,
        stop: threading.Event,
        parse: Parse | None,
    ) -> None:
        """Without `parse`, standard input is not read. With it, the input's end sets `stop`."""
        self._steering = Steering(scenario, *routers)
        self._routers, self._output, self._stop, self._parse = routers, output, stop, parse
        self._relay: Relay | None = None

    def attach(self, relay: Relay) -> None:
        self._relay, address = relay, relay.address
        self._output.write({"address": str(address), **address._asdict(), **self._state()})
        if self._parse:
            arguments = asyncio.get_running_loop(), relay
            threading.Thread(target=self._read_input, args=arguments, daemon=True).start()

    def finish(self) -> None:
        for router in self._routers:
            router.abandon()
        self._output.write(self._state())

    def _read_input(self, loop: asyncio.AbstractEventLoop, relay: Relay) -> None:
        """On a thread, since the loop cannot watch a file, nor a pipe on Windows."""
        with suppress(RuntimeError):  # the loop has closed
            for line in _input_lines():
                loop.call_soon_threadsafe(self._answer, relay, line)
            loop.call_soon_threadsafe(self._stop.set)

    def _answer(self, relay: Relay, line: bytes) -> None:
        """What was sent before the line meets the old settings, and is in the counts."""
        assert self._parse
        if self._stop.is_set():
            return
        relay.catch_up()
        try:
            if values := self._parse(line):
                self._steering.change(time.monotonic(), values)
        except (FramemendError, OSError) as error:
            return self._output.write({"error": str(error)})
        self._output.write(self._state())

    def _state(self) -> dict[str, Any]:
        assert self._relay
        counts = (router.counts for router in self._routers)
        there, back = map(_packets, counts, self._relay.overflowed())
        steering = self._steering
        settings = {"seed": steering.scenario.seed, "settings": steering.keys}
        return {"counts": there, "reply_counts": back, **settings}


def keys_in(line: bytes) -> Mapping[str, Any]:
    """An empty line changes nothing."""
    with suppress(ValueError, RecursionError):
        if isinstance(values := json.loads(line.strip() or b"{}"), dict):
            return values
    raise BadInput('a line must be one JSON object, such as {"channel.loss": "10%"}')


def _input_lines() -> Iterator[bytes]:
    """Unbuffered: Python aborts at its exit if a thread is waiting in `sys.stdin`."""
    rest = b""
    with suppress(OSError):
        while data := os.read(0, _READ_BYTES):
            *lines, rest = (rest + data).split(b"\n")
            yield from lines
            rest = rest[:_MAX_LINE_BYTES]  # what is left of a longer one will be refused
    if rest:
        yield rest


def _packets(counts: RouterCounts, overflowed: int | None) -> dict[str, int | None]:
    """As a report's `packets`. Those that are on their way count only as sent."""
    return {
        "sent": counts.received + (overflowed or 0),
        "delivered": max(counts.forwarded - counts.duplicated, 0),
        "dropped_loss": counts.drops("loss"),
        "dropped_queue": counts.drops("queue") + counts.drops("stopped"),
        "dropped_host": overflowed,
        "duplicates": counts.duplicated,
    }
