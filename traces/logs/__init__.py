"""Other programs' logs. Each kind is known by how its file begins, and is read as a stream."""

import importlib
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...common.errors import BadInput
from ...common.text import open_bytes, open_log

if TYPE_CHECKING:
    from ..recording.model import Recording

_HEAD_CHARACTERS = 16_000
_CAPTURE_STARTS = {  # pcap in both byte orders, with micro- and nanoseconds; and pcapng
    bytes.fromhex(magic) for magic in ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")
}
# The module that reads each kind, and what only that kind has near its start.
_SIGNS = {
    "irtt": r'\A\s*\{[\s\S]*"(irtt|proto_version|seqno|timer_misses)"\s*:',
    "iperf_json": r'\A\s*\{[\s\S]*("connected"\s*:|"test_start"\s*:)',
    "srt": r'(?m:^(?=.*\bmsRTT\b).*\bpkt(Rcv|Snd)Loss\b)|\A\s*\{\s*"sid"[\s\S]*"packetsLost"',
    "iperf_text": r"\[ ID\](\[Role\])? +Interval|Connecting to host \S+, port|iperf3: error",
    "ping": r"\bPING6?[ (]|\bPinging |seq=\d+ (ttl|hlim)=|[=<] ?\d+ ?\S{1,2} TTL=|"
    r"(?m:[=<]\d+ ?ms *$)",
}
_KINDS = "ping, irtt's JSON, iperf3, libsrt's statistics, or a capture of RTP"


def kind_of(path: Path) -> str | None:
    if not path.is_file():  # a pipe could be read only once
        return None
    with suppress(OSError), open_bytes(path) as binary:
        if binary.read(4) in _CAPTURE_STARTS:
            return "capture"
    with suppress(OSError), open_log(path) as file:
        head = re.sub(r"(?m)^[ \t]*#.*\n", "", file.read(_HEAD_CHARACTERS))  # a table's comments
        return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head)), None)
    return None


def read(path: Path) -> "Recording":
    """Read a log of any known kind, or raise BadInput."""
    if (kind := kind_of(path)) is None:
        if path.exists() and not path.is_file():
            raise BadInput(f"{path}: is not a file; give the output of {_KINDS}")
        with open_log(path) as file, suppress(OSError):
            if "SRT STATS" in file.read(_HEAD_CHARACTERS):
                raise BadInput(f"{path}: has SRT's statistics in words; write them with -pf csv")
        what = "is not a log that can be read" if path.stat().st_size else "is empty"
        raise BadInput(f"{path}: {what}; give the output of {_KINDS}")
    try:
        return importlib.import_module(f"{__name__}.{kind}").read(path)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    except OSError as error:
        raise BadInput(f"{path}: cannot be read to its end: {error.strerror}") from None
