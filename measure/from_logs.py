"""A measurement from other programs' logs, for the command and for Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..common.errors import BadInput
from ..reports import folder
from ..runs import output
from ..traces import logs
from ..traces.recording.combine import combine
from . import results

INTERVAL_IS_FOR_PING = "--interval goes with a log of ping: it is the time between pings"

_INTERVALS_S = 0.0001, 3600


def request(out: Path, overwrite: bool, logs_read: Sequence[Path] = ()) -> output.Request:
    return output.Request(out, overwrite, logs_read, [*results.FILES, folder.PAGE])


def measure(
    files: Sequence[Path], out: Path, *, overwrite: bool, interval_s: float | None
) -> dict[str, Any]:
    """Write the measurement that these logs make together, and return its report."""
    least_s, most_s = _INTERVALS_S
    if interval_s is not None and not least_s <= interval_s <= most_s:
        raise BadInput(f"--interval {interval_s:g} is not allowed; use {least_s:g} to {most_s}")
    with output.claim(request(out, overwrite, files)) as claim:
        recordings = [logs.read(path, interval_s=interval_s) for path in files]
        if interval_s and not any(each.source == "ping" for each in recordings):
            raise BadInput(INTERVAL_IS_FOR_PING)
        return results.write(claim.stage, combine(recordings), probed=False, stopped=None)
