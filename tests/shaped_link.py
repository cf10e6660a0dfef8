"""Real programs' logs of a link that the kernel shapes. It needs Linux and root.

    near  --veth--  middle: nftables and tbf  --veth--  far

Each is a network namespace with no way out. No process carries the packets, so many links can run
side by side on little CPU.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from network import running

FAR = "192.0.2.130"
SECONDS = 14
CUT_AT_S, CUT_S = 5, 3
_PROGRAMS = ("ip", "tc", "nft", "ss", "iperf3", "ping", "srt-live-transmit")
_PATIENCE_S = 40
_NUMBERS = count()


@dataclass(frozen=True)
class Link:
    """The same both ways. The loss takes every n-th large packet, so that it is exact."""

    kbps: int
    loses_one_in: int = 0
    is_cut: bool = False


def lacking() -> str | None:
    if os.name != "posix" or os.geteuid():
        return "network namespaces need Linux and root"
    missing = [program for program in _PROGRAMS if not shutil.which(program)]
    return f"{', '.join(missing)} must be installed" if missing else None


class Hosts:
    """The three namespaces. A command runs in one by the words of `near` or `far`."""

    def __init__(self, link: Link, stack: ExitStack) -> None:
        self._link = link
        prefix = f"framemend-logs-{os.getpid()}-{next(_NUMBERS)}"
        names = near, middle, far = [f"{prefix}-{part}" for part in ("near", "middle", "far")]
        self.near, self._middle, self.far = (["ip", "netns", "exec", name] for name in names)
        for name in names:
            subprocess.run(["ip", "netns", "add", name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
        queue = f"tbf rate {link.kbps}kbit burst {max(3200, 5 * link.kbps)} latency 100ms"
        lines = [f"ip netns exec {middle} sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'"]
        for host, device, base in ((near, "to-near", 0), (far, "to-far", 128)):
            lines += [
                f"ip -n {middle} link add {device} type veth peer name out netns {host}",
                f"ip -n {middle} address add 192.0.2.{base + 1}/25 dev {device}",
                f"ip -n {host} address add 192.0.2.{base + 2}/25 dev out",
                f"ip -n {middle} link set {device} gso_max_segs 1 up",
                f"ip -n {host} link set out gso_max_segs 1 up",
                f"ip -n {host} route add 192.0.2.0/24 via 192.0.2.{base + 1}",
                f"tc -n {middle} qdisc add dev {device} root {queue}",
            ]
        subprocess.run(["sh", "-ec", "\n".join(lines)], check=True)
        loss = f"meta length > 500 numgen inc mod {link.loses_one_in} == 1 drop"
        loss = loss if link.loses_one_in else "accept"
        self._nft(f"""table ip bad {{
            set cut {{ type inet_proto; flags timeout; }}
            chain lose {{
                type filter hook forward priority 0;
                meta l4proto @cut drop
                oifname to-far {loss}
                oifname to-near {loss}
            }}
        }}""")

    def await_listener(self, port: int) -> None:
        words = [*self.far, "ss", "-Hltun", f"sport = {port}"]
        gives_up_at = time.monotonic() + _PATIENCE_S
        while not subprocess.run(words, capture_output=True, check=True).stdout:
            assert time.monotonic() < gives_up_at
            time.sleep(0.2)

    def cut_soon(self) -> None:
        """Cut both ways, if the link is to be cut. The kernel ends the cut, so it is exact."""
        if self._link.is_cut:
            time.sleep(CUT_AT_S)
            timed = ", ".join(f"{each} timeout {CUT_S}s" for each in ("tcp", "udp", "icmp"))
            self._nft(f"add element ip bad cut {{ {timed} }}")

    def _nft(self, rules: str) -> None:
        subprocess.run([*self._middle, "nft", "-f", "-"], input=rules, text=True, check=True)


@contextmanager
def _built(link: Link) -> Generator[Hosts]:
    with ExitStack() as stack:
        yield Hosts(link, stack)


def iperf3(link: Link, flags: str, folder: Path) -> None:
    """Write the logs `client` and `server`. With -J both are JSON."""
    serve = ["iperf3", "-s", "-1", "--logfile", folder / "server", *["-J"] * ("-J" in flags)]
    ask = ["iperf3", "-c", FAR, "-t", str(SECONDS), "--logfile", folder / "client", *flags.split()]
    with _built(link) as hosts, running([*hosts.far, *serve]) as server:
        hosts.await_listener(5201)
        with running([*hosts.near, *ask]) as client:
            hosts.cut_soon()
            assert client.wait(_PATIENCE_S) == server.wait(_PATIENCE_S) == 0


def ping(link: Link, flags: str, folder: Path) -> None:
    """Write the log `client`."""
    words = ["ping", "-n", "-s", "500", "-i", "0.05", "-c", str(20 * SECONDS), *flags.split(), FAR]
    with (
        _built(link) as hosts,
        (folder / "client").open("wb") as log,
        running([*hosts.near, *words], stdout=log) as client,
    ):
        hosts.cut_soon()
        client.wait(_PATIENCE_S)


def srt(link: Link, flags: str, folder: Path) -> None:
    """Write the logs `client`, of the sender, and `server`. It sends 50 packets a second."""

    def words(log: str, source: str, target: str) -> list[str]:
        options = ["-q", "-loglevel:fatal", "-a:no", "-s:40", f"-statsout:{folder / log}"]
        return ["srt-live-transmit", *options, *flags.split(), source, target]

    serve = words("server", "srt://:9000?latency=500", "file://con")
    send = words("client", "file://con", f"srt://{FAR}:9000?latency=500")
    with _built(link) as hosts, running([*hosts.far, *serve], stdout=subprocess.DEVNULL) as server:
        hosts.await_listener(9000)
        with (
            running([*hosts.near, *send], stdin=subprocess.PIPE, bufsize=0) as client,
            ThreadPoolExecutor() as pool,
        ):
            time.sleep(1)
            cut, start = pool.submit(hosts.cut_soon), time.monotonic()
            for number in range(50 * SECONDS):
                time.sleep(max(start + number / 50 - time.monotonic(), 0))
                client.stdin.write(bytes(1316))
            cut.result()
            for process in (client, server):
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(3)
