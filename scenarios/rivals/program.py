"""A user's own two commands. The sender reads the clip from a pipe that is filled in real time, and
the receiver writes a video, which is lined up with the clip afterwards."""

import asyncio
import math
import os
import re
import shutil
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...common.errors import BadInput, BadSetting, FramemendError
from ...common.settings.layers import resolve
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK
from ...sender.source.clip import Clip
from . import placeholders
from .crossing import PATIENCE_S, Crossing, free_port
from .lineup import line_up
from .programs import printed_by
from .take import Played, Rival, Setting, Stage, Take

_GOPS = (30, 300, 8)
_SETTLE_S, _AFTER_S, _ENDING_S = 2.0, 1.0, 3.0
_LISTENS_WITHIN_S = 3.0
_GRACE_S = 0.025  # a jitter buffer of our delay lets go at the deadline itself
_POLL_S = 0.003


def _check(scenario: Scenario) -> None:
    for key, needed in (("send", "send_port"), ("receive", "output")):
        if not (command := getattr(scenario.rival, key)):
            raise BadSetting(f"rival.{key}", "is missing; a program needs a list of arguments")
        placeholders.check(f"rival.{key}", command)
        used = placeholders.used(command)
        for name in sorted({needed, "clip" if key == "send" else "receive_port"} - used):
            raise BadSetting(f"rival.{key}", f"needs the placeholder {{{name}}}")


def _missing(scenario: Scenario) -> str | None:
    rival = scenario.rival
    for name, *_ in filter(None, (rival.send, rival.receive)):
        if not shutil.which(Path(rival.folder or "", name).absolute() if "/" in name else name):
            return f"{name} is not installed, or cannot be run"
    return None


def _version(scenario: Scenario) -> str | None:
    rival = scenario.rival
    return printed_by(rival.version, rival.folder).partition("\n")[0] if rival.version else None


def _gops(scenario: Scenario) -> Sequence[int | None]:
    return _GOPS if "gop" in placeholders.used(scenario.rival.send or ()) else [None]


async def _take(stage: Stage, setting: Setting) -> Take:
    scenario, reel, rival = stage.scenario, stage.reel, stage.scenario.rival
    fed, growth = list[int](), list[tuple[float, int]]()  # the output's size, over time
    async with Crossing(stage) as crossing:
        clip, output = crossing.folder / "clip.y4m", crossing.folder / f"output.{rival.output}"
        os.mkfifo(clip)
        listen, programs = free_port(), crossing.programs
        values: dict[str, Any] = {"clip": clip, "output": output, "host": LOOPBACK}
        values |= {"send_port": await crossing.route_to(listen), "receive_port": listen}
        values |= {"kbps": setting.kbps, "bps": setting.kbps * 1000, "gop": setting.gop or 10**6}
        values |= {"delay_ms": round(scenario.receiver.delay_ms), "preset": scenario.sender.preset}
        values |= {"width": reel.format.width, "height": reel.format.height, "fps": reel.format.fps}

        async def play() -> None:
            receive = placeholders.filled(rival.receive or (), values)
            programs.start("receiver", receive, cwd=rival.folder)
            await _until_bound(listen)
            programs.start(
                "sender", placeholders.filled(rival.send or (), values), cwd=rival.folder
            )
            await _feed(stage, crossing, clip, fed)

        watcher = asyncio.create_task(_watch(output, growth))
        try:
            await crossing.watching(play())
            await programs.ends_within("sender", _ENDING_S)
            await asyncio.sleep((scenario.receiver.delay_ms + scenario.channel.delay_ms) / 1000)
            ends = partial(programs.ends_within, "receiver", _ENDING_S, interrupt=True)
            ended = await ends() or await ends()  # FFmpeg gives up a read only at the second
        finally:
            watcher.cancel()
        if not (output.is_file() and output.stat().st_size):
            raise FramemendError(f"its receiver wrote no video{programs.last_words('receiver')}")

    take = Take(setting, crossing.traffic(), programs.commands, crossing.cpu_s, lambda: iter(()))
    take.grace_s = _GRACE_S
    if not ended:
        take.warnings.append("Its receiver did not end on an interrupt, and was killed.")
    try:
        times = [(at - crossing.starts_at, size) for at, size in growth]
        _read_output(take, stage, output, fed, times if rival.output == "y4m" else None)
    except BadInput as error:
        raise FramemendError(f"its receiver's video cannot be read: {error}") from None
    return take


