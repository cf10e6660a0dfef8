"""What `compare --each-link` found: each link alone, against all of them together."""

from collections.abc import Iterator, Mapping
from statistics import mean
from typing import Any

from ..scoring.decibels import IDENTICAL_DB
from ..scoring.ranking import TIE_DB, Ranking, Standing, decibels, needs_pooling
from . import columns, verdict

Report = Mapping[str, Any]

_BESIDE_PSNR = ("frozen_s", "late_frames", "wire_kbps", "display_delay_ms")
_OTHER_DELAY_MS = 10  # a smaller difference in delay goes unsaid
_TOGETHER = "all links"  # which is no link's name


def figures(reports: Mapping[str, Report]) -> dict[str, Any] | None:
    """Return a comparison's `each_link`, or None if no link ran alone. Every figure is a mean over
    the same seeds."""
    runs, seeds = _runs(reports)
    if not seeds:
        return None
    samples = {name: [verdict.samples_of(run)[s] for s in seeds] for name, run in runs.items()}
    is_pooled = needs_pooling(sample for own in samples.values() for sample in own)
    means = {
        name: {
            "psnr_y": mean(decibels(samples[name], pooled=is_pooled)),
            "frozen_s": _mean(run, "frozen_s", seeds),
            "late_frames": _mean(run, "late_frames", seeds),
            "wire_kbps": mean(sample.wire_bytes for sample in samples[name])
            * (run["wire_kbps"] / run["wire_bytes"]),
            "display_delay_ms": _mean(run, "display_delay_ms", seeds),
        }
        for name, run in runs.items()
    }
    together = runs[_TOGETHER]
    return {
        "scheme": next(name for name, run in reports.items() if run is together),
        "seeds": seeds,
        "driver": (together["seeds"] or together)["driver"],
        "together": means.pop(_TOGETHER),
        "alone": means,
    }


def table(reports: Mapping[str, Report]) -> columns.Table | None:
    if not (found := figures(reports)):
        return None
    quality = columns.quality_field(_ranking(reports).is_pooled)
    named = {f"{name} alone": each for name, each in found["alone"].items()}
    named["all together"] = found["together"]
    for each in named.values():
        each[quality] = each["psnr_y"]
        if each["late_frames"] is not None:
            each["late_frames"] = float(each["late_frames"])  # a mean, even where it is whole
    count, driver = len(found["seeds"]), found["driver"]
    scope = f"means of {count} seeds, run {driver}" if count > 1 else f"one {driver} run"
    title = f"{found['scheme']} on each link alone and on all together: {scope}"
    return columns.Table(title, columns.rows("links", named, [quality, *_BESIDE_PSNR]))


def sentences(reports: Mapping[str, Report]) -> Iterator[str]:
    """Say what the links gave together, against the best of them alone."""
    if not (found := figures(reports)):
        return
    ranking, together = _ranking(reports), found["together"]
    name = max(found["alone"], key=lambda name: found["alone"][name]["psnr_y"])
    if ranking.host_fell_behind or not (duel := ranking.duel(_TOGETHER, name)):
        yield "The host fell behind, so the links together are not judged against each alone."
        return
    best, lead = found["alone"][name], duel.lead
    if together["psnr_y"] == IDENTICAL_DB:  # a lead over that would only tell of the cap
        alone = "did too" if best["psnr_y"] == IDENTICAL_DB else f"gave {best['psnr_y']:.2f} dB"
        yield "Together the links delivered every picture exactly."
        yield f"The best link alone, {name}, {alone}."
    else:
        size, doubt = lead._replace(mean=abs(lead.mean)), ""
        ahead = duel if lead.mean >= 0 else ranking.duel(name, _TOGETHER)
        if ahead and ahead.standing is Standing.LEVEL:
            doubt = ", which " + (
                "is too small to matter" if size.mean < TIE_DB else "may be chance"
            )
        yield (
            f"Together the links gave {size:.2f} dB {'more' if lead.mean >= 0 else 'less'} than "
            f"{name}, the best alone{doubt}."
        )
    if next(iter(reports.values()))["video"]["still"]:
        return
    if together["frozen_s"] or best["frozen_s"]:
        yield (
            f"They froze for {together['frozen_s']:.2f} s a run, against {best['frozen_s']:.2f} s "
            f"on {name} alone."
        )
    yield (
        f"They sent {together['wire_kbps']:.0f} kbit/s, against {best['wire_kbps']:.0f} on {name} "
        "alone."
    )
    own_ms, other_ms = together["display_delay_ms"], best["display_delay_ms"]
    if own_ms and other_ms and abs(other_ms - own_ms) >= _OTHER_DELAY_MS:
        yield (
            f"They showed the picture {abs(other_ms - own_ms):.0f} ms "
            f"{'sooner' if own_ms < other_ms else 'later'}, since the quickest link in use sets "
            "the clock."
        )


def _runs(reports: Mapping[str, Report]) -> tuple[dict[str, Report], list[int]]:
    """Return the runs by link, with that of all links, and the seeds that they share."""
    runs: dict[str, Report] = {}
    for run in reports.values():
        together = reports.get(run.get("together_in") or "")
        if together and not (run["stopped"] or together["stopped"]):
            runs |= {_TOGETHER: together, run["scenario"]["sender"]["links"]: run}
    seeds = [set(verdict.samples_of(run)) for run in runs.values()]
    return runs, sorted(set.intersection(*seeds)) if seeds else []


def _ranking(reports: Mapping[str, Report]) -> Ranking:
    runs, seeds = _runs(reports)
    return verdict.ranking_of(runs, only=seeds)


def _mean(run: Report, field: str, seeds: list[int]) -> float | None:
    if not (further := run["seeds"]):
        return run[field]
    by_seed = dict(zip(further["numbers"], further[field], strict=True))
    values = [by_seed[seed] for seed in seeds]
    return None if None in values else mean(values)
