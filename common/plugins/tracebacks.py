"""An error in a user's function as text, with their frames and none of ours."""

import contextlib
from pathlib import Path
from traceback import StackSummary, TracebackException

from .references import Reference

_ROOT = Path(__file__).parents[2]
# Named one by one, since a checkout also holds examples, and may hold a virtual environment.
_OURS = tuple(_ROOT / folder for folder in ("common", "receiver", "router", "sender", "runs"))
_IN_BETWEEN = contextlib.contextmanager.__code__.co_filename


def describe(error: Exception, reference: Reference) -> str:
    """Return a line that says where and what, and below it the traceback, if the user's code was
    running."""
    report = TracebackException.from_exception(error)
    _drop_our_frames(report)
    place = reference.target if reference.file else reference.name
    if lines := [frame.lineno for frame in report.stack if frame.filename == reference.file]:
        place = f"{reference.file}, line {lines[-1]}"
    summary = f"{place}: {type(error).__name__}: {error}"
    return f"{summary}\n{''.join(report.format()).rstrip()}" if report.stack else summary


def _drop_our_frames(report: TracebackException) -> None:
    report.stack = StackSummary.from_list([f for f in report.stack if not _is_ours(f.filename)])
    for earlier in filter(None, (report.__cause__, report.__context__)):
        _drop_our_frames(earlier)


def _is_ours(file: str) -> bool:
    return file == _IN_BETWEEN or any(map(Path(file).is_relative_to, _OURS))
