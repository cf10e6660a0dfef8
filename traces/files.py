"""A trace's text in any of its formats: Mahimahi's, AlphaRTC's, other JSON, or a table."""

from ..common import cells
from . import alphartc, mahimahi, records, starlink, table
from .base import Trace
from .columns import VOCABULARY


def parse(text: str, columns: str | None = None, step_ms: float | None = None) -> Trace:
    """Turn text into a trace. `columns` and `step_ms` are `channel.trace_columns` and
    `channel.trace_step_ms`."""
    if records.looks_like(text):
        document = records.decode(text)
        if alphartc.looks_like(document):
            return alphartc.parse(document)
        steps, unread = records.table(document)
        if not columns:
            steps = records.as_sabre_means_it(steps)
        return table.parse(steps, columns or starlink.columns_of(steps), step_ms, unread)
    if not columns and mahimahi.looks_like(text):
        return mahimahi.parse(text)
    rows = cells.split(text.split("\n"), VOCABULARY)
    return table.parse(rows, columns or starlink.columns_of(rows), step_ms)
