"""A bad network that shares no code with framemend. It needs Linux and root.

    near  --veth--  middle: nftables, NAT and tbf  --tap, wirefilter, tap--  far

Each is a network namespace with no way out. Every link has a middle of its own, and all lead to the
one address of `far`, so only a socket's own address or interface picks the link. Debian's packages
are iproute2, nftables, vde-switch and vde-wirefilter.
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

FAR_HOST = "198.51.100.1"
# Each link has 32 addresses of 192.0.2.0/24: one half on either side of its middle.
_NEAR_GATEWAY, _NEAR_HOST, _FAR_GATEWAY, _FAR_END = 1, 2, 17, 18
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

    def __init__(self, conditions: Sequence[Condition], stack: ExitStack) -> None:
        self.near, self.far = _namespace(stack), _namespace(stack)
        _run(self.far, "ip link set lo up")
        _run(self.far, f"ip address add {FAR_HOST}/32 dev lo")
        _check_sources(self.near, strictly=False)  # or only its first route could bring replies
        self.links = [Link(self, number, each, stack) for number, each in enumerate(conditions)]

    @contextmanager
    def changing(self, from_s: float = 0) -> Generator[None]:
        """Every link's steps and cuts go on meanwhile, from this place in their period."""
        with ExitStack() as stack:
            for link in self.links:
                stack.enter_context(link.changing(from_s))
            yield


class Link:
    """One way from `near` to `far`. At `near` it is an `interface` with an `address`, which can be
    unplugged like a modem."""

    def __init__(self, ends: Network, number: int, condition: Condition, stack: ExitStack) -> None:
        self._near, self._middle, self._far = ends.near, _namespace(stack), ends.far
        self._number, self._condition, self._stack = number, condition, stack
        self.interface = f"out{number}"
        self.address = self._host(_NEAR_HOST)
        _check_sources(self._middle, strictly=True)  # as a carrier refuses another's addresses
        self._delay()
        self._address_far_side()
        self._impair()
        _run(self._near, f"ip rule add from {self._host(0)}/28 table {number + 1}")
        self.plug_in()
        self.take_address()

    def plug_in(self) -> None:
        """Make the interface, with no address yet."""
        peer = f"peer name {self.interface} netns {self._near[-1]}"
        _run(self._middle, f"ip link add to-near type veth {peer}")
        self._raise(self._middle, "to-near", _NEAR_GATEWAY)
        _run(self._middle, f"ip address add {self._host(_NEAR_GATEWAY)}/28 dev to-near")
        self._raise(self._near, self.interface, _NEAR_HOST)
        self._shape("to-near", self._condition.kbps[1])

    def unplug(self) -> None:
        _run(self._middle, "ip link delete to-near")

    def take_address(self, *, other: bool = False) -> None:
        """Give the interface its usual address or an `other`, and its routes."""
        self.address = self._host(_NEAR_HOST + 1 if other else _NEAR_HOST)
        _run(self._near, f"ip address add {self.address}/28 dev {self.interface}")
        route = f"ip route add {FAR_HOST} via {self._host(_NEAR_GATEWAY)}"
        _run(self._near, f"{route} metric {self._number + 1}")
        _run(self._near, f"{route} table {self._number + 1}")

    def drop_address(self) -> None:
        _run(self._near, f"ip -4 address flush dev {self.interface}")

    def cut_way_there(self) -> None:
        """Lose all that goes to `far` from now on. The way back stays as it is."""
        _run(self._middle, "nft add rule ip bad lose oifname to-far drop")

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

    def _delay(self) -> None:
        hub = Path(self._stack.enter_context(TemporaryDirectory()), "hub")
        self._start("vde_switch", "--hub", "--tap", "to-far", "--sock", str(hub))
        self._await(lambda: (hub / "ctl").exists() and self._has("to-far"))
        self._start("wirefilter", "-v", f"{hub}:tap://out", "-d", str(self._condition.delay_ms))
        self._await(lambda: self._has("out"))
        _run(self._middle, f"ip link set out netns {self._far[-1]} name {self.interface}")

    def _host(self, place: int) -> str:
        return f"192.0.2.{32 * self._number + place}"

    def _mac(self, place: int) -> str:
        return f"02:00:00:00:{self._number:02x}:{place:02x}"

    def _raise(self, host: Sequence[str], device: str, place: int) -> None:
        # With a segment at a time, tbf sees each datagram as a wire would.
        _run(host, f"ip link set {device} address {self._mac(place)} gso_max_segs 1 up")

    def _address_far_side(self) -> None:
        for host, device, own, other in (
            (self._middle, "to-far", _FAR_GATEWAY, _FAR_END),
            (self._far, self.interface, _FAR_END, _FAR_GATEWAY),
        ):
            self._raise(host, device, own)
            _run(host, f"ip address add {self._host(own)}/28 dev {device}")
            # Else the first packets would wait a round trip for ARP.
            neighbour = f"{self._host(other)} lladdr {self._mac(other)}"
            _run(host, f"ip neighbour add {neighbour} dev {device}")
        _run(self._middle, f"ip route add {FAR_HOST} via {self._host(_FAR_END)}")
        _run(self._middle, "sh -c", "echo 1 > /proc/sys/net/ipv4/ip_forward")

    def _impair(self) -> None:
        there, back = (
            f"numgen random mod 1000 < {round(1000 * loss)}" if loss < 1 else ""
            for loss in self._condition.loss
        )
        rules = f"""table ip bad {{
            set cut {{ type inet_proto; flags timeout; }}
            chain lose {{
                type filter hook forward priority 0;
                meta l4proto @cut drop
                oifname to-far {there} drop
                oifname to-near {back} drop
            }}
            chain hide {{ type nat hook postrouting priority 100; oifname to-far masquerade; }}
        }}"""
        subprocess.run([*self._middle, "nft", "-f", "-"], input=rules, text=True, check=True)
        self._shape("to-far", self._condition.kbps[0])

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
def built(*conditions: Condition) -> Generator[Network]:
    """Build a network with a link for each condition."""
    with ExitStack() as stack:
        yield Network(conditions, stack)


@contextmanager
def running(words: Sequence[str], **how: Any) -> Generator[subprocess.Popen[Any]]:
    with subprocess.Popen(words, **how) as process:
        try:
            yield process
        finally:
            process.kill()


def _namespace(stack: ExitStack) -> list[str]:
    """Make a namespace, and return the words that run a command in it. The last is its name."""
    name = f"framemend-{os.getpid()}-{next(_NUMBERS)}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
    return ["ip", "netns", "exec", name]


def _check_sources(host: Sequence[str], *, strictly: bool) -> None:
    """Set whether a packet must come by the interface that leads back to its source."""
    for devices in ("all", "default"):
        _run(host, "sh -c", f"echo {int(strictly)} > /proc/sys/net/ipv4/conf/{devices}/rp_filter")


def _run(host: Sequence[str], line: str, *more: str) -> None:
    subprocess.run([*host, *line.split(), *more], check=True)
