"""Several logs of one path as one recording: each quantity from the log that tells it best."""

from collections.abc import Sequence
from dataclasses import replace

from .model import Recording, Way


def combine(recordings: Sequence[Recording]) -> Recording:
    if len(recordings) == 1:
        return recordings[0]
    if not all(each.is_reversed for each in recordings):  # then a download is the way back
        recordings = [_turned(each) if each.is_reversed else each for each in recordings]
    theres, backs = [each.there for each in recordings], [each.back for each in recordings]
    timed = [each for each in recordings if each.round_trip]
    delayed = min(timed or recordings, key=lambda each: _delay_rank(each.there))
    there = Way(
        delayed.there.delay, min(theres, key=_loss_rank).losses, min(theres, key=_rate_rank).rate
    )
    back = Way(
        delayed.back.delay, min(backs, key=_loss_rank).losses, min(backs, key=_rate_rank).rate
    )

    notes: list[str] = []
    sources: list[str] = []
    for number, each in enumerate(recordings, start=1):
        taken = _taken(each.there, there)
        taken += [f"{name} of the way back" for name in _taken(each.back, back)]
        if taken:
            sources.append(each.source)
            notes += [
                f"File {number} ({each.source}) gives the {' and the '.join(taken)}.",
                *each.notes,
            ]
        else:
            notes.append(f"File {number} ({each.source}) is not used: the others tell as much.")
    notes.append("The logs are replayed side by side from their starts, and a shorter one loops.")
    source = " and ".join(dict.fromkeys(sources))
    return Recording(source, there, back, delayed.round_trip, [*dict.fromkeys(notes)])


def _turned(recording: Recording) -> Recording:
    return replace(recording, there=recording.back, back=recording.there, is_reversed=False)


def _delay_rank(way: Way) -> tuple[bool, float]:
    """Rank a way's delay by how close its samples lie. The least rank is the best, here and
    below."""
    if not way.delay:
        return True, 0
    return False, way.delay.extra_s.end_s / len(way.delay.extra_s.values)


def _loss_rank(way: Way) -> tuple[bool, bool, float]:
    if not way.losses:
        return True, True, 0
    return False, way.losses.outages is None, way.losses.resolution_s


def _rate_rank(way: Way) -> tuple[bool, bool, float]:
    if not way.rate:
        return True, True, 0
    if way.rate.at_least:  # the highest bound says most
        return False, True, -way.rate.series.mean
    return False, False, -len(way.rate.series.values)


def _taken(offered: Way, chosen: Way) -> list[str]:
    pairs = {
        "rate": (offered.rate, chosen.rate),
        "delay": (offered.delay, chosen.delay),
        "loss": (offered.losses, chosen.losses),
    }
    return [name for name, (own, best) in pairs.items() if own and own is best]
