"""Other programs' logs. Each kind is known by how its file begins, and is read as a stream."""

import importlib
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ...common.errors import BadInput
from ...common.text import open_log

if TYPE_CHECKING:
    from ..recording.model import Recording
    from .reading import Reading

_HEAD_BYTES = 4
_HEAD_CHARACTERS = 16_000
_CAPTURE_STARTS = {  # pcap in both byte orders, with micro- and nanoseconds; and pcapng
    bytes.fromhex(magic) for magic in ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")
}
# The module that reads each kind, and what only that kind has near its start.
_SIGNS = {
    "irtt": r'\A\s*\{[\s\S]*"(irtt|proto_version|seqno|timer_misses)"\s*:',
    "iperf_json": r'"connected"\s*:\s*\[|"test_start"\s*:',
    "srt": r'(?im:^(?=.*\bmsRTT\b).*\bpkt(Rcv|Snd)Loss\b)|\{\s*"sid"[\s\S]{0,2000}"packetsLost"',
    "iperf_text": r"\[ ID\](\[Role\])? +Interval|Connecting to host \S+, port|iperf3: error|"
    r"\] +[\d.]+- *[\d.]+ +sec .*/sec",
    "ping": r"\bPING6?[ (]|\bPinging |=\d+ (?i:ttl|hlim)=\d+ |[=<] ?\d+ ?\S{1,4} TTL=|"
    r"(?m:[=<]\d+ ?ms *$)|\bicmp_seq[= ]\d",
}
_KINDS = "ping, irtt's JSON, iperf3, libsrt's statistics, or a capture of RTP"


def kind_of(path: Path) -> str | None:
    """Return the kind of log that a file is, or None if it is none."""
    if not path.is_file():  # a pipe could be read only once
        return None
    with suppress(OSError), open_log(path) as file:
        if cast(io.BufferedReader, file.buffer).peek()[:_HEAD_BYTES] in _CAPTURE_STARTS:
            return "capture"
        head = re.sub(r"(?m)^[ \t]*#.*\n", "", file.read(_HEAD_CHARACTERS))  # a table's comments
        return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head)), None)
    return None


def read(path: Path, kind: str | None = None, *, interval_s: float | None = None) -> "Recording":
    """Read a log or a trace, and check it against its own totals, or raise BadInput.

    `kind` is from `kind_of`, if that was asked already. `interval_s` is the time between pings, for
    a log that does not say.
    """
    from ..checks import check_totals  # it needs numpy, and a router starts sooner without

    if not (kind := kind or kind_of(path)):
        return _read_trace(path)
    reader = importlib.import_module(f"{__name__}.{kind}")
    try:
        reading: Reading = reader.read(path, interval_s) if kind == "ping" else reader.read(path)
        check_totals(reading.recording.source, reading.tallies)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read to its end: {error.strerror}") from None
    return reading.recording


def _read_trace(path: Path) -> "Recording":
    from . import trace

    if path.exists() and not path.is_file():
        raise BadInput(f"{path}: is not a file; give the output of {_KINDS}")
    with open_log(path) as file, suppress(OSError):
        if "SRT STATS" in file.read(_HEAD_CHARACTERS):
            raise BadInput(f"{path}: has SRT's statistics in words; write them with -pf csv")
    if not path.stat().st_size:
        raise BadInput(f"{path}: is empty; give the output of {_KINDS}")
    try:
        return trace.read(path)
    except BadInput as error:
        cause = str(error).removeprefix(f"{path}: ").partition(";")[0]
        raise BadInput(
            f"{path}: is not a log that can be read, nor a trace ({cause}); "
            f"give the output of {_KINDS}"
        ) from None
