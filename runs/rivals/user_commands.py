"""A user's own two commands. The sender reads the clip from a pipe that is filled in real time, and
the receiver writes a video, which is lined up with the clip afterwards."""

import asyncio
import math
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import psutil

from ...common.errors import BadInput, BadSetting, FramemendError
from ...common.settings.layers import resolve
from ...common.settings.scenario import Scenario
from ...common.timing import capture_to_display_s
from ...common.udp import LOOPBACK
from ...sender.source.clip import Clip
from . import placeholders
from .interface import Played, Prepared, Rival, Setting, Testbed, TrialRun
from .lineup import line_up
from .links import latency_ms
from .processes import printed_by
from .trial_router import PATIENCE_S, TrialRouter, free_port

_GOPS = (30, 300, 8)  # few, since its trial runs take turns
_ENDLESS_GOP = 10**6  # for one key frame only, which encoders have no common word for
# Each of these waits makes every trial run longer, or one that goes wrong.
_SETTLE_S = 2.0  # for its receiver to probe the stream and show a first picture
# Of pictures beyond the last frame's deadline, which push the clip's end through the programs'
# buffers. A sender that exits sooner may take its connection, and what that still holds, with it.
_AFTER_S = 1.0
_ENDING_S = 3.0  # for a program to finish its output and exit
_LISTENS_WITHIN_S = 3.0  # for its receiver to bind its port
_OUTPUT_POLL_S = 0.003  # the error of each frame's time; the router shares this thread
_START_POLL_S = 0.02  # how soon a bound port is noticed
_PIPE_POLL_S = 0.01  # how soon the pipe's reader is noticed
_NEEDED = {"send": {"clip", "send_port"}, "receive": {"output", "receive_port"}}  # placeholders


class _Size(NamedTuple):
    """The size of the receiver's output file at one time."""

    at: float
    size: float


def _check(scenario: Scenario) -> None:
    for key, needed in _NEEDED.items():
        if not (command := getattr(scenario.rival, key)):
            raise BadSetting(f"rival.{key}", "is missing; a program needs a list of arguments")
        placeholders.check(f"rival.{key}", command)
        if lacking := needed - placeholders.used(command):
            raise BadSetting(f"rival.{key}", f"needs the placeholder {{{min(lacking)}}}")


def _missing(scenario: Scenario) -> str | None:
    rival = scenario.rival
    for command in filter(None, (rival.send, rival.receive)):
        name = command[0]
        if not shutil.which(Path(rival.folder or "", name).absolute() if "/" in name else name):
            return f"{name} is not installed, or cannot be run"
    return None


def _version(scenario: Scenario) -> str | None:
    rival = scenario.rival
    return printed_by(rival.version, rival.folder).partition("\n")[0] if rival.version else None


def _gops(scenario: Scenario) -> Sequence[int | None]:
    return _GOPS if "gop" in placeholders.used(scenario.rival.send or ()) else [None]


def _prepare(testbed: Testbed, setting: Setting) -> Prepared:
    return partial(_trial_run, testbed, setting)


async def _trial_run(testbed: Testbed, setting: Setting) -> TrialRun:
    async with TrialRouter(testbed) as router:
        commands = _Commands(testbed, setting, router)
        await commands.run()
    try:
        return commands.result()
    except BadInput as error:
        raise FramemendError(f"its receiver's video cannot be read: {error}") from None


