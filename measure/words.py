"""A measured path in sentences, from the figures of its report."""

from collections.abc import Iterator, Mapping
from typing import Any

from .path_page import duration, rate, share
from .replay import ASSUMED_QUEUE_MS, REORDERS_FROM

Figures = Mapping[str, Any]

_STEADY_RATIO = 1.3  # between the 95th and the 5th percentile of a rate that is not worth a range
_NOTABLE_JITTER_MS = 10
_COARSE_MS = 25  # between samples: then outages of 50 ms, which matter to video, go unseen


def summary(there: Figures, back: Figures) -> str:
    sentence = "The way there " + _listed([*_clauses(there)])
    if clauses := [*_clauses(back)]:
        sentence += "; the way back " + _listed(clauses)
    if there["round_trip_ms"] is not None:
        least, median = duration(there["round_trip_ms"]), duration(there["round_trip_ms_p50"])
        sentence += f"; the round trip is {least} at the least and {median} at the median"
    return sentence + "."


def _listed(clauses: list[str]) -> str:
    return " and ".join([", ".join(clauses[:-1]), clauses[-1]] if clauses[1:] else clauses)


def _clauses(way: Figures) -> Iterator[str]:
    if way["rate_kbps"] is not None:
        text = ("carries at least " if way["rate_at_least"] else "carries ") + rate(
            way["rate_kbps"]
        )
        if way["rate_kbps_p95"] > _STEADY_RATIO * way["rate_kbps_p5"]:
            text += (
                f" on average (mostly {rate(way['rate_kbps_p5'])} to {rate(way['rate_kbps_p95'])})"
            )
        yield text
    if way["loss"] is not None:
        yield _losses(way)
    if stalls := way["stalls"]:
        longest = duration(way["extra_delay_ms_max"])
        yield (
            f"stalls once for {longest}"
            if stalls == 1
            else f"stalls {stalls} times for up to {longest}"
        )
    elif (way["extra_delay_ms_p95"] or 0) >= _NOTABLE_JITTER_MS:
        yield f"varies its delay by {duration(way['extra_delay_ms_p95'])}"
    if (way["reordered"] or 0) >= REORDERS_FROM:
        yield f"reorders {share(way['reordered'])} of packets"


def _losses(way: Figures) -> str:
    if not way["loss"]:
        return "loses nothing"
    text = f"loses {share(way['loss'])} of packets"
    if way["outages"] is None:
        return text
    if not way["outages"]:
        return f"{text} here and there"
    length = duration(way["burst_ms"])
    outages = f"{way['outages']} outages of about {length}"
    if way["outages"] == 1:
        outages = f"one outage of {length}"
    if way["scattered_loss"] < way["loss"] / 10:
        return f"{text} in {outages}"
    return f"{text} ({share(way['scattered_loss'])} here and there, the rest in {outages})"


def unknowns(there: Figures, back: Figures, *, probed: bool) -> Iterator[str]:
    """What could not be known, each with what the replay does about it."""
    if there["round_trip_ms"] is None:
        yield "The round trip. With none, retransmission looks too good: add a delay each way."
    if there["extra_delay_ms_max"] is None:
        yield "Jitter and stalls. The replay has none."
    if there["loss"] is None:
        yield "The path's loss. The replay loses only what its queue drops."
    elif there["outages"] is None:
        if there["loss"]:
            yield "Whether losses come in outages. The replay scatters them."
    elif there["resolution_ms"] > _COARSE_MS:
        yield (
            f"Outages of under {duration(2 * there['resolution_ms'])}. "
            "The replay has them as scattered loss."
        )
    yield from _of_link(there, "the way there", probed)
    if all(back[field] is None for field in ("loss", "rate_kbps")):
        yield "The way back. In the replay it loses nothing, and has no rate limit."
    else:
        yield from _of_link(back, "the way back", probed)
    if there["round_trip_ms"] is not None:
        yield "How the least round trip divides between the two ways. Each is given half."


def _of_link(way: Figures, name: str, probed: bool) -> Iterator[str]:
    if way["rate_kbps"] is None:
        yield f"The rate of {name}. The replay has no rate limit."
    elif way["rate_at_least"] and way["queue_ms"] is None:
        way_out = " A higher --max-kbps may find it." if probed else ""
        seen = rate(way["rate_kbps"])
        yield f"How much more than {seen} {name} carries. The replay has no rate limit.{way_out}"
    elif way["queue_ms"] is None:
        yield f"The depth of the queue on {name}. The replay assumes {ASSUMED_QUEUE_MS} ms."
    else:
        if way["rate_at_least"]:
            yield f"The rate of {name} while it was over --max-kbps. The replay keeps to that."
        if way["queue_at_least"]:
            yield (
                f"How much deeper than {duration(way['queue_ms'])} the queue on {name} is. "
                f"The replay assumes {duration(max(way['queue_ms'], ASSUMED_QUEUE_MS))}."
            )
