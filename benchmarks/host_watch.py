"""Whether the host disturbed a live run. It knows nothing of the run or its score, so the rule is
the same for every contestant."""

import multiprocessing
import time
from multiprocessing.connection import Connection
from typing import NamedTuple, Self

import psutil

_NAP_S = 0.01
_MAX_STALL_MS = 50  # a frame's time and a half; a contestant's own load causes less
_MAX_STOLEN = 0.02  # of the processors' time, taken by the hypervisor


class Disturbance(NamedTuple):
    stall_ms: float  # the longest that a sleeping process was woken late
    stolen: float

    @property
    def spoils_the_run(self) -> bool:
        return self.stall_ms > _MAX_STALL_MS or self.stolen > _MAX_STOLEN


class HostWatch:
    """A context manager, after which `found` says what happened within it. For Linux."""

    def __enter__(self) -> Self:
        self._pipe, far_end = multiprocessing.Pipe()
        self._sleeper = multiprocessing.Process(target=_nap, args=(far_end,), daemon=True)
        self._sleeper.start()
        psutil.cpu_times_percent()  # the next call reports on the time since this one
        return self

    def __exit__(self, *_: object) -> None:
        self._pipe.send(None)
        stall_s = self._pipe.recv()
        self._sleeper.join()
        self.found = Disturbance(stall_s * 1000, psutil.cpu_times_percent().steal / 100)


def _nap(pipe: Connection) -> None:
    worst_s = 0.0
    while True:
        before = time.monotonic()
        is_over = pipe.poll(_NAP_S)
        worst_s = max(worst_s, time.monotonic() - before - _NAP_S)
        if is_over:
            pipe.send(worst_s)
            return
