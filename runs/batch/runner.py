"""Hands a sweep's runs to workers, coding each stream once, and yields results as they come."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from ...common.errors import FramemendError
from . import tasks
from .run import Run
from .workers import Workers

_TRIES = 3  # for a task whose worker dies under it
_STREAMS_KEPT = 8  # for runs that are asked for later


class _Task(NamedTuple):
    runs: list[Run]  # one, or all that wait for the stream that it codes, or that go side by side
    coded: tasks.Coded | None = None
    encodes: bool = False
    side_by_side: bool = False


def results(
    runs: Sequence[Run],
    workers: Workers,
    stop: threading.Event,
    *,
    live: bool,
    vmaf: bool,
    ssim: bool = True,
    more: Callable[[], Sequence[Run]] = tuple,
    at_once: int | None = None,
    kept: dict[str | None, tasks.Coded] | None = None,
) -> Iterator[tuple[Run, dict[str, Any]]]:
    """Yield each run with its figures, or with only `error` if it failed. After `stop`, the tasks
    under way are finished. `more` is asked for further runs after each result. `at_once` leaves
    some workers idle. `kept` holds the last few streams by name, and may have some already."""
    kept = {} if kept is None else kept
    waiting = deque(_tasks_for([*runs, *more()], kept, live))
    running: dict[Future[Any], _Task] = {}
    tries = Counter[str]()

    def submit(task: _Task) -> Future[Any]:
        if task.side_by_side:
            shipped = [(run.values, workers.ship(run.values)) for run in task.runs]
            return workers.submit(tasks.run_side_by_side, shipped, vmaf)
        values = task.runs[0].values
        files = workers.ship(values)
        if task.encodes:
            return workers.submit(tasks.encode, values, files)
        return workers.submit(tasks.run, values, files, task.coded, live, vmaf, ssim)

    while running or (waiting and not stop.is_set()):
        # A spare keeps a worker from waiting for us, but a long live one would outlast a stop.
        spare = 0 if live else 1
        room = (at_once or workers.slots) + spare - len(running)
        for _ in range(0 if stop.is_set() else min(room, len(waiting))):
            task = waiting.popleft()
            running[submit(task)] = task
        done, _ = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        for future in done:
            task = running.pop(future)
            try:
                answer = future.result()
            except (Exception, CancelledError) as error:
                tries[task.runs[0].name] += 1
                died = isinstance(error, BrokenProcessPool | CancelledError)
                if died and tries[task.runs[0].name] < _TRIES:
                    waiting.appendleft(task)
                else:
                    yield from ((run, {"error": _describe(error)}) for run in task.runs)
                continue
            if task.encodes:  # its runs go first, so that few streams are held at a time
                waiting.extendleft(_Task([run], answer) for run in reversed(task.runs))
                kept[task.runs[0].stream] = answer
                if len(kept) > _STREAMS_KEPT:
                    del kept[next(iter(kept))]
            elif task.side_by_side:
                yield from zip(task.runs, answer, strict=True)
            else:
                yield task.runs[0], answer
        waiting += _tasks_for(more(), kept, live)


def _tasks_for(
    runs: Sequence[Run], kept: dict[str | None, tasks.Coded], live: bool
) -> Iterator[_Task]:
    streams: dict[str, list[Run]] = {}
    together: dict[str, list[Run]] = {}
    for run in runs:
        if run.group:
            together.setdefault(run.group.name, []).append(run)
        else:
            streams.setdefault(run.name if live else run.stream or run.name, []).append(run)
    for group in together.values():
        most = min(run.group.most for run in group if run.group)
        for first in range(0, len(group), most):
            yield _Task(group[first : first + most], side_by_side=True)
    for name, group in streams.items():
        if name in kept:
            yield from (_Task([run], kept[name]) for run in group)
        else:
            yield _Task(group, encodes=len(group) > 1)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, FramemendError) else f"{type(error).__name__}: {error}"
