"""What a link asks of its trace. Times are in seconds from the trace's start."""

from collections.abc import Iterable, Sequence
from typing import Protocol

_MAX_NAMED = 100  # more than a drive test's log has columns


class Trace(Protocol):
    """A link's rate, delay and loss over time. `Link` and `Path` ask for those that it has."""

    length_s: float  # of one loop
    has_rate: bool
    has_delay: bool = False
    has_loss: bool = False
    notes: Sequence[str] = ()  # what of its file was not read as it stands

    def bytes_before(self, time_s: float) -> float:
        """Return the bytes that the link could have carried by this time."""
        ...

    def time_of(self, carried: float) -> float:
        """Return when the link can have carried this many bytes."""
        ...

    def usual_rate(self, time_s: float) -> float:
        """Return the rate by which a queue's room in time is reckoned, in bytes a second and never
        0."""
        ...

    def delay_s(self, time_s: float) -> float:
        return 0.0

    def reply_delay_s(self, time_s: float) -> float:
        """Return the delay for a way back that has none of its own."""
        return self.delay_s(time_s)

    def loss(self, time_s: float) -> float:
        return 0.0


def passed_over(names: Iterable[str]) -> list[str]:
    """A note that names these columns or keys, if there are any."""
    quoted = [repr(name[:60]) for name in dict.fromkeys(names)]
    if len(quoted) > _MAX_NAMED:
        quoted[_MAX_NAMED:] = [f"and {len(quoted) - _MAX_NAMED} more"]
    return [f"passed over {', '.join(quoted)}"] if quoted else []
