"""The times that a camera or a served stream hung up, and what a report says of them."""

from dataclasses import dataclass, field


@dataclass
class HangUps:
    """The gaps in a live source. `Live` notes them on its reader's thread."""

    gaps_s: list[float] = field(default_factory=list)  # after which it came back
    gone_since: float | None = None
    tried_s: float | None = None  # set once it has been given up

    def hung_up(self, now: float) -> float:
        """Note a hang-up, and return when the gap began. A connection that gave no picture leaves
        the gap open."""
        if self.gone_since is None:
            self.gone_since = now
        return self.gone_since

    def gave_picture(self, now: float) -> None:
        if self.gone_since is not None:
            self.gaps_s.append(now - self.gone_since)
            self.gone_since = None

    def reconnections(self) -> str | None:
        gaps_s = self.gaps_s
        if not gaps_s:
            return None
        if len(gaps_s) == 1:
            return f"The source hung up once, and was reconnected after {gaps_s[0]:.1f} s."
        return (
            f"The source hung up {len(gaps_s)} times, and was reconnected; the gaps took "
            f"{sum(gaps_s):.1f} s in all, and the longest {max(gaps_s):.1f} s."
        )

    def last(self) -> str | None:
        """Return words to follow the source's name if it is gone now, and else None."""
        if self.gone_since is None:
            return None
        if self.tried_s is None:
            return "hung up, and had not come back by the end"
        if not self.tried_s:
            return "hung up, and was not tried again, as source.reconnect_s is 0"
        return f"hung up, and never came back in {self.tried_s:g} s (source.reconnect_s)"
