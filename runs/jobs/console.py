"""A router that another program drives: a line of JSON in, and a line of JSON out."""

import asyncio
import json
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...common import stdout
from ...common.errors import BadInput, FramemendError
from ...common.settings.scenario import Scenario
from ...router.counts import RouterCounts
from ...router.network import Network
from ...router.process import HostDrops, Relay
from .steering import Steering

Parse = Callable[[bytes], Mapping[str, Any]]  # from a line to the keys that it changes

_READ_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 20
_LAST_ANSWERS_S = 2.0  # that a router which was stopped waits for its answers to be read


class Output:
    """Standard output, for the answers alone."""

    def __init__(self) -> None:
        self._descriptor = stdout.claim()

    def write(self, answer: Mapping[str, Any]) -> None:
        line = json.dumps(answer, default=str).encode() + b"\n"
        with suppress(OSError):  # the reader has gone, and the end of the input will follow
            while line:
                line = line[os.write(self._descriptor, line) :]


class _Answers:
    """Holds the answers that have not been read yet. A thread writes them, so that a full pipe
    holds up no packet."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._waiting = queue.SimpleQueue[Mapping[str, Any] | None]()
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def add(self, answer: Mapping[str, Any]) -> None:
        self._waiting.put(answer)

    def close(self, patience_s: float | None) -> None:
        self._waiting.put(None)
        self._writer.join(patience_s)

    def _write_all(self) -> None:
        while (answer := self._waiting.get()) is not None:
            self._output.write(answer)


class Console:
    """Holds a link's routers. Hand `attach` to `serve`, and call `finish` once that has ended."""

    def __init__(
        self,
        scenario: Scenario,
        routers: tuple[Network, Network],
        output: Output,
        stop: threading.Event,
        parse: Parse | None,
    ) -> None:
        """Without `parse`, standard input is not read. With it, the input's end sets `stop`."""
        self._steering = Steering(scenario, *routers)
        self._routers, self._stop, self._parse = routers, stop, parse
        self._answers = _Answers(output)
        self._input_ended = False
        self._relay: Relay | None = None

    def attach(self, relay: Relay) -> None:
        self._relay, address = relay, relay.address
        self._answers.add({"address": str(address), **address._asdict(), **self._state()})
        if self._parse:
            arguments = asyncio.get_running_loop(), relay
            threading.Thread(target=self._read_input, args=arguments, daemon=True).start()

    def finish(self) -> None:
        """Give the last counts. After the input's end, wait until every answer has been taken."""
        self._answers.add(self._state())
        self._answers.close(None if self._input_ended else _LAST_ANSWERS_S)

    def _read_input(self, loop: asyncio.AbstractEventLoop, relay: Relay) -> None:
        """Read the input on a thread, since the loop cannot watch a file or a Windows pipe."""
        with suppress(RuntimeError):  # the loop has closed
            for line in _input_lines():
                loop.call_soon_threadsafe(self._answer, relay, line)
            loop.call_soon_threadsafe(self._end_input)

    def _end_input(self) -> None:
        self._input_ended = not self._stop.is_set()
        self._stop.set()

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
            return self._answers.add({"error": str(error)})
        self._answers.add(self._state())

    def _state(self) -> dict[str, Any]:
        assert self._relay
        counts = (router.counts for router in self._routers)
        there, back = map(_packets, counts, self._relay.host_drops())
        steering = self._steering
        settings = {"seed": steering.scenario.seed, "settings": steering.keys}
        return {"counts": there, "reply_counts": back, **settings}


def keys_in(line: bytes) -> Mapping[str, Any]:
    """Return the keys that a line of JSON changes. An empty line changes nothing."""
    with suppress(ValueError, RecursionError):
        if isinstance(values := json.loads(line.strip() or b"{}"), dict):
            return values
    raise BadInput('a line must be one JSON object, such as {"channel.loss": "10%"}')


def _input_lines() -> Iterator[bytes]:
    """Read lines unbuffered, since Python aborts at its exit if a thread waits in `sys.stdin`."""
    rest = b""
    with suppress(OSError):
        while data := os.read(0, _READ_BYTES):
            *lines, rest = (rest + data).split(b"\n")
            yield from lines
            rest = rest[:_MAX_LINE_BYTES]  # what is left of a longer one will be refused
    if rest:
        yield rest


def _packets(counts: RouterCounts, host: HostDrops) -> dict[str, int | None]:
    """Return counts like a report's `packets`. Those on their way count only as sent."""
    dropped_host = (host.unread or 0) + host.unsent + counts.drops("address")
    return {
        "sent": counts.received + (host.unread or 0),
        "delivered": max(counts.forwarded - counts.duplicated - host.unsent, 0),
        "dropped_loss": counts.drops("loss"),
        "dropped_queue": counts.drops("queue") + counts.drops("stopped"),
        "dropped_host": dropped_host if dropped_host or host.unread is not None else None,
        "duplicates": counts.duplicated,
    }
