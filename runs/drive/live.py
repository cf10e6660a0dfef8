"""Starts sender, router and receiver as processes on free loopback ports, and sees them out.

They stop in the order in which packets flow, each once the one before it has gone, so that
every packet is counted somewhere.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.settings.layers import given
from ...common.settings.live import descriptor, title
from ...common.settings.scenario import Scenario
from ...common.timing import capture_to_display_s

_POLL_S = 0.02
_PATIENCE_S = 15.0  # for a process that was told to stop and shows no progress
ROLES = {"send": "sender", "route": "router", "receive": "receiver"}


class _Child:
    def __init__(self, role: str, scenario: Scenario) -> None:
        self.news: dict[str, Any] = {}
        self._noun = ROLES[role]
        self._pipe = _pipe_of(scenario) if role == "send" else ()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        # -P keeps the user's folder off the import path. In a session of its own, the child does
        # not get the terminal's Ctrl-C, and stops when its turn comes.
        terminal = (os.dup(2),) if role == "route" and os.name == "posix" else ()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child", role, *map(str, terminal)],
            pass_fds=(*terminal, *self._pipe),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            start_new_session=True,
            env={"OPENBLAS_NUM_THREADS": "1"} | os.environ,  # its idle threads spin
        )
        for each in (*terminal, *self._pipe):
            os.close(each)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def begin(self, scenario: Scenario, spool: Path) -> None:
        self.news = {}
        self.tell(
            {"keys": given(scenario), "spool": str(spool), "pipe": next(iter(self._pipe), None)}
        )

    def tell(self, value: Any) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # if it has died, `failure` says why
            self._process.stdin.write(json.dumps(value).encode() + b"\n")

    @property
    def running(self) -> bool:
        return self._process.poll() is None and "done" not in self.news

    @property
    def failure(self) -> FramemendError | None:
        status = self._process.poll()
        if not status:
            return None
        if status < 0:
            return FramemendError(f"the {self._noun} was killed by signal {-status}")
        self._errors.seek(0)
        said = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        if status == 2 and said:
            return BadInput(said)
        return FramemendError(f"the {self._noun} failed: {said or f'exit status {status}'}")

    def stop(self, meanwhile: Callable[[], None]) -> None:
        self.tell(None)
        seen, since = None, 0.0
        while self.running:
            if seen != self.news:
                seen, since = dict(self.news), time.monotonic()
            if time.monotonic() - since > _PATIENCE_S:
                self._process.kill()
            meanwhile()
            time.sleep(_POLL_S)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._listener.join()
        for pipe in (self._process.stdin, self._process.stdout, self._errors):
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
    with contextlib.closing(Crew()) as crew:
        crew.drive(scenario, spool, stop, on_progress)


class Crew:
    """The three processes of some runs in a row. Starting them takes seconds."""

    def __init__(self) -> None:
        self._children: list[_Child] = []

    def start(self, scenario: Scenario) -> None:
        """Ahead of the first run, if there is other work to do while they load."""
        for role in () if self._children else ROLES:
            self._children.append(_Child(role, scenario))

    def close(self) -> None:
        while self._children:
            self._children.pop().kill()

    def drive(
        self,
        scenario: Scenario,
        spool: Path,
        stop: threading.Event,
        on_progress: Callable[[int], None],
    ) -> None:
        """Raises FramemendError if a process fails, once the others have written what they saw."""
        self.start(scenario)
        children = self._children
        for child in children:
            child.begin(scenario, spool)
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
        drained_at = time.monotonic() + capture_to_display_s(scenario)
        wait_for(lambda: time.monotonic() > drained_at)

        first_failure = next((child.failure for child in children if child.failure), None)
        for child in children:
            child.stop(report_progress)
        if failure := first_failure or next((c.failure for c in children if c.failure), None):
            raise failure
        if scenario.receiver.decode_ms is not None:
            from . import deadline  # it loads the numeric libraries

            deadline.enforce(scenario, spool)
