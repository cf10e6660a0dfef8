"""The conclusion of a comparison or a sweep, in sentences that claim no more than was measured."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ..scoring.confidence import USUAL_CONFIDENCE, Estimate
from ..scoring.decibels import IDENTICAL_DB
from ..scoring.ranking import TIE_DB, Duel, Ranking, Sample, Standing
from . import labels, source_words

Report = Mapping[str, Any]

_EVEN = 0.03  # a sender meets its budget this closely, so a smaller difference goes unsaid


def sample_of(report: Report) -> Sample:
    return Sample.of({**report, "under_ceiling": is_under_ceiling(report)})


def is_under_ceiling(report: Report) -> bool:
    """Whether a congestion controller, or a rival on a limited link, kept below the budget."""
    target, budget = report.get("target_kbps"), report["scenario"]["sender"].get("wire_kbps")
    if report.get("rival"):
        return report["link_use"] is not None
    return bool(target and budget and target < 0.995 * budget)


def ranking_of(reports: Mapping[str, Report], only: Collection[int] = ()) -> Ranking:
    """Return the ranking by each report's `seeds`, or by its own run where it has none. It
    may be limited to `only` some seeds."""
    seeds = next(iter(reports.values())).get("seeds") or {}
    return Ranking(
        {
            name: {s: each for s, each in samples_of(report).items() if s in only or not only}
            for name, report in reports.items()
        },
        confidence=seeds.get("confidence", USUAL_CONFIDENCE),
        is_exact=seeds.get("is_exact", False),
        same_video=[name for name, each in reports.items() if source_words.passes_through(each)],
    )


def samples_of(report: Report) -> dict[int, Sample]:
    first, own = report["scenario"]["seed"], sample_of(report)
    if not (seeds := report.get("seeds")):
        return {first: own}
    # Up to format 3, the mean PSNR was all that was kept of each seed.
    always = {"wire_bytes": own.wire_bytes, "under_ceiling": own.under_ceiling}
    numbers = seeds.get("numbers") or range(first, first + len(seeds["psnr_y_mean"]))
    fields = [field for field in Sample._fields if field in seeds]
    return {
        seed: Sample.of(always | {field: seeds[field][at] for field in fields})
        for at, seed in enumerate(numbers)
    }


def of_runs(reports: Mapping[str, Report]) -> str:
    """Return the verdict on one run, or on the runs of a comparison."""
    names = labels.of_runs(reports)
    (name, first), *others = reports.items()
    if first["psnr_y_mean"] is None:
        return f"Under {names[name]}, {_damage(first)}."
    if not (others or first.get("seeds")):
        return _of_one_run(names[name], first)
    if len({report["frames"] for report in reports.values()}) > 1 and not first.get("seeds"):
        return "The schemes showed different numbers of frames, so they are not ranked."
    labelled = {names[name]: report for name, report in reports.items()}
    ranking = ranking_of(labelled)
    has_links = any(report.get("links") for report in reports.values())
    return " ".join([of_ranking(ranking), *(_on_unused_budget(ranking) if has_links else ())])


def _on_unused_budget(ranking: Ranking) -> Iterator[str]:
    """Say if the winner sent clearly more than the runner-up, whose controller held it back. More
    links carry more bytes, and a reader should not take that for better protection."""
    if not (winner := ranking.winner):
        return
    closest = min(ranking.duels, key=lambda name: ranking.duels[name].lead.mean)
    own, theirs = ranking.samples[winner], ranking.samples[closest]
    shared = own.keys() & theirs.keys()
    sent, by_other = (sum(each[seed].wire_bytes for seed in shared) for each in (own, theirs))
    if sent > (1 + _EVEN) * by_other > 0 and any(theirs[seed].under_ceiling for seed in shared):
        yield (
            f"The budget is a ceiling: {winner} sent {sent / by_other - 1:.0%} more bytes than "
            f"{closest}, which its congestion control held back."
        )


def _damage(report: Report) -> str:
    return f"{report['damaged_frames']} of {report['frames']} frames lost pixels"


def _of_one_run(name: str, report: Report) -> str:
    identical, frames = report.get("identical_frames"), report["frames"]
    reference = source_words.scored_against(report)
    if identical == frames:
        return f"{name} was identical to {reference}."
    if identical:
        opening = (
            f"{name} gave a pooled PSNR of {report['psnr_y_pooled']:.1f} dB: "
            f"{frames - identical} of {frames} frames differ from {reference}."
        )
    else:
        against = f" against {reference}" if source_words.passes_through(report) else ""
        opening = f"{name} gave {report['psnr_y_mean']:.1f} dB{against}."
    if report["video"]["still"]:
        return opening
    also = "" if report["damaged_frames"] is None else f", and {_damage(report)}"
    return f"{opening} The worst frame had {report['psnr_y_worst']:.1f} dB{also}."


def of_ranking(ranking: Ranking, proviso: str = "") -> str:
    """Return the verdict. A `proviso` ends its first sentence, which is a page's headline."""
    sentences = [*_on_quality(ranking), *_on_bad_moments(ranking)] if ranking.duels else []
    if ranking.unranked:
        names = listed(ranking.unranked) if ranking.duels else "the schemes"
        why = "The host fell behind" if ranking.host_fell_behind else "The seeds differ"
        sentences.append(f"{why}, so {names} could not be ranked.")
    if ranking.order and not sentences:
        name = ranking.order[0]
        seeds, quality = len(ranking.samples[name]), ranking.quality(name)
        scope = f" over {seeds} seeds" if quality.margin > 0 else ""
        sentences.append(f"{name} gave {_quality(ranking, quality)}{scope}.")
    if sentences and proviso:
        sentences[0] = f"{sentences[0].removesuffix('.')}, {proviso}."
    return " ".join(sentences)


