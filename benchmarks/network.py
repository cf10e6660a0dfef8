"""A bad network that shares no code with framemend. It needs Linux and root.

    near  --veth--  middle: nftables, NAT and tbf  --tap, wirefilter, tap--  far

Each is a network namespace with no way out. Debian's packages are iproute2, nftables, vde-switch
and vde-wirefilter.
"""

import os
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

FAR_HOST = "192.0.2.130"
_NEAR_HOST, _NEAR_GATEWAY, _FAR_GATEWAY = "192.0.2.2", "192.0.2.1", "192.0.2.129"
_PROGRAMS = ("ip", "tc", "nft", "vde_switch", "wirefilter")
_START_S = 10  # for a program to make its device
_NUMBERS = count()


@dataclass(frozen=True)
class Condition:
    """Pairs are of the way there and the way back. Steps and cuts repeat in each period."""

    delay_ms: int = 25
    kbps: tuple[int, int] = (3000, 1000)
    loss: tuple[float, float] = (0, 0)
    queue_bytes: int = 40_000
    bucket_bytes: int = 4000
    period_s: float = 10
    steps: Sequence[tuple[float, int]] = ()  # of the way there: from when, and to what kbit/s
    cuts: Sequence[tuple[float, float]] = ()  # of both ways: from when, and for how many seconds

    def kbps_at(self, time_s: float) -> int:
        begun = [kbps for at_s, kbps in self.steps if at_s <= time_s % self.period_s]
        return begun[-1] if begun else self.kbps[0]


def lacking() -> str | None:
    if os.name != "posix" or os.geteuid():
        return "network namespaces need Linux and root"
    missing = [program for program in _PROGRAMS if not shutil.which(program)]
    return f"{', '.join(missing)} must be installed" if missing else None


class Network:
    """`built` makes it. Commands are run in it by the words of `near` and `far`."""

    def __init__(self, condition: Condition, stack: ExitStack) -> None:
        self._condition, self._stack = condition, stack
        prefix = f"framemend-{os.getpid()}-{next(_NUMBERS)}"
        names = [f"{prefix}-{part}" for part in ("near", "middle", "far")]
        self.near, self._middle, self.far = (["ip", "netns", "exec", name] for name in names)
        for name in names:
            subprocess.run(["ip", "netns", "add", name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
        _run(self._middle, f"ip link add to-near type veth peer name out netns {names[0]}")
        self._delay(names[2])
        self._address()
        self._impair()

    @contextmanager
    def changing(self, from_s: float = 0) -> Generator[None]:
        """Steps and cuts go on meanwhile, from this place in their period."""
        stop = threading.Event()
        origin = time.monotonic() - from_s

        def follow() -> None:
            for at_s, change in self._changes():
                if at_s >= from_s:
                    if stop.wait(max(origin + at_s - time.monotonic(), 0)):
                        return
                    change()

        self._shape("to-far", self._condition.kbps_at(from_s))
        (thread := threading.Thread(target=follow)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _changes(self) -> Iterator[tuple[float, Callable[[], None]]]:
        condition = self._condition
        changes = [(at_s, partial(self._shape, "to-far", kbps)) for at_s, kbps in condition.steps]
        changes += [(at_s, partial(self._cut, seconds)) for at_s, seconds in condition.cuts]
        changes.sort(key=lambda change: change[0])
        for loop in count() if changes else ():
            yield from ((loop * condition.period_s + at_s, change) for at_s, change in changes)

    def _delay(self, far_name: str) -> None:
        hub = Path(self._stack.enter_context(TemporaryDirectory()), "hub")
        self._start("vde_switch", "--hub", "--tap", "to-far", "--sock", str(hub))
        self._await(lambda: (hub / "ctl").exists() and self._has("to-far"))
        self._start("wirefilter", "-v", f"{hub}:tap://out", "-d", str(self._condition.delay_ms))
        self._await(lambda: self._has("out"))
        _run(self._middle, f"ip link set out netns {far_name}")

    def _address(self) -> None:
        for host, device, address, mac in (
            (self.near, "out", _NEAR_HOST, 1),
            (self._middle, "to-near", _NEAR_GATEWAY, 2),
            (self._middle, "to-far", _FAR_GATEWAY, 3),
            (self.far, "out", FAR_HOST, 4),
        ):
            # With a segment at a time, tbf sees each datagram as a wire would.
            _run(host, f"ip link set {device} address 02:00:00:00:00:0{mac} gso_max_segs 1 up")
            _run(host, f"ip address add {address}/25 dev {device}")
        # Else the first packets would wait a round trip for ARP.
        _run(self._middle, f"ip neighbour add {FAR_HOST} lladdr 02:00:00:00:00:04 dev to-far")
        _run(self.far, f"ip neighbour add {_FAR_GATEWAY} lladdr 02:00:00:00:00:03 dev out")
        _run(self.near, f"ip route add {FAR_HOST} via {_NEAR_GATEWAY}")
        _run(self._middle, "sh -c", "echo 1 > /proc/sys/net/ipv4/ip_forward")

    def _impair(self) -> None:
        there, back = (round(1000 * loss) for loss in self._condition.loss)
        rules = f"""table ip bad {{
            set cut {{ type inet_proto; flags timeout; }}
            chain lose {{
                type filter hook forward priority 0;
                meta l4proto @cut drop
                oifname to-far numgen random mod 1000 < {there} drop
                oifname to-near numgen random mod 1000 < {back} drop
            }}
            chain hide {{ type nat hook postrouting priority 100; oifname to-far masquerade; }}
        }}"""
        subprocess.run([*self._middle, "nft", "-f", "-"], input=rules, text=True, check=True)
        self._shape("to-far", self._condition.kbps[0])
        self._shape("to-near", self._condition.kbps[1])

    def _shape(self, device: str, kbps: int) -> None:
        sizes = f"burst {self._condition.bucket_bytes} limit {self._condition.queue_bytes}"
        _run(
            self._middle,
            f"tc qdisc replace dev {device} root handle 1: tbf rate {kbps}kbit {sizes}",
        )

    def _cut(self, seconds: float) -> None:
        """The kernel ends it, so it lasts exactly that long."""
        _run(
            self._middle, f"nft add element ip bad cut {{ udp timeout {round(1000 * seconds)}ms }}"
        )

    def _start(self, *words: str) -> None:
        """Both programs end when their input does, and so with this process."""
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._stack.enter_context(running([*self._middle, *words], stdin=subprocess.PIPE, **quiet))

    def _has(self, device: str) -> bool:
        words = [*self._middle, "ip", "link", "show", device]
        return not subprocess.run(words, capture_output=True, check=False).returncode

    def _await(self, is_ready: Callable[[], bool]) -> None:
        gives_up_at = time.monotonic() + _START_S
        while not is_ready():
            if time.monotonic() > gives_up_at:
                raise RuntimeError("vde_switch or wirefilter did not make its tap device")
            time.sleep(0.02)


@contextmanager
def built(condition: Condition) -> Generator[Network]:
    with ExitStack() as stack:
        yield Network(condition, stack)


@contextmanager
def running(words: Sequence[str], **how: Any) -> Generator[subprocess.Popen[Any]]:
    with subprocess.Popen(words, **how) as process:
        try:
            yield process
        finally:
            process.kill()


def _run(host: Sequence[str], line: str, *more: str) -> None:
    subprocess.run([*host, *line.split(), *more], check=True)
