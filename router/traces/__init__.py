"""Link traces: a link's rate, delay and loss over time. Each kind loops."""

from functools import lru_cache
from pathlib import Path

from ...common.errors import BadInput, BadSetting
from ...common.settings.scenario import ChannelSettings
from ...common.text import read_text
from . import alphartc, mahimahi, table
from .base import Trace


def load(channel: ChannelSettings) -> Trace:
    path = Path(channel.trace or "")
    version = path.stat().st_mtime_ns if path.is_file() else 0
    trace = _read(path, version, channel.trace_columns, channel.trace_step_ms)
    if trace.has_rate and channel.rate_kbps:
        raise BadSetting("channel.trace", "and channel.rate_kbps cannot both be set; keep one")
    return trace


@lru_cache(maxsize=4)
def _read(path: Path, _version: int, columns: str | None, step_ms: float | None) -> Trace:
    text = read_text(path)
    try:
        if text.lstrip().startswith("{"):
            return alphartc.parse(text)
        if not columns and mahimahi.looks_like(text):
            return mahimahi.parse(text)
        return table.parse(text, columns, step_ms)
    except BadSetting:
        raise
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
