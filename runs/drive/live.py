"""Starts sender, router and receiver as processes on free loopback ports, and sees them out.

They stop in the order in which packets flow, each once the one before it has gone, so that
every packet is counted somewhere.
"""

import contextlib
import os
import threading
import time
from base64 import b64encode
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common.errors import BadInput, FramemendError
from ...common.message_pipe import JSON_LINES
from ...common.settings.layers import given
from ...common.settings.live import descriptor, title
from ...common.settings.part_keys import pickles_for
from ...common.settings.scenario import Scenario
from ...common.supervisor import Child
from ...common.timing import capture_to_display_s

_POLL_S = 0.02
_PATIENCE_S = 15.0  # for a process that was told to stop and shows no progress
_LAST_NEWS_S = 2.0  # for what a process that has ended still had in its pipe
ROLES = {"send": "sender", "route": "router", "receive": "receiver"}


class _Member:
    """One process of a `Crew`, and its newest news of the present run."""

    def __init__(self, role: str, scenario: Scenario) -> None:
        self.news: dict[str, Any] = {}
        self._noun, self._has_told_all = ROLES[role], threading.Event()
        self._source_pipe = _pipe_of(scenario) if role == "send" else ()
        terminal = (os.dup(2),) if role == "route" and os.name == "posix" else ()
        descriptors = (*terminal, *self._source_pipe)
        try:
            self.child = Child(
                self._noun,
                f"{__package__}.child",
                [role, *map(str, terminal)],
                encoding=JSON_LINES,
                quiet=True,
                descriptors=descriptors,
                default_env={"OPENBLAS_NUM_THREADS": "1"},  # its idle threads spin
            )
        finally:
            for each in descriptors:
                os.close(each)
        self.child.listen(self._hear, on_end=self._has_told_all.set)

    def begin(self, scenario: Scenario, spool: Path) -> None:
        self.news = {}
        pipe = next(iter(self._source_pipe), None)
        keys = given(scenario)
        pickles = {name: b64encode(each).decode() for name, each in pickles_for(keys).items()}
        self.child.pipe.send({"keys": keys, "pickles": pickles, "spool": str(spool), "pipe": pipe})

    @property
    def failure(self) -> FramemendError | None:
        """The error for a process that has failed. One that could tell why is quoted in full."""
        if not (failure := self.child.failure):
            return None
        self._has_told_all.wait(_LAST_NEWS_S)
        if not (told := self.news.get("failure")):
            return failure
        if isinstance(failure, BadInput):
            return BadInput(told)
        return FramemendError(f"the {self._noun} failed: {told}")

    @property
    def running(self) -> bool:
        return self.child.running and "done" not in self.news

    def stop(self, meanwhile: Callable[[], None]) -> None:
        """End its run, and wait for that as long as it shows progress."""
        self.child.pipe.send(None)
        seen, since = None, 0.0
        while self.running:
            if seen != self.news:
                seen, since = dict(self.news), time.monotonic()
            if time.monotonic() - since > _PATIENCE_S:
                self.child.kill()
            meanwhile()
            time.sleep(_POLL_S)

    def _hear(self, news: Any) -> None:
        if isinstance(news, dict):
            self.news.update(news)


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
    """Holds the three processes for some runs in a row, since starting them takes seconds. A job
    makes one, and closes it after its last run."""

    def __init__(self) -> None:
        self._members: list[_Member] = []

    def start(self, scenario: Scenario) -> None:
        """Start the processes, unless they run already. Call it early to work while they load."""
        if not self._members:
            for role in ROLES:
                self._members.append(_Member(role, scenario))

    def close(self) -> None:
        while self._members:
            self._members.pop().child.close()

    def drive(
        self,
        scenario: Scenario,
        spool: Path,
        stop: threading.Event,
        on_progress: Callable[[int], None],
    ) -> None:
        """Carry out one run, whose processes write what they see into `spool`.

        Raises FramemendError if one fails, once the others have written their part.
        """
        self.start(scenario)
        for member in self._members:
            member.begin(scenario, spool)
        sender, router, receiver = self._members

        def report_progress() -> None:
            on_progress(receiver.news.get("shown", 0))

        def wait_for(condition: Callable[[], bool]) -> bool:
            while not (stop.is_set() or self._failure()):
                if condition():
                    return True
                report_progress()
                time.sleep(_POLL_S)
            return False

        if wait_for(lambda: "port" in receiver.news):
            router.child.pipe.send(receiver.news["port"])
        if wait_for(lambda: "port" in router.news):
            sender.child.pipe.send(router.news["port"])
        wait_for(lambda: not sender.running)
        # What the link still holds can be in time for as long as it delays, and a little more.
        drained_at = time.monotonic() + capture_to_display_s(scenario)
        wait_for(lambda: time.monotonic() > drained_at)

        first_failure = self._failure()
        for member in self._members:
            member.stop(report_progress)
        if failure := first_failure or self._failure():
            raise failure
        if scenario.receiver.decode_ms is not None:
            from . import deadline  # it loads the numeric libraries

            deadline.enforce(scenario, spool)

    def _failure(self) -> FramemendError | None:
        failures = (member.failure for member in self._members)
        return next(filter(None, failures), None)