async def _until_bound(port: int) -> None:
    """Where the kernel does not list its sockets, that is a fixed wait."""
    give_up_at, mark = (
        time.monotonic() + _LISTENS_WITHIN_S,
        re.compile(rf"^ *\d+: \w+:{port:04X} ", re.M),
    )
    tables = [path for name in ("udp", "udp6") if (path := Path("/proc/net", name)).exists()]
    while time.monotonic() < give_up_at and not any(mark.search(t.read_text()) for t in tables):
        await asyncio.sleep(0.02)


async def _feed(stage: Stage, crossing: Crossing, clip: Path, fed: list[int]) -> None:
    """The clock starts once the sender has taken the first picture."""
    reel, rival, loop = stage.reel, stage.scenario.rival, asyncio.get_running_loop()
    settle_s = _SETTLE_S if rival.settle_s is None else rival.settle_s
    while True:
        with suppress(OSError):  # it has no reader yet
            pipe = os.open(clip, os.O_WRONLY | os.O_NONBLOCK)
            break
        await asyncio.sleep(0.01)

    async def write(data: bytes) -> None:
        rest, room = memoryview(data), asyncio.Event()
        loop.add_writer(pipe, room.set)
        try:
            while rest:
                await asyncio.wait_for(room.wait(), PATIENCE_S)
                room.clear()
                with suppress(BlockingIOError):
                    rest = rest[os.write(pipe, rest) :]
        except (BrokenPipeError, TimeoutError):
            raise FramemendError("its sender stopped reading the clip") from None
        finally:
            loop.remove_writer(pipe)

    try:
        fed.append(-reel.frames_in(settle_s) - 1)
        await write(reel.header + reel.chunk(fed[0]))
        async for frame in crossing.frames(settle_s, _AFTER_S):
            await write(reel.chunk(frame))
            fed.append(frame)
    finally:
        os.close(pipe)


async def _watch(output: Path, growth: list[tuple[float, int]]) -> None:
    while True:
        with suppress(OSError):
            if (size := output.stat().st_size) > (growth[-1][1] if growth else 0):
                growth.append((time.monotonic(), size))
        await asyncio.sleep(_POLL_S)


def _read_output(
    take: Take, stage: Stage, output: Path, fed: list[int], growth: list[tuple[float, int]] | None
) -> None:
    """A Y4M frame has come once half of it is in the file, since its end may wait in a buffer."""
    video, clip = stage.reel.format, Clip(resolve({"source.path": str(output)}).source)
    if growth:
        _check_rows(output)
    shows, doubts = line_up(stage, fed, clip.timed(video))
    take.warnings += doubts
    came = [-math.inf] * len(shows)
    if growth:
        at, sizes = zip(*growth, (math.inf, math.inf), strict=True)
        middles = (np.arange(len(shows)) + 0.5) * output.stat().st_size / len(shows)
        came = [at[n] for n in np.searchsorted(sizes, middles)]
    else:
        take.warnings.append('Only rival.output = "y4m" is timed, so it had all the delay it took.')
    take.played = lambda: (
        Played(frame, at, picture)
        for frame, at, (_, picture) in zip(shows, came, clip.timed(video), strict=True)
        if frame is not None
    )


def _check_rows(y4m: Path) -> None:
    """FFmpeg would read the first frame askew, and stop there."""
    with av.open(str(y4m)) as container, y4m.open("rb") as file:
        first = next(container.demux(video=0))
        file.seek((first.pos or 0) + first.size)
        if first.size and not b"FRAME".startswith(file.read(5)):
            raise BadInput(
                "its frames are not of the size that its Y4M header states. GStreamer's y4menc "
                "pads its rows, unless source.size has a width that is a multiple of 8"
            )


def _prepare(stage: Stage, setting: Setting) -> Callable[[], Awaitable[Take]]:
    return partial(_take, stage, setting)


PROGRAM = Rival(_missing, _version, _prepare, _gops, check=_check)
