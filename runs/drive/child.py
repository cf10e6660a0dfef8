"""One of a live run's three processes: python -m framemend.runs.drive.child ROLE

It serves one run after another. For each it reads a job from standard input, then the port to send
to, then null when it is to stop, each as a line of JSON. It answers in lines of JSON. The end of
standard input ends it. That also happens when the launcher is killed, so no child outlives it.
"""

import asyncio
import atexit
import contextlib
import gc
import importlib
import math
import os
import queue
import sys
import threading
import time
from base64 import b64decode
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common import udp
from ...common.errors import BadInput, FramemendError
from ...common.host import CoreShare
from ...common.message_pipe import JSON_LINES, to_parent
from ...common.patterns import pattern_text
from ...common.plugins import objects
from ...common.settings.layers import resolve
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.udp import LOOPBACK, Address
from .journal import Journal

if TYPE_CHECKING:
    from ...receiver.decoding.reconstructor import Shown
    from ...sender.transport.pacer import SentFrame

_ANY_PORT = Address(LOOPBACK, 0)
_COUNTS_EVERY_S = 0.2
_LOADED_FIRST = {"send": "...sender.stream", "route": "...router.process", "receive": ".recorder"}


class _Launcher:
    """The launcher as this process sees it. A thread reads its orders, so that `stop` is set
    whatever this process is doing."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._orders = queue.SimpleQueue[Any]()
        self._pipe = to_parent(JSON_LINES)
        # What is printed must not follow an error on standard error, whose last line is quoted.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        threading.Thread(target=self._read, daemon=True).start()

    def tell(self, **news: Any) -> None:
        self._pipe.send(news)

    def next_port(self) -> int:
        """Wait for the port to send to. Raises _Stopped if the run is stopped first."""
        if (order := self._orders.get()) is None:
            self._orders.put(None)
            raise _Stopped
        return order

    def next_job(self) -> dict[str, Any] | None:
        while not isinstance(order := self._orders.get(), dict):
            pass
        return order or None

    def _read(self) -> None:
        for order in self._pipe:
            if isinstance(order, dict):
                self.stop = threading.Event()
            elif order is None:
                self.stop.set()
            self._orders.put(order)
        self.stop.set()
        self._orders.put(None)
        self._orders.put({})


class _Stopped(Exception):
    """The run was stopped before it began."""


async def _send(
    scenario: Scenario, spool: Path, launcher: _Launcher, cores: CoreShare, pipe: int | None
) -> None:
    from ...common.route import Route
    from ...sender.process import serve
    from ...sender.source import open_live
    from ...sender.stream import Stream
    from . import source_recording

    source, port, stop = None, None, launcher.stop
    if is_live(scenario.source.path):  # opened last, so that little of it goes by unsent
        port, source = launcher.next_port(), open_live(scenario, stop, pipe)
    stream = Stream(scenario, source)
    sender, code = stream.sender(), stream.coder(threaded=True)
    to = Address(LOOPBACK, port or launcher.next_port())
    with (
        closing(Journal(spool, "sender")) as journal,
        source_recording.recording(source, spool) if source else contextlib.nullcontext(),
    ):

        def note(frame: "SentFrame") -> None:
            if frame.frame == 0 and not stream.needs_two_cores:
                cores.keep_to_own()
            elif sender.falling_behind:  # as with a source that is costly to decode
                cores.take_both()
            journal.add("frame", vars(frame), at_once=False)
            journal.add("counts", vars(sender.counts))

        idle_s = time.process_time()
        await serve(sender, code, to=[Route(to)], wait_s=math.inf, stop=stop, on_frame=note)
        journal.add("counts", vars(sender.counts))
        journal.add("cpu", time.process_time() - idle_s)


async def _route(scenario: Scenario, spool: Path, launcher: _Launcher, cores: CoreShare) -> None:
    from ...router.addresses import Addresses
    from ...router.ending import Ending
    from ...router.network import Network
    from ...router.process import serve

    cores.keep_to_own()
    router = Network(scenario, record=True, metered=True)
    to, idle_s = Address(LOOPBACK, launcher.next_port()), time.process_time()
    serving = asyncio.create_task(
        serve(
            router,
            router.way_back(),
            Addresses(listen=_ANY_PORT, to=to, first_only=True),
            Ending(launcher.stop),
            on_listening=lambda address: launcher.tell(port=address.port),
        )
    )
    with closing(Journal(spool, "router")) as journal:
        while not serving.done():
            await asyncio.wait([serving], timeout=_COUNTS_EVERY_S)
            journal.take("link", router.take_rows())
            journal.add("counts", asdict(router.counts))
        journal.add("losses", pattern_text(router.recording()))
        journal.add("cpu", time.process_time() - idle_s)
    await serving


async def _receive(scenario: Scenario, spool: Path, launcher: _Launcher, cores: CoreShare) -> None:
    from ...receiver.core import Receiver
    from ...receiver.process import serve
    from .recorder import Recorder

    cores.keep_to_own()
    receiver, idle_s = Receiver(scenario), None
    with closing(Recorder(spool, receiver)) as recorder:

        def note(shown: "Shown", slow: bool) -> None:
            nonlocal idle_s
            if (
                not idle_s
                and (stream := receiver.transport.stream)
                and stream.video.needs_two_cores
            ):
                cores.take_both()  # the sender needs more than one
            idle_s = idle_s or time.process_time()  # its parts have been loaded
            recorder.journal.add("ready", time.monotonic(), at_once=False)
            recorder.on_shown(shown, slow)
            launcher.tell(shown=min(shown.frame + 1, receiver.counts.frames_sent))

        await serve(
            receiver,
            listen=_ANY_PORT,
            wait_s=math.inf,
            linger_s=math.inf,
            stop=launcher.stop,
            on_listening=lambda address: launcher.tell(port=address.port),
            on_shown=note,
            on_datagram=recorder.on_datagram,
        )
        recorder.journal.add("cpu", idle_s and time.process_time() - idle_s)


def main(role: str, terminal: str | None = None) -> int:
    """Serve runs in this role until the input ends, and return the exit status.

    `terminal` is the launcher's standard error. One child holds it, to speak for the launcher if
    that is killed.
    """
    atexit.register(gc.freeze)  # so that it ends without collecting its garbage
    launcher_id, launcher, spool = os.getppid(), _Launcher(), None
    importlib.import_module(_LOADED_FIRST[role], __package__)
    try:
        while job := launcher.next_job():
            serve = {"send": partial(_send, pipe=job["pipe"]), "route": _route, "receive": _receive}
            spool, cores = Path(job["spool"]), CoreShare(receiver=role == "receive")
            objects.receive({name: b64decode(each) for name, each in job["pickles"].items()})
            with contextlib.suppress(_Stopped):
                udp.run(serve[role](resolve(job["keys"]), spool, launcher, cores))
            cores.take_both()
            launcher.tell(done=True)
    except (FramemendError, OSError) as error:
        launcher.tell(failure=str(error))
        print(error, file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    finally:
        if terminal and spool and os.getppid() != launcher_id:
            with contextlib.suppress(OSError):
                words = f"framemend: stopped, as the launcher was killed; {spool} is left over\n"
                os.write(int(terminal), words.encode(errors="replace"))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
