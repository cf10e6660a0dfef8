"""A Starlink dish's history, whose columns do not mean what their names suggest.

Its drop rate is a loss, and its latency is a ping's round trip. Its throughput is the traffic that
there happened to be, which says nothing of the link's rate.
"""

from ..common.cells import Table
from .columns import named

_MEANINGS = {"poppingdroprate": "loss", "poppinglatencyms": "rtt_ms"}


def columns_of(table: Table) -> str | None:
    """Return the `channel.trace_columns` that read a dish's history, or None for another table."""
    header = table.header or []
    by_letters = {"".join(filter(str.isalpha, name.lower())): name for name in header}
    if not all(letters in by_letters for letters in _MEANINGS):
        return None
    times = [name for name in header if (column := named(name)) and column.quantity == "time"]
    times = times or [name for name in header if "time" in name.lower()]
    picked = [f"{meaning}={by_letters[letters]}" for letters, meaning in _MEANINGS.items()]
    return ",".join([*(f"time_s={name}" for name in times[:1]), *picked])
