"""Starts one of our modules as a child process, tells how it died, and ends it.

A child has a session of its own, so the terminal's Ctrl-C reaches only its parent, which ends it
when its turn comes. A child must end when its standard input does. That also happens when the
parent is killed, so none is left behind.
"""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .errors import BadInput, FramemendError
from .message_pipe import Encoding, MessagePipe

_BAD_INPUT_STATUS = 2


class Child:
    """Holds a running `python -m MODULE`, and the `pipe` to it. A live run, the demo and a test's
    link each start theirs with it, and must `close` it. Only `listen` starts a thread."""

    def __init__(
        self,
        noun: str,
        module: str,
        arguments: Sequence[str] = (),
        *,
        encoding: Encoding,
        quiet: bool = False,
        descriptors: Sequence[int] = (),
        default_env: Mapping[str, str] | None = None,
    ) -> None:
        """Start the child. Errors call it "the `noun`", and it inherits `descriptors`.

        A `quiet` child's standard error is not shown, but its last line explains a failure.
        """
        self._noun = noun
        self._listener: threading.Thread | None = None
        self._errors = tempfile.TemporaryFile() if quiet else None  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],  # -P: no imports from the cwd
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            pass_fds=descriptors,
            start_new_session=True,
            env={**(default_env or {}), **os.environ},
        )
        assert self._process.stdin and self._process.stdout
        self.pipe = MessagePipe(self._process.stdout, self._process.stdin, encoding)

    def listen(
        self, on_message: Callable[[Any], object], on_end: Callable[[], object] = lambda: None
    ) -> None:
        """Have a thread hand over each message, and call `on_end` after the last."""

        def read() -> None:
            for message in self.pipe:
                on_message(message)
            on_end()

        self._listener = threading.Thread(target=read, daemon=True)
        self._listener.start()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def failure(self) -> FramemendError | None:
        """The error for a child that has failed, or None if it runs or has ended well."""
        return self.death() if self._process.poll() else None

    def death(self) -> FramemendError:
        """Wait for the child's end, and return an error that says how it came."""
        status = self._process.wait()
        if status == 0:
            return FramemendError(f"the {self._noun} has stopped")
        if status < 0:
            return FramemendError(f"the {self._noun} was killed by signal {-status}")
        said = self._last_words()
        if status == _BAD_INPUT_STATUS and said:
            return BadInput(said)
        return FramemendError(f"the {self._noun} failed: {said or f'exit status {status}'}")

    def finish(self, timeout_s: float) -> list[Any]:
        """End the child's input, wait for it to end, and return its unread messages. If it takes
        too long, there are none. This is not for a child that has a listener."""
        try:
            rest, _ = self._process.communicate(timeout=timeout_s)
        except subprocess.TimeoutExpired:
            return []
        return self.pipe.ending_with(rest)

    def kill(self) -> None:
        """End the child at once. How it died can still be asked."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """Kill the child if it still runs, and free its files and its listener."""
        self.kill()
        if self._listener:
            self._listener.join()
        for file in (self._process.stdin, self._process.stdout, self._errors):
            if file:
                file.close()

    def _last_words(self) -> str:
        if not self._errors:
            return ""
        self._errors.seek(0)
        return self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
