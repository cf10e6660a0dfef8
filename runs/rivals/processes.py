"""Starts other programs, each in a session of its own, and ends them by their ids."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from ...common.errors import FramemendError
from ...common.passwords import hide_typed

_VERSION_WAIT_S = 20  # a program that has not printed its version by then is reported without one
_POLL_S = 0.02  # how soon the end of a process is noticed
_LOG_TAIL_BYTES = 4000  # searched for an error; further back are those that it got over
_MAX_QUOTED = 300  # characters of that line, so that our message stays readable
# If we are killed, its input ends, and it kills the groups that we have not taken back.
_WATCHDOG = """
import os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, 9)
    except OSError:
        pass
"""


class Processes:
    """Holds the programs of one trial run, by role. A rival starts them; `TrialRouter` watches and
    ends them."""

    def __init__(self, folder: Path) -> None:
        self.commands: dict[str, list[str]] = {}
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._ended = set[str]()  # the roles whose groups are ours no longer
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG],
            stdin=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )

    def start(
        self,
        role: str,
        command: Sequence[str],
        *,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.commands[role] = list(command)
        with (self._folder / f"{role}.log").open("wb") as log:
            try:
                process = self._running[role] = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=cwd,
                    env=os.environ | dict(env or {}),
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                raise FramemendError(f"its {role} could not be started: {error}") from None
        self._toggle(process.pid)

    def status(self, role: str) -> int | None:
        """Return a program's exit status, or None while it runs. An ended one is left unreaped
        until `close`, so that its id stays ours."""
        if not hasattr(os, "waitid"):  # macOS before Python 3.13
            return self._status_by_reaping(role)
        how = os.WEXITED | os.WNOHANG | os.WNOWAIT
        if not (ended := os.waitid(os.P_PID, self._running[role].pid, how)):
            return None
        return ended.si_status if ended.si_code == os.CLD_EXITED else -ended.si_status

    def _status_by_reaping(self, role: str) -> int | None:
        """Return the status without `waitid`. Reaping frees the id, so what is left of the group is
        ended at once, and never later."""
        process = self._running[role]
        if process.poll() is not None:
            self._end_group(role)
        return process.returncode

    def check(self, *, may_end: bool = False) -> None:
        for role in self._running:
            status = self.status(role)
            if status is None or (may_end and status == 0):
                continue
            if status < 0:
                raise FramemendError(f"its {role} was killed by signal {-status}")
            raise FramemendError(f"its {role} ended with status {status}{self.last_words(role)}")

    def last_words(self, role: str) -> str:
        with (self._folder / f"{role}.log").open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES, 0))
            lines = log.read().decode(errors="replace").strip().splitlines()
        line = next((each for each in lines if "erro" in each.lower()), "".join(lines[-1:]))
        if not line:
            return ""
        line = hide_typed(line, self.commands[role][1:])
        return ": " + "".join(filter(str.isprintable, line)).strip()[:_MAX_QUOTED]

    async def ends_within(self, role: str, seconds: float, *, interrupt: bool = False) -> bool:
        if interrupt:
            self._signal(role, signal.SIGINT)
        give_up_at = time.monotonic() + seconds
        while self.status(role) is None and time.monotonic() < give_up_at:
            await asyncio.sleep(_POLL_S)
        return self.status(role) is not None

    def cpu_s(self) -> float | None:
        """Return the CPU time so far of these programs and their children, or None if none of
        them can be found."""
        sessions = {process.pid for process in self._running.values()}
        seconds: list[float] = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):  # it has just ended, or is another user's
                if pid and os.getsid(pid) in sessions:
                    used = psutil.Process(pid).cpu_times()
                    seconds += used.user, used.system, used.children_user, used.children_system
        return sum(seconds) if seconds else None

    def close(self) -> None:
        for role, process in self._running.items():
            self._end_group(role)
            process.wait()
        self._watchdog.communicate()

    def _end_group(self, role: str) -> None:
        if role not in self._ended:
            self._signal(role, signal.SIGKILL)
            self._toggle(self._running[role].pid)
            self._ended.add(role)

    def _signal(self, role: str, number: int) -> None:
        if role not in self._ended:
            with suppress(OSError):  # macOS answers EPERM for a group of zombies
                os.killpg(self._running[role].pid, number)

    def _toggle(self, group: int) -> None:
        """Hand a process group to the watchdog, or take it back."""
        assert self._watchdog.stdin
        with suppress(OSError):
            self._watchdog.stdin.write(b"%d\n" % group)


def printed_by(command: Sequence[str], cwd: str | None = None) -> str:
    """Run a command and return its standard output, or else its standard error. It is empty if the
    command cannot be run."""
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, cwd=cwd, timeout=_VERSION_WAIT_S
        )
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return ""
    return hide_typed((done.stdout or done.stderr).decode(errors="replace").strip(), command[1:])
