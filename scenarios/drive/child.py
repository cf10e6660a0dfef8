"""One of a live run's three processes: python -m framemend.scenarios.drive.child ROLE SPOOL

It reads its scenario from standard input, then the port to send to, each as a line of JSON, and
answers in lines of JSON. A live source's descriptor comes between the two. The end of standard
input tells it to stop. That also happens when the launcher is killed, so no child outlives it.
"""

import asyncio
import atexit
import contextlib
import gc
import json
import math
import os
import sys
import threading
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...common import udp
from ...common.errors import BadInput, FramemendError
from ...common.host import CoreShare
from ...common.patterns import pattern_text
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


def _tell(**news: Any) -> None:
    with contextlib.suppress(OSError):  # the launcher is gone, and we are about to stop
        os.write(sys.stdout.fileno(), json.dumps(news).encode() + b"\n")


def _hear() -> Any:
    line = sys.stdin.readline()
    return json.loads(line) if line else sys.exit()


def _stop_at_end_of_input() -> threading.Event:
    stop = threading.Event()

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    threading.Thread(target=watch, daemon=True).start()
    return stop


async def _send(scenario: Scenario, spool: Path) -> None:
    from ...sender.process import serve
    from ...sender.stream import Stream
    from . import captured

    source, stop, port = None, None, 0
    if is_live(scenario.source.path):  # opened last, so that little of it goes by unsent
        from ...sender.source.live import Live

        pipe, port, stop = _hear(), _hear(), _stop_at_end_of_input()
        source = Live(scenario.source, stop, pipe)
    stream = Stream(scenario, source)
    sender, code = stream.sender(), stream.coder(threaded=True)
    to, cores = Address(LOOPBACK, port if source else _hear()), CoreShare(receiver=False)
    with (
        closing(Journal(spool, "sender")) as journal,
        captured.keeping(source, spool) if source else contextlib.nullcontext(),
    ):

        def note(frame: "SentFrame") -> None:
            if frame.frame == 0:
                cores.keep_to_own()
            elif sender.falling_behind:  # a source that is costly to decode
                cores.take_both()
            journal.add("frame", vars(frame), at_once=False)
            journal.add("counts", vars(sender.counts))

        stop, idle_s = stop or _stop_at_end_of_input(), time.process_time()
        await serve(sender, code, to=to, wait_s=math.inf, stop=stop, on_frame=note)
        journal.add("counts", vars(sender.counts))
        journal.add("cpu", time.process_time() - idle_s)


async def _route(scenario: Scenario, spool: Path) -> None:
    from ...router.core import Router
    from ...router.meter import Meter
    from ...router.process import serve

    CoreShare(receiver=False).keep_to_own()
    router = Router(scenario, record=True, meter=(meter := Meter()))
    to, idle_s = Address(LOOPBACK, _hear()), time.process_time()
    serving = asyncio.create_task(
        serve(
            router,
            Router(scenario, beside=router),
            listen=_ANY_PORT,
            to=to,
            first_only=True,
            stop=_stop_at_end_of_input(),
            on_listening=lambda address: _tell(port=address.port),
        )
    )
    with closing(Journal(spool, "router")) as journal:
        while not serving.done():
            await asyncio.wait([serving], timeout=_COUNTS_EVERY_S)
            journal.take("link", meter.rows)
            journal.add("counts", asdict(router.counts))
        journal.add("losses", pattern_text(router.recording()))
        journal.add("cpu", time.process_time() - idle_s)
    await serving


async def _receive(scenario: Scenario, spool: Path) -> None:
    from ...receiver.core import Receiver
    from ...receiver.process import serve
    from .recorder import Recorder

    CoreShare(receiver=True).keep_to_own()
    receiver, idle_s = Receiver(scenario), None
    with closing(Recorder(spool, receiver)) as recorder:

        def note(shown: "Shown", slow: bool) -> None:
            nonlocal idle_s
            idle_s = idle_s or time.process_time()  # its parts have been loaded
            recorder.on_shown(shown, slow)
            _tell(shown=min(shown.frame + 1, receiver.counts.frames_sent))

        await serve(
            receiver,
            listen=_ANY_PORT,
            wait_s=math.inf,
            linger_s=math.inf,
            stop=_stop_at_end_of_input(),
            on_listening=lambda address: _tell(port=address.port),
            on_shown=note,
            on_datagram=recorder.on_datagram,
        )
        recorder.journal.add("cpu", idle_s and time.process_time() - idle_s)


def main(role: str, spool: str, terminal: str | None = None) -> int:
    """One child holds the launcher's standard error, to speak for it if it is killed."""
    atexit.register(gc.freeze)  # so that it ends without collecting its garbage
    launcher = os.getppid()
    serve = {"send": _send, "route": _route, "receive": _receive}[role]
    try:
        udp.run(serve(resolve(_hear()), Path(spool)))
    except (FramemendError, OSError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    finally:
        if terminal and os.getppid() != launcher:
            with contextlib.suppress(OSError):
                words = f"framemend: stopped, as the launcher was killed; {spool} is left over\n"
                os.write(int(terminal), words.encode(errors="replace"))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
