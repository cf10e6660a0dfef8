"""The tables of a run or a comparison, for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from . import columns, labels, verdict, words
from .columns import Rows, Table

Report = Mapping[str, Any]

# The figures that follow the PSNR in the first table.
IN_TERMINAL = (
    *("ssim_mean", "vmaf_mean", "psnr_y_p5", "psnr_y_worst", "wire_kbps", "wire_kilobytes"),
    *("measured_loss", "measured_burst", "late_frames"),
)
ON_PAGE = (
    *("psnr_y_p5", "psnr_y_worst", "psnr_colour_mean", "ssim_mean", "mae_y_mean", "vmaf_mean"),
    *("freezes", "damaged_frames", "late_frames", "wire_kbps", "wire_kilobytes"),
    *("measured_loss", "measured_burst"),
)
_ONLY_OF_VIDEO = ("psnr_y_p5", "psnr_y_worst", "freezes", "wire_kbps")
_DELAYS = (
    *("link_use", "queue_ms_p95", "frame_delay_ms_p50", "frame_delay_ms_p95"),
    *("incomplete_frames", "skipped_frames", "frozen_s"),
)
_REPAIRS = (
    *("repaired_by_fec", "repaired_by_retransmission", "repaired_late", "never_repaired"),
    *("fec_share", "resent_share", "back_share"),
)
_ONE_LINK = (
    *("share", "wire_kbps", "wire_kilobytes", "packets"),
    *("link_use", "round_trip_ms", "down_s"),
)
_RIVAL = (
    *("encoder_kbps", "gop", "cpu_s", "deadline_ms"),
    *("frame_delay_ms_p50", "frame_delay_ms_p95", "psnr_y_any_delay"),
)


def scores(reports: Mapping[str, Report], fields: Sequence[str]) -> Rows:
    """Return the first table: each scheme's PSNR, and then these figures."""
    quality = words.leading_psnr(reports)
    if quality == "psnr_y_pooled":  # the colour PSNR is a mean of the frames' PSNR too
        fields = [field for field in fields if field != "psnr_colour_mean"]
    figures = {name: _scores_of(report) for name, report in _labelled(reports).items()}
    return columns.rows("scheme", figures, [quality, *fields])


def _scores_of(report: Report) -> dict[str, Any]:
    burst = (report["channel"] or {}).get("measured_burst") or None
    figures = {**report, "measured_loss": words.all_loss(report), "measured_burst": burst}
    if report["video"]["still"]:
        figures |= dict.fromkeys(_ONLY_OF_VIDEO)
        figures["wire_kilobytes"] = report["wire_bytes"] and report["wire_bytes"] / 1000
    return figures


def further(reports: Mapping[str, Report]) -> list[Table]:
    """Return the other tables that have anything to say."""
    labelled = _labelled(reports)
    found = [table(labelled) for table in (_delays, _by_link, _repairs, _rivals)]
    return [table for table in (*found, _leads(reports)) if table]


def _labelled(reports: Mapping[str, Report]) -> dict[str, Report]:
    names = labels.of_runs(reports)
    return {names[name]: report for name, report in reports.items()}


def link_matters(reports: Mapping[str, Report]) -> bool:
    """Whether the link has a rate, there are several, or any scheme held back."""
    return any(
        each.get("link_use") is not None or each.get("links") or words.was_limited(each)
        for each in reports.values()
    )


def _delays(reports: Mapping[str, Report]) -> Table | None:
    if not link_matters(reports):
        return None
    return Table("Delays and freezes", columns.rows("scheme", reports, _DELAYS))


def _by_link(reports: Mapping[str, Report]) -> Table | None:
    """Return what each of several links carried: all of its figures for one run, and its share
    under each scheme for a comparison."""
    bonded = {name: each for name, each in reports.items() if len(each.get("links") or ()) > 1}
    if not bonded:
        return None
    if len(bonded) == 1:
        ((scheme, report),) = bonded.items()
        links = {name: link | _amount(link, report) for name, link in report["links"].items()}
        return Table(f"Each link under {scheme}", columns.rows("link", links, _ONE_LINK))
    names = [*dict.fromkeys(name for each in bonded.values() for name in each["links"])]
    rows = [["scheme", *(f"{columns.heading('share')} on {name}" for name in names)]]
    for scheme, report in bonded.items():
        shares = (report["links"].get(name, {}).get("share") for name in names)
        rows.append([scheme, *(columns.cell("share", share) for share in shares)])
    return Table("How each scheme spread its bytes over the links", rows)


def _amount(link: Report, report: Report) -> dict[str, float]:
    if report["video"]["still"]:
        return {"wire_kilobytes": link["wire_bytes"] / 1000}
    return {"wire_kbps": link["share"] * report["wire_kbps"]}


def _repairs(reports: Mapping[str, Report]) -> Table | None:
    """Return what became of lost packets and at what cost, if any scheme spent bytes on repair."""
    figures = {}
    for name, report in reports.items():
        if sizes := (report.get("bytes") or {}).get("forward"):
            figures[name] = report["packets"] | {
                "fec_share": sizes["fec"] / report["wire_bytes"],
                "resent_share": sizes["retransmission"] / report["wire_bytes"],
                "back_share": sum(report["bytes"]["back"].values()) / report["wire_bytes"],
            }
    if not any(each["fec_share"] or each["resent_share"] for each in figures.values()):
        return None
    title = "What became of the lost packets, and what their repair cost"
    return Table(title, columns.rows("scheme", figures, _REPAIRS))


def _rivals(reports: Mapping[str, Report]) -> Table | None:
    """Return what each rival was set to, and what it would score with no deadline."""
    figures = {}
    for name, report in reports.items():
        if rival := report.get("rival"):
            gop = "endless" if rival["gop"] == 0 else rival["gop"]
            figures[name] = report | rival | {"gop": gop}
    if not figures:
        return None
    return Table("The other programs' settings and delays", columns.rows("scheme", figures, _RIVAL))


def _leads(reports: Mapping[str, Report]) -> Table | None:
    """Return each scheme's PSNR over the seeds, and its lead over each of the others."""
    seeds = next(iter(reports.values())).get("seeds")
    if not seeds or len(reports) < 2:
        return None
    ranking = verdict.ranking_of(_labelled(reports))
    quality, others = columns.quality_field(ranking.is_pooled), ranking.order[1:]
    leads = (f"lead over {name}, dB" for name in others)
    rows = [["scheme", "seeds", columns.heading(quality), *leads]]
    for name in ranking.order:
        duels = (None if other == name else ranking.duel(name, other) for other in others)
        cells = (f"{duel.lead:+.2f}" if duel else "" for duel in duels)
        mean = columns.cell(quality, ranking.quality(name).mean)
        rows.append([name, str(len(ranking.samples[name])), mean, *cells])
    how = f", run {seeds['driver']}" if "driver" in seeds else ""
    return Table(f"The ranking over all seeds{how}", rows)
