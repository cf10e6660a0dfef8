"""The JSON of `irtt client -o`, which tells the two directions apart."""

import math
from array import array
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import BadInput
from ..checks import Tally, Totals
from ..recording import clocks, losses
from ..recording.losses import Flags
from ..recording.model import Delay, Floats, Losses, Recording, RoundTrip, Series, Way
from .reading import LONGEST_S, NOTHING_MEASURED, Reading, as_written_by, figure, json_items

_NS = 1e-9
_ANSWERED, _LOST_THERE, _LOST_BACK, _LOST = range(4)
_FATES = {"false": _ANSWERED, "true_up": _LOST_THERE, "true_down": _LOST_BACK, "true": _LOST}
_LONGEST_ROUND_TRIP_NS = 120e9
_LONGEST_WAIT_S = 10.0  # for the last answers, which irtt counts in its duration


def read(path: Path) -> Reading:
    fates, columns = bytearray(), array("d")
    with as_written_by("irtt"):
        for trip in json_items(path, "round_trips.item"):
            if fates and trip.get("seqno") == 0:
                raise BadInput("holds several runs of irtt; give each in a file of its own")
            fates.append(_FATES[str(trip["lost"]).lower()])
            columns.extend(_times_s(trip, answered=fates[-1] == _ANSWERED))
        stated, at_server = _stated(next(json_items(path, "stats"), {}))
    fate = np.frombuffer(fates, np.uint8)
    answered = fate == _ANSWERED
    if answered.sum() < 2:
        raise BadInput(f"{NOTHING_MEASURED}: it lists no round trips that were answered")
    sent_s, round_trips_s, there_s = np.asarray(columns).reshape(-1, 3).T
    sent_s = sent_s - sent_s[0]
    interval_s = float(np.median(np.diff(sent_s)))
    if not (interval_s > 0 and np.diff(sent_s).min() >= 0 and sent_s[-1] < LONGEST_S):
        raise BadInput("has packets whose times of sending are out of order")
    end_s = float(sent_s[-1]) + interval_s

    notes = []
    reached = _reached(fate, at_server)
    lost_there = _losses(reached, sent_s, interval_s)
    lost_back = _losses(answered[reached], sent_s[reached], interval_s)

    times_s, round_trips_s, there_s = sent_s[answered], round_trips_s[answered], there_s[answered]
    if np.isnan(there_s).any():
        notes.append("The server gave no time stamps, so all jitter is put on the way there.")
        there_s = round_trips_s
    else:
        ways = (clocks.OneWay(times_s, delays_s) for delays_s in (there_s, round_trips_s - there_s))
        there_s = there_s - clocks.drift(*ways) * times_s
    recording = Recording(
        "irtt",
        Way(_delay(times_s, there_s, end_s), lost_there),
        Way(_delay(times_s, round_trips_s - there_s, end_s), lost_back),
        RoundTrip(float(round_trips_s.min()), float(np.median(round_trips_s))),
        notes,
    )
    read_totals = Totals(len(fate), int(np.count_nonzero(~answered)), end_s)
    return Reading(recording, [Tally(read_totals, stated, slack_s=_LONGEST_WAIT_S + interval_s)])


def _stated(stats: Any) -> tuple[Totals, float | None]:
    """Return irtt's own totals, and how many packets the server counted if it told that."""
    sent, came, at_server, duration = (
        figure(stats[name], name) if name in stats else None
        for name in ("packets_sent", "packets_received", "server_packets_received", "duration")
    )
    lost = None if sent is None or came is None else sent - came
    return Totals(sent, lost, duration * _NS if duration else None), at_server or None


def _reached(fate: NDArray[np.uint8], at_server: float | None) -> Flags:
    """Return which probes reached the server.

    An answer tells that only of the 64 probes before it. Earlier losses of the same run most likely
    went the same way, and the server's count says how many did.
    """
    reached = (fate == _ANSWERED) | (fate == _LOST_BACK)
    unknown, known = np.flatnonzero(fate == _LOST), np.flatnonzero(fate != _LOST)
    following = np.r_[fate[known], _LOST][np.searchsorted(known, unknown)]
    likelihood = np.select([following == _LOST_BACK, following == _ANSWERED], [2, 1], 0)
    count = np.count_nonzero(following == _LOST_BACK)
    if at_server is not None:
        count = max(int(at_server) - np.count_nonzero(reached), 0)
    reached[unknown[np.lexsort((-unknown, -likelihood))[:count]]] = True
    return reached


def _times_s(trip: Any, *, answered: bool) -> tuple[float, float, float]:
    """Return when a probe was sent, its round trip, and its delay on the way there by the two
    clocks."""
    client, server = trip["timestamps"]["client"], trip["timestamps"]["server"]
    sent_s = figure(client["send"]["monotonic"], "a time") * _NS
    if not answered:
        return sent_s, math.nan, math.nan
    round_trip_s = figure(trip["delay"]["rtt"], "a round trip", _LONGEST_ROUND_TRIP_NS) * _NS
    reached = server.get("receive") or {}
    if "monotonic" in reached:  # unlike the wall clock, it is never set
        return sent_s, round_trip_s, figure(reached["monotonic"], "a time") * _NS - sent_s
    if "wall" in reached:
        return sent_s, round_trip_s, (reached["wall"] - client["send"]["wall"]) * _NS
    return sent_s, round_trip_s, math.nan


def _losses(came: Flags, sent_s: Floats, interval_s: float) -> Losses:
    numbers = np.flatnonzero(came).astype(float)
    return losses.of_probes(numbers, sent_s[came], len(came), interval_s)


def _delay(times_s: Floats, delays_s: Floats, end_s: float) -> Delay:
    extra_s = delays_s - delays_s.min()
    if extra_s.max() > _LONGEST_ROUND_TRIP_NS * _NS:
        raise BadInput("has one-way delays that jump by minutes; a clock was set while irtt ran")
    return Delay(Series.of(times_s, extra_s, end_s), losses.reordered_share(times_s + extra_s))
