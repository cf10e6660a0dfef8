"""A direction's figures, as report.json has them. What could not be known is None."""

from typing import Any

import numpy as np

from ..common.units import BYTES_PER_KBIT
from ..traces.recording.model import Delay, Losses, Rate, Recording, Way
from . import fields

STALL_S = 0.2  # above the median delay: no usual play-out delay absorbs that


def of(recording: Recording, way: Way) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(fields.PATH)
    if trip := recording.round_trip:
        figures |= {"round_trip_ms": _ms(trip.least_s), "round_trip_ms_p50": _ms(trip.median_s)}
    if way.losses:
        figures |= _of_losses(way.losses)
    if way.rate:
        figures |= _of_rate(way.rate)
    if way.delay:
        figures |= _of_delay(way.delay)
    return figures


def _of_losses(losses: Losses) -> dict[str, Any]:
    figures = {"loss": round(losses.share, 6), "resolution_ms": _ms(losses.resolution_s)}
    if losses.outages is None:
        return figures
    return figures | {
        "scattered_loss": round(losses.scattered.mean, 6),
        "outages": len(losses.outage_lengths_s),
        "burst_ms": _ms(losses.mean_outage_s),
        "outages_ms": [*map(_ms, losses.outage_lengths_s)],
    }


def _of_rate(rate: Rate) -> dict[str, Any]:
    low, high = np.percentile(rate.series.evenly(), (5, 95))
    rates = {"rate_kbps": rate.series.mean, "rate_kbps_p5": low, "rate_kbps_p95": high}
    figures: dict[str, Any] = {k: round(float(v) / BYTES_PER_KBIT, 1) for k, v in rates.items()}
    figures["rate_at_least"] = rate.at_least or rate.partly_at_least
    if queue := rate.queue:
        figures |= {
            "queue_ms": _ms(queue.wait_s),
            "queue_bytes": round(queue.size_bytes),
            "queue_at_least": queue.at_least,
            "bucket_bytes": round(rate.bucket_bytes),
        }
    return figures


def _of_delay(delay: Delay) -> dict[str, Any]:
    """Return the report's figures of delay. A stall lasts until the delay is half-way back to its
    median."""
    extras_s = delay.extra_s.values
    median_s, high_s = np.percentile(delay.extra_s.evenly(), (50, 95))
    calm_so_far = np.cumsum(extras_s < median_s + STALL_S / 2)
    return {
        "extra_delay_ms_p50": _ms(median_s),
        "extra_delay_ms_p95": _ms(high_s),
        "extra_delay_ms_max": _ms(extras_s.max()),
        "stalls": len(np.unique(calm_so_far[extras_s > median_s + STALL_S])),
        "reordered": round(delay.reordered, 4),
    }


def _ms(seconds: float) -> float:
    return round(1000 * float(seconds), 3)