def _on_quality(ranking: Ranking) -> Iterator[str]:
    """Say how the leader stands. Its figures are those of the seeds that it shares with the scheme
    that came closest."""
    leader = ranking.order[0]
    duels = dict(sorted(ranking.duels.items(), key=lambda each: each[1].lead.mean))
    level, richer, behind = (
        [name for name, each in duels.items() if each.standing is standing]
        for standing in (Standing.LEVEL, Standing.MORE_BYTES, Standing.AHEAD)
    )
    closest = [*level, *richer, *behind][0]
    duel = duels[closest]
    if duel.seeds == 1 and not ranking.is_exact:
        yield from _on_one_seed(ranking, closest, duel)
        return

    varied = duel.quality.margin > 0 or duel.lead.margin > 0
    scope = f" over {duel.seeds} seeds" if varied else ""
    quality = _quality(ranking, duel.quality.mean)
    if level:
        yield f"{listed([leader, *level])} are level{scope}."
        yield f"{leader} gave {quality}, and {_why_level(duel, closest)}."
    elif richer or ranking.unranked:
        yield f"There is no winner{scope}. {leader} gave {quality}."
    else:
        yield f"{leader} gave the best picture{scope}: {quality}{_more(ranking, closest)}."
    for name in level:
        if abs(excess := duels[name].bytes_ratio - 1) > _EVEN:
            more = "more" if excess > 0 else "fewer"
            yield f"It sent {abs(excess):.0%} {more} bytes than {name}."
    if ranking.winner and duel.same_video and duel.bytes_ratio - 1 > _EVEN:
        yield f"Its protection took {duel.bytes_ratio - 1:.0%} more bytes than {closest} sent."
    for name in richer:
        yield (
            f"It leads {name} by {duels[name].lead:.2f} dB, but it sent "
            f"{duels[name].bytes_ratio - 1:.1%} more bytes, which may explain that."
        )
    if behind and not ranking.winner:
        yield f"It is ahead of {listed(behind)}."
    if ranking.is_exact:
        yield "Nothing in this scenario varies with the seed."
    elif not varied:
        yield "Every seed gave the same figures."


def _why_level(duel: Duel, other: str) -> str:
    lead = duel.lead
    if not lead.margin >= TIE_DB and round(lead.mean, 2) == 0:
        return f"so did {other}"
    why = "may be chance" if lead.margin >= TIE_DB else "is too small to matter"
    return f"its lead of {lead:.2f} dB over {other} {why}"


def _on_one_seed(ranking: Ranking, closest: str, duel: Duel) -> Iterator[str]:
    leader = ranking.order[0]
    seed = min(ranking.samples[leader].keys() & ranking.samples[closest].keys())
    sentence = f"On seed {seed}, {leader} gave {_quality(ranking, duel.quality.mean)}"
    sentence += f", and so did {closest}" if duel.lead.mean < TIE_DB else _more(ranking, closest)
    if duel.bytes_ratio - 1 > _EVEN:
        sentence += f", but {leader} sent {duel.bytes_ratio - 1:.0%} more bytes"
    yield f"{sentence}."
    yield "One seed does not show which is better."


def _quality(ranking: Ranking, decibels: float | Estimate) -> str:
    if (decibels.mean if isinstance(decibels, Estimate) else decibels) >= IDENTICAL_DB:
        return "pictures identical to the source"
    return f"a pooled PSNR of {decibels:.1f} dB" if ranking.is_pooled else f"{decibels:.1f} dB"


def _more(ranking: Ranking, other: str) -> str:
    duel = ranking.duels[other]
    if duel.quality.mean >= IDENTICAL_DB:
        return f", where {other} gave {_quality(ranking, duel.other_db)}"
    return f", {duel.lead:.2f} dB more than {other}"


def _on_bad_moments(ranking: Ranking) -> Iterator[str]:
    """Yield sentences on the worst frames and freezes. A mean hides them, so a scheme that is
    behind in it may yet be the one to choose."""
    leader = ranking.order[0]
    for name, duel in ranking.duels.items():
        is_one_seed = duel.seeds == 1  # then the sentence only tells what happened
        better = []
        freezes_less = duel.other_may_freeze_less if is_one_seed else duel.other_freezes_less
        if duel.frozen_s and freezes_less:
            own_s, other_s = duel.frozen_s
            better.append(f"was frozen for {other_s:.2f} s a run against {own_s:.2f} s")
        has_better_p5 = duel.other_may_have_better_p5 if is_one_seed else duel.other_has_better_p5
        if duel.p5 and has_better_p5:
            better.append(f"was {-duel.p5.mean:.1f} dB higher at the 5th percentile")
        if better:
            yield f"In the bad moments {name} did better than {leader}: it {listed(better)}."


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
