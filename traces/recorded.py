"""Another program's log as a trace."""

from dataclasses import replace

from .checks import check_trace
from .recording import rows
from .recording.model import Recording, Series, Way
from .steps import Steps


def as_trace(recording: Recording) -> Steps:
    """Return the way there as a trace, with the delay of the way back. Each way has half of the
    least round trip."""
    series = rows.series_of(recording.there)
    if "delay" in series:
        series["delay"] = _whole_delay(recording, recording.there)
        series["reply_delay"] = _whole_delay(recording, recording.back)
    durations_s, columns = rows.side_by_side(series, rows.length_s(recording))
    lists = {name: column.tolist() for name, column in columns.items()}
    notes = [note.rstrip(".") for note in recording.notes]
    if not recording.round_trip:
        notes.append("it tells no round trip, so only channel.delay_ms gives one")
    trace = Steps(durations_s.tolist(), lists, notes)
    check_trace(recording.source, trace, recording.there)
    return trace


def _whole_delay(recording: Recording, way: Way) -> Series:
    base_s = recording.round_trip.least_s / 2 if recording.round_trip else 0.0
    if not way.delay:
        return Series.of([0], [base_s], recording.length_s)
    return replace(way.delay.extra_s, values=way.delay.extra_s.values + base_s)
