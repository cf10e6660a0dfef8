"""Scoring afterwards: a received video against its source. A receiver is blind, and cannot."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from ...common.picture import Picture
from ...common.scenario_files import inputs
from ...common.settings.layers import changed
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...reports import folder
from ...router.counts import RouterCounts
from ...router.meter import LinkRow
from ...scoring import scores, vmaf
from ...scoring.align import clock, figures
from ...sender.source import Source, open_source
from .. import output
from ..outcome import Audience, KeptPictures, Outcome, Result
from ..results import files, links, pictures, report
from .score_input import ReceivedVideo, StoredResults, as_stored
from .score_pairs import ScoredPairs

# A sender with several links goes on probing them after the end message that told its totals, until
# the receiver's goodbye comes. So the router may count this many packets more on each.
_PROBES_AFTER_THE_END = 10


class _Part:
    """The source frames that are scored."""

    def __init__(self, source: Source, first: int, frames: int) -> None:
        self._source, self._first, self.expected_frames = source, first, frames
        self.format, self.notes = source.format, source.notes

    def __iter__(self) -> Iterator[Picture]:
        return islice(self._source, self._first, self._first + self.expected_frames)


def score(
    received: Path,
    scenario: Scenario,
    out: Path | None,
    *,
    overwrite: bool,
    with_vmaf: bool,
    audience: Audience,
    offset: int | None = None,
    in_order: bool = False,
    overlap: bool = False,
    received_size: str | None = None,
    keep_pictures: bool = False,
) -> Outcome:
    """Score a video. The network figures in the folder of a `receive` carry over."""
    stored, source = StoredResults(received), open_source(scenario)
    reads = [*inputs.read_by(scenario), *stored.files]
    writes = files.names(still=source.format.still, has_router=False)
    size = received_size or f"{source.format.width}x{source.format.height}"
    theirs, warnings = as_stored(stored.video, scenario, size), [*stored.report.get("warnings", [])]
    if source.format.still != theirs.format.still:
        raise BadInput(
            f"{stored.video} and {scenario.source.path}: one is a still, the other a clip"
        )
    if stored.is_ours:
        scenario = _as_sent(scenario, source, theirs, warnings)
        source = open_source(scenario)
    video, own = source.format, theirs.format
    if (video.width, video.height) != (own.width, own.height):
        warnings.append(f"The received {own.width}x{own.height} was scaled to the source's size.")
    if (stored.is_ours and offset is None) or video.still:
        offset, in_order = -(stored.report.get("first_frame") or 0), True
    if with_vmaf:
        vmaf.check(video)

    with output.claim(output.Request(out, overwrite, reads, writes)) as claim:
        scratch = claim.scratch
        seen = ReceivedVideo(stored.video, theirs, scenario, video)
        pairs = ScoredPairs(source, seen, audience)
        paired = pairs.align(scratch, offset=offset, in_order=in_order, overlap=overlap)
        if not paired.received:
            raise BadInput(
                f"{scenario.source.path}: has no frame in common with {received} at that offset"
            )
        seen.shown, frames = paired.received, len(paired.received)
        part, seconds = _Part(source, paired.first, frames), pairs.seconds
        rows = figures.rows(paired, seconds, stored.rows, report.COLUMNS)
        worst = pairs.score_rows(rows)
        if with_vmaf:
            vmaf.score_rows(rows, part, seen.pictures(), video, scratch / "vmaf")
        whole = report.blank(scenario, video)
        whole |= _carried_over(stored.report, whole)
        whole |= scores.summary(rows) | figures.of(paired, rows, float(video.fps), len(seconds))
        whole["warnings"] = [
            *warnings,
            *source.notes,
            *figures.warnings(paired, rows, len(seconds), overlap=overlap),
        ]
        series = []
        if stored.report and (path := received.parent / folder.ROUTER_COUNTS).is_file():
            series = _add_the_routers_counts(whole, path, scenario)
        name = stored.report["scenario"]["scheme"] if stored.report else "received"
        outcome = Outcome({name: Result(whole, rows, worst)})
        if keep_pictures:
            outcome.pictures[name] = KeptPictures.of(seen.pictures(), part, video.matrix)
        audience.on_figures(outcome)
        if out:
            runs = {
                name: files.Run(scenario, part, seen, outcome.results[name], link_series=series)
            }
            outcome.to_look_at = pictures.write(claim.stage, runs, audience)
            digests = stored.digests | inputs.digests([scenario])
            files.write_figures(claim, runs, digests, stopped=whole["stopped"])
    outcome.home = claim.home
    return outcome


def _carried_over(stored: dict[str, Any], blank: dict[str, Any]) -> dict[str, Any]:
    """Return what carries over from a stored report. A whole run knows its own scenario, but what
    it measured against its source does not carry."""
    kept = stored | {
        key: blank[key] for key in ("video", "seeds", "together_in", "mark", "inputs", "files")
    }
    if rival := stored.get("rival"):
        kept["rival"] = rival | {"psnr_y_any_delay": None, "psnr_y_coded": None}
    if stored.get("channel") and not stored.get("alignment"):
        return kept | {"scenario": stored["scenario"] | {"source": blank["scenario"]["source"]}}
    return kept | {key: blank[key] for key in ("format", "scenario")}


def _as_sent(scenario: Scenario, source: Source, theirs: Source, warnings: list[str]) -> Scenario:
    """Return the scenario with the received size and rate. Our own sender changes neither unless
    its scenario says so."""
    own, video = source.format, theirs.format
    if (own.width, own.height) != (video.width, video.height):
        scenario = changed(scenario, {"source.size": f"{video.width}x{video.height}"})
        warnings.append("The source was scaled to the received size.")
    if not video.still and abs(own.fps / video.fps - 1) > clock.FPS_TOLERANCE:
        scenario = changed(scenario, {"source.fps": float(video.fps)})
        warnings.append("The source was resampled to the received frame rate.")
    return scenario


def _add_the_routers_counts(
    whole: dict[str, Any], path: Path, scenario: Scenario
) -> list[dict[str, Any]]:
    """Add the counts in a router's file to the report, if they are of this very stream. Return the
    rows of links.csv, if it has those."""
    try:
        stored = json.loads(path.read_bytes())
        known = {field.name for field in fields(RouterCounts)}
        router = RouterCounts(**{name: stored[name] for name in known.intersection(stored)})
    except (OSError, ValueError, TypeError):
        return []
    packets, used = whole["packets"], len(links_used(scenario))
    untold = used * _PROBES_AFTER_THE_END if used > 1 else 0
    if not packets["sent"] or packets["sent"] + untold < router.received:
        return []
    if router.forwarded < packets["delivered"]:
        return []
    packets |= report.accounts(packets["sent"], router, packets["delivered"])
    whole["channel"] = report.channel_figures(router)
    with suppress(LookupError, TypeError, AttributeError):
        if not whole["first_frame"]:  # or the router would count its frames from elsewhere
            by_name = {
                name: [LinkRow(**row) for row in rows[: whole["frames"]]]
                for name, rows in stored["links"].items()
            }
            seen = links.Traffic(by_name, whole["video"]["fps"])
            whole["links"], series = seen.figures(None), seen.series()
            return series
    return []
