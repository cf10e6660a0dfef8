"""Where a sweep's tasks run: local processes, or a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from ...common.errors import BadInput, FramemendError
from ...common.scenario_files.inputs import files_named
from ...common.settings.part_keys import pickles_for
from . import program_files, shipping, tasks
from .pool import Pool, cores

_CONNECT_S = 15


class Workers(Protocol):
    """What runs a batch's tasks. `runner.results` submits to it."""

    @property
    def slots(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def ship(self, values: tasks.Values) -> dict[str, Any]:
        """Return what a task needs in order to read the files and call the Python objects that a
        run's keys name."""
        ...

    def close(self) -> None: ...


class Local:
    """Worker processes on this machine. The arguments are those of `Pool`."""

    def __init__(
        self, jobs: int | None, *, idle: bool = False, scratch: Path | None = None
    ) -> None:
        self.slots = jobs or cores()
        self._new_pool = partial(Pool, self.slots, idle=idle, scratch=scratch)
        self._pool = self._new_pool()
        self._leaves_no_files = scratch is not None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments)
        except BrokenProcessPool:  # a worker was killed, which ends the whole pool
            self._pool.shutdown()
            self._pool = self._new_pool()
            return self._pool.submit(function, *arguments)

    def ship(self, values: tasks.Values) -> dict[str, Any]:
        return pickles_for(values)

    def close(self) -> None:
        self._pool.abandon(kill=self._leaves_no_files)


class Cluster:
    """The workers of a Dask scheduler, which need share no files with this machine."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise BadInput('--cluster needs Dask: pip install "dask[distributed]"') from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise BadInput(f'--cluster: "{address}" is not an address: {error}') from None
        except OSError:
            raise FramemendError(f"no Dask scheduler answers at {address}") from None
        self._executor = self._client.get_executor(pure=False)
        self._shipped: dict[str, Any] = {}  # futures, by a file's path or a callable's name
        self._programs: dict[str, Any] = {}  # futures, by the text of their keys

    @property
    def slots(self) -> int:
        if self._client.status != "running":
            raise FramemendError("the Dask scheduler is gone")
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def ship(self, values: tasks.Values) -> dict[str, Any]:
        paths = files_named(values)
        for path in set(paths) - self._shipped.keys():
            if shipment := shipping.pack(path):
                self._shipped[path] = self._client.submit(tasks.keep, shipment)
        pickles = pickles_for(values)
        for name in pickles.keys() - self._shipped.keys():
            self._shipped[name] = self._client.submit(tasks.keep, pickles[name])
        files = {name: self._shipped[name] for name in (*paths, *pickles) if name in self._shipped}
        if keys := program_files.keys_of(values):
            name = repr(keys)
            if name not in self._programs:
                self._programs[name] = self._client.submit(tasks.keep, program_files.pack(keys))
            files[tasks.PROGRAM] = self._programs[name]
        return files

    def close(self) -> None:
        self._client.close()
