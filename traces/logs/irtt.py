"""The JSON of `irtt client -o`, which tells the two directions apart."""

import math
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import BadInput
from ..recording import clocks, losses
from ..recording.losses import Flags
from ..recording.model import Delay, Floats, Losses, Recording, RoundTrip, Series, Way
from .reading import LONGEST_S, NOTHING_MEASURED, as_written_by, figure, json_items

_NS = 1e-9
_ANSWERED, _LOST_THERE, _LOST_BACK, _LOST = range(4)
_FATES = {"false": _ANSWERED, "true_up": _LOST_THERE, "true_down": _LOST_BACK, "true": _LOST}
_LONGEST_ROUND_TRIP_NS = 120e9


def read(path: Path) -> Recording:
    fates, columns = bytearray(), array("d")
    with as_written_by("irtt"):
        for trip in json_items(path, "round_trips.item"):
            fates.append(_FATES[str(trip["lost"]).lower()])
            columns.extend(_times_s(trip, answered=fates[-1] == _ANSWERED))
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
    if (fate == _LOST).any():
        notes.append(
            "Where irtt could not tell which way a packet was lost, it is put on the way there."
        )
    reached = answered | (fate == _LOST_BACK)
    lost_there = _losses(reached, sent_s, interval_s)
    lost_back = _losses(answered[reached], sent_s[reached], interval_s)

    times_s, round_trips_s, there_s = sent_s[answered], round_trips_s[answered], there_s[answered]
    if np.isnan(there_s).any():
        notes.append("The server gave no time stamps, so all jitter is put on the way there.")
        there_s = round_trips_s
    else:
        ways = (clocks.OneWay(times_s, delays_s) for delays_s in (there_s, round_trips_s - there_s))
        there_s = there_s - clocks.drift(*ways) * times_s
    return Recording(
        "irtt",
        Way(_delay(times_s, there_s, end_s), lost_there),
        Way(_delay(times_s, round_trips_s - there_s, end_s), lost_back),
        RoundTrip(float(round_trips_s.min()), float(np.median(round_trips_s))),
        notes,
    )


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