class _Commands:
    """The two commands in one trial run: `run` them, and then read their `result`."""

    def __init__(self, testbed: Testbed, setting: Setting, router: TrialRouter) -> None:
        self._testbed = testbed
        self._setting = setting
        self._router = router
        self._rival = testbed.scenario.rival
        self._pipe = router.folder / "clip.y4m"
        self._output = router.folder / f"output.{self._rival.output}"
        self._fed: list[int] = []  # frames
        self._growth: list[_Size] = []
        self._warnings: list[str] = []

    async def run(self) -> None:
        os.mkfifo(self._pipe)
        receive_port = free_port()
        send_port = await self._router.route_to(receive_port)
        watcher = asyncio.create_task(self._watch_output())
        try:
            await self._router.watching(self._play(send_port, receive_port))
            await self._see_out()
        finally:
            watcher.cancel()
        if not (self._output.is_file() and self._output.stat().st_size):
            said = self._router.processes.last_words("receiver")
            raise FramemendError(f"its receiver wrote no video{said}")

    def result(self) -> TrialRun:
        """Return the trial run, or raise BadInput if the output is no video."""
        video = self._testbed.clip.format
        output = Clip(resolve({"source.path": str(self._output)}).source)
        is_timed = self._rival.output == "y4m" and bool(self._growth)
        if is_timed:
            _check_rows(self._output)
        shows, doubts = line_up(self._testbed, self._fed, output.timed(video))
        warnings = [*self._warnings, *doubts]
        if is_timed:
            times = self._arrival_times(len(shows))
        else:
            times = [-math.inf] * len(shows)
            warnings.append('It was scored with no deadline. For one, set rival.output = "y4m".')

        def played() -> Iterator[Played]:
            for frame, at, (_, picture) in zip(shows, times, output.timed(video), strict=True):
                if frame is not None:
                    yield Played(frame, at, picture)

        return TrialRun(
            self._setting,
            self._router.traffic(),
            self._router.processes.commands,
            self._router.cpu_s,
            played,
            warnings=warnings,
        )

    async def _play(self, send_port: int, receive_port: int) -> None:
        scenario = self._testbed.scenario
        video = self._testbed.clip.format
        values = {
            "clip": self._pipe,
            "output": self._output,
            "host": LOOPBACK,
            "send_port": send_port,
            "receive_port": receive_port,
            "kbps": self._setting.kbps,
            "bps": self._setting.kbps * 1000,
            "gop": self._setting.gop or _ENDLESS_GOP,
            "delay_ms": round(latency_ms(scenario)),
            "preset": scenario.sender.preset,
            "width": video.width,
            "height": video.height,
            "fps": video.fps,
        }
        start = partial(self._router.processes.start, cwd=self._rival.folder)
        start("receiver", placeholders.filled(self._rival.receive or (), values))
        await _until_bound(receive_port)
        start("sender", placeholders.filled(self._rival.send or (), values))
        await self._feed()

    async def _feed(self) -> None:
        """Write the clip to the pipe in real time. The clock starts once the sender has taken the
        first picture."""
        clip = self._testbed.clip
        settle_s = self._testbed.settle_s(_SETTLE_S)
        pipe = await _open_pipe(self._pipe)
        try:
            first = -clip.frames_in(settle_s) - 1
            self._fed.append(first)
            await _write(pipe, clip.header + clip.chunk(first))
            after_s = capture_to_display_s(self._testbed.scenario) + _AFTER_S
            async for frame in self._router.frames(settle_s, after_s):
                await _write(pipe, clip.chunk(frame))
                self._fed.append(frame)
        finally:
            os.close(pipe)

    async def _see_out(self) -> None:
        scenario = self._testbed.scenario
        processes = self._router.processes
        await processes.ends_within("sender", _ENDING_S)
        await asyncio.sleep(capture_to_display_s(scenario))
        for _ in range(2):  # FFmpeg gives up a read only at the second interrupt
            if await processes.ends_within("receiver", _ENDING_S, interrupt=True):
                return
        self._warnings.append("Its receiver did not end on an interrupt, and was killed.")

    async def _watch_output(self) -> None:
        largest = 0
        while True:
            with suppress(OSError):
                if (size := self._output.stat().st_size) > largest:
                    largest = size
                    self._growth.append(_Size(time.monotonic(), size))
            await asyncio.sleep(_OUTPUT_POLL_S)

    def _arrival_times(self, frames: int) -> list[float]:
        """Return when each frame came: once half of it was in the file, since its end may wait in a
        buffer."""
        growth = [*self._growth, _Size(at=math.inf, size=math.inf)]
        middles = (np.arange(frames) + 0.5) * self._output.stat().st_size / frames
        places = np.searchsorted([each.size for each in growth], middles)
        return [growth[place].at - self._router.starts_at for place in places]


async def _until_bound(port: int) -> None:
    """Wait until a program has bound this port. Where only root may list the sockets, as on macOS,
    that is a fixed wait."""
    give_up_at = time.monotonic() + _LISTENS_WITHIN_S
    while time.monotonic() < give_up_at:
        with suppress(psutil.AccessDenied):
            sockets = await asyncio.to_thread(psutil.net_connections, "udp")
            if any(each.laddr and each.laddr.port == port for each in sockets):
                return
        await asyncio.sleep(_START_POLL_S)


async def _open_pipe(path: Path) -> int:
    while True:
        with suppress(OSError):  # it has no reader yet
            return os.open(path, os.O_WRONLY | os.O_NONBLOCK)
        await asyncio.sleep(_PIPE_POLL_S)


async def _write(pipe: int, data: bytes) -> None:
    loop = asyncio.get_running_loop()
    rest = memoryview(data)
    has_room = asyncio.Event()
    loop.add_writer(pipe, has_room.set)
    try:
        while rest:
            await asyncio.wait_for(has_room.wait(), PATIENCE_S)
            has_room.clear()
            with suppress(BlockingIOError):
                rest = rest[os.write(pipe, rest) :]
    except (BrokenPipeError, TimeoutError):
        raise FramemendError("its sender stopped reading the clip") from None
    finally:
        loop.remove_writer(pipe)


def _check_rows(y4m: Path) -> None:
    """Raise BadInput if a Y4M file's rows are padded. FFmpeg would read the first frame askew, and
    stop there."""
    with av.open(str(y4m)) as container, y4m.open("rb") as file:
        first = next(container.demux(video=0))
        file.seek((first.pos or 0) + first.size)
        if first.size and not b"FRAME".startswith(file.read(5)):
            raise BadInput(
                "its frames are not of the size that its Y4M header states. GStreamer's y4menc "
                "pads its rows, unless source.size has a width that is a multiple of 8"
            )


PROGRAM = Rival(missing=_missing, version=_version, prepare=_prepare, gops=_gops, check=_check)
