"""Starts sender, router and receiver as processes on free loopback ports, and sees them out.

They stop in the order in which packets flow, each once the one before it has gone, so that
every packet is counted somewhere.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.settings.layers import given
from ...common.settings.live import descriptor, is_live, title
from ...common.settings.scenario import Scenario

_POLL_S = 0.02
_PATIENCE_S = 15.0  # for a process that was told to stop and shows no progress
ROLES = {"send": "sender", "route": "router", "receive": "receiver"}


class _Child:
    def __init__(self, role: str, scenario: Scenario, spool: Path) -> None:
        self.news: dict[str, Any] = {}
        self._noun = ROLES[role]
        self._errors = spool / f"{role}.stderr"
        with self._errors.open("wb") as errors:
            # -P keeps the user's folder off the import path. In a session of its own, the child
            # does not get the terminal's Ctrl-C, and stops when its turn comes.
            terminal = (os.dup(2),) if role == "route" and os.name == "posix" else ()
            reads_live = role == "send" and is_live(scenario.source.path)
            pipe = _pipe_of(scenario) if reads_live else ()
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    f"{__package__}.child",
                    role,
                    str(spool),
                    *map(str, terminal),
                ],
                pass_fds=(*terminal, *pipe),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                bufsize=0,
                start_new_session=True,
            )
        for each in (*terminal, *pipe):
            os.close(each)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.tell(given(scenario))
        if reads_live:
            self.tell(next(iter(pipe), None))

    def tell(self, value: Any) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # if it has died, `failure` says why
            self._process.stdin.write(json.dumps(value).encode() + b"\n")

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def failure(self) -> FramemendError | None:
        status = self._process.poll()
        if not status:
            return None
        if status < 0:
            return FramemendError(f"the {self._noun} was killed by signal {-status}")
        said = self._errors.read_text(errors="replace").strip().rpartition("\n")[2]
        if status == 2 and said:
            return BadInput(said)
        return FramemendError(f"the {self._noun} failed: {said or f'exit status {status}'}")

    def stop(self, meanwhile: Callable[[], None]) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        seen, since = None, 0.0
        while self.running:
            if seen != self.news:
                seen, since = dict(self.news), time.monotonic()
            if time.monotonic() - since > _PATIENCE_S:
                self.kill()
            meanwhile()
            time.sleep(_POLL_S)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._listener.join()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                pipe.close()

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            with contextlib.suppress(ValueError, TypeError):  # a library's own print
                self.news.update(json.loads(line))


def _pipe_of(scenario: Scenario) -> tuple[int, ...]:
    number = descriptor(scenario.source.path)
    try:
        return () if number is None else (os.dup(number),)
    except OSError:
        raise BadInput(f"{title(scenario.source.path)} is not open") from None


def drive(
    scenario: Scenario, spool: Path, stop: threading.Event, on_progress: Callable[[int], None]
) -> None:
    """Raises FramemendError if a process fails, once the others have written what they saw."""
    with contextlib.ExitStack() as stack:
        children = []
        for role in ROLES:
            children.append(_Child(role, scenario, spool))
            stack.callback(children[-1].kill)
        sender, router, receiver = children

        def report_progress() -> None:
            on_progress(receiver.news.get("shown", 0))

        def wait_for(condition: Callable[[], bool]) -> bool:
            while not (stop.is_set() or any(child.failure for child in children)):
                if condition():
                    return True
                report_progress()
                time.sleep(_POLL_S)
            return False

        if wait_for(lambda: "port" in receiver.news):
            router.tell(receiver.news["port"])
        if wait_for(lambda: "port" in router.news):
            sender.tell(router.news["port"])
        wait_for(lambda: not sender.running)
        # What the link still holds can be in time for as long as it delays, and a little more.
        in_flight_s = (scenario.channel.delay_ms + scenario.receiver.delay_ms) / 1000
        drained_at = time.monotonic() + in_flight_s
        wait_for(lambda: time.monotonic() > drained_at)

        first_failure = next((child.failure for child in children if child.failure), None)
        for child in children:
            child.stop(report_progress)
        if failure := first_failure or next((c.failure for c in children if c.failure), None):
            raise failure
