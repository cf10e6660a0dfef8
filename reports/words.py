"""A report in sentences, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..common.settings.channel import DEFAULT_BURST_MS
from ..common.settings.live import is_named, title
from . import labels, verdict

Report = Mapping[str, Any]

_REPAIRS = {
    "repaired_by_fec": "by FEC",
    "repaired_by_retransmission": "resent in time",
    "repaired_late": "late",
    "never_repaired": "never",
}
_LINK = {  # heading: field, format
    "link use": ("link_use", ".0%"),
    "queue ms, 95 %": ("queue_ms_p95", ".0f"),
    "frame delay ms, 50 %": ("frame_delay_ms_p50", ".0f"),
    "95 %": ("frame_delay_ms_p95", ".0f"),
    "incomplete": ("incomplete_frames", "d"),
    "skipped": ("skipped_frames", "d"),
    "frozen s": ("frozen_s", ".1f"),
}
_RIVAL = {
    "encoder kbit/s": ("encoder_kbps", ".0f"),
    "key frames every": ("gop", ""),
    "dB at any delay": ("psnr_y_any_delay", ".2f"),
    "delay ms, 50 %": ("frame_delay_ms_p50", ".0f"),
    "95 %": ("frame_delay_ms_p95", ".0f"),
    "deadline": ("deadline_ms", ".0f"),
    "CPU s": ("cpu_s", ".1f"),
}


def setting(report: Report) -> str:
    scenario, video = report["scenario"], report["video"]
    sender, channel = scenario["sender"], scenario["channel"]
    parts = ["a {width}x{height} still".format(**video)]
    if not video["still"]:
        parts = [f"{report['frames']} frames", "{width}x{height} at {fps:.4g} fps".format(**video)]
    if not report["channel"]:  # a lone receiver knows no more than that
        return ", ".join(parts)
    if (sender.get("codec") == "h264" or report.get("rival")) and sender.keys() & {
        "qp",
        "wire_kbps",
    }:
        parts.append(f"QP {sender['qp']}" if "qp" in sender else f"{sender['wire_kbps']:g} kbit/s")
    lossy = "loss" in channel and channel["model"] != "none"
    parts.append(f"channel {channel['model']}" + (f" {channel['loss'] * 100:g}%" if lossy else ""))
    if channel["model"] == "outage":
        parts[-1] += f" of {channel.get('burst_ms', DEFAULT_BURST_MS):g} ms"
    if channel["model"] == "trace" or channel.get("trace_recorded"):
        recording = f"recording {Path(channel.get('trace', '')).name}"
        if channel["model"] == "trace" and lossy:
            recording += f" with {channel['loss'] * 100:g}% loss"
        if "rate_kbps" in channel:
            recording += f" at {channel['rate_kbps']:g} kbit/s"
        parts[-1:] = (
            [recording] if channel["model"] in ("none", "trace") else [parts[-1], recording]
        )
    elif "trace" in channel or "rate_kbps" in channel:
        changes = any("rate_kbps" in change for change in channel["timeline"])
        rate = f"link {channel.get('rate_kbps', 0):g} kbit/s" + (" at first" if changes else "")
        if channel["model"] == "none":
            parts.pop()
        parts.append(f"trace {Path(channel['trace']).name}" if "trace" in channel else rate)
    if delay_ms := channel["delay_ms"] + scenario["reply"].get("delay_ms", channel["delay_ms"]):
        parts.append(f"round trip {delay_ms:g} ms")
    return f"{source_name(scenario)}: {', '.join(parts)}, seed {scenario['seed']}"


def source_name(scenario: Report) -> str:
    path = scenario["source"]["path"]
    return title(path) if is_named(path) or path.startswith("/dev/") else Path(path).name


def headline(reports: Mapping[str, Report]) -> tuple[str, str]:
    """Return the heading and the field of the PSNR to lead with.

    A frame that is identical to its source counts 100 dB in the mean. If there is one, the pooled
    PSNR takes the mean's place for every scheme.
    """
    is_pooled = any(report.get("identical_frames") for report in reports.values())
    return verdict.quality_heading(is_pooled), "psnr_y_pooled" if is_pooled else "psnr_y_mean"


def all_loss(report: Report) -> float | None:
    """Return the share of packets that the channel lost, in full queues too."""
    if not report["channel"]:
        return None
    loss, packets = report["channel"]["measured_loss"], report["packets"]
    if report["format"] <= 3 and packets["dropped_queue"]:  # its figure left the queues out
        return (packets["dropped_loss"] + packets["dropped_queue"]) / packets["sent"]
    return loss


def evidence(reports: Mapping[str, Report]) -> str:
    """Return what the tables of a run or a comparison rest on."""
    first = next(iter(reports.values()))
    if not first["channel"]:
        return ""
    seeds, driver = first.get("seeds"), first["driver"]
    sentences = [f"The first table is of one {driver} run of each scheme."]
    if not seeds:
        return f"This is one seed, run {driver}."
    if seeds.get("driver") == "offline" and driver == "live":
        behind = [name for name, report in reports.items() if report["host_fell_behind"]]
        pace = f"fell behind under {verdict.listed(behind)}" if behind else "kept up"
        sentences.append(f"This host {pace}; the verdict rests on offline runs.")
    leads = (lead for each in reports.values() for lead in each["seeds"]["leads"].values())
    if any(lead["margin"] for lead in leads):
        sentences.append("± gives the 95 % interval of a lead, on the seeds that both schemes ran.")
    return " ".join(sentences)


def repairs(reports: Mapping[str, Report]) -> list[list[str]]:
    """Return a table of what became of lost packets and at what cost, if any were repaired."""
    rows, repairing = [], False
    for name, report in reports.items():
        if sizes := (report.get("bytes") or {}).get("forward"):
            costs = sizes["fec"], sizes["retransmission"], sum(report["bytes"]["back"].values())
            shares = (f"{size / report['wire_bytes']:.1%}" for size in costs)
            rows.append([name, *(str(report["packets"][key]) for key in _REPAIRS), *shares])
            repairing |= any(costs[:2])
    heading = ["lost packets", *_REPAIRS.values(), "FEC bytes", "resent bytes", "bytes back"]
    return [heading, *rows] if repairing else []


def was_limited(report: Report) -> bool:
    """Whether a congestion controller kept the stream below its budget."""
    return not report.get("rival") and verdict.is_under_ceiling(report)


def link(reports: Mapping[str, Report]) -> list[list[str]]:
    """Return a table of how each scheme used the link, if that has a rate or any held back."""
    if not any(each.get("link_use") is not None or was_limited(each) for each in reports.values()):
        return []
    rows = [[name, *_cells(report, _LINK)] for name, report in reports.items()]
    return [["on the link", *_LINK], *rows]


def rivals(reports: Mapping[str, Report]) -> list[list[str]]:
    """Return a table of what each rival was set to, and what it would score with no deadline."""
    rows = []
    for name, report in reports.items():
        if rival := report.get("rival"):
            figures = report | rival | {"gop": "once" if rival["gop"] == 0 else rival["gop"]}
            rows.append([name, *_cells(figures, _RIVAL)])
    return rows and [["other programs", *_RIVAL], *rows]


def _cells(figures: Report, columns: Mapping[str, tuple[str, str]]) -> list[str]:
    return [
        "-" if (v := figures.get(k)) is None else format(v, spec) for k, spec in columns.values()
    ]


def tables(reports: Mapping[str, Report]) -> list[list[list[str]]]:
    """Return the further tables that have anything to say."""
    names = labels.of_runs(reports)
    labelled = {names[name]: report for name, report in reports.items()}
    found = link(labelled), repairs(labelled), rivals(labelled), verdict.leads(reports)
    return [table for table in found if table]


def notes(reports: Mapping[str, Report]) -> Iterator[str]:
    for name, report in reports.items():
        yield from (f"{name}: {note}" for note in _notes(report))
    if any(map(was_limited, reports.values())) and len(reports) > 1:
        yield "Under congestion control the budget is a ceiling, so the schemes' bytes differ."
    elif any(each.get("rival") and each["link_use"] is not None for each in reports.values()):
        yield "On a link with a rate, the budget is a rival's ceiling."


def _notes(report: Report) -> Iterator[str]:
    packets = report["packets"]
    if aligned := report.get("alignment"):
        yield from _alignment(report, aligned)
    if identical := report.get("identical_frames"):
        yield f"{identical} of {report['frames']} frames are identical to the source."
    trial = report.get("gop_trial")
    if trial and trial["gop"] == report["scenario"]["sender"]["gop"]:
        yield (
            "a key frame every {gop} frames, which gave {gain_db:.1f} dB more than every {than} "
            "in a short trial.".format(**trial)
        )
    if counts := report.get("live_source"):
        yield captured(counts)
    if rival := report.get("rival"):
        yield _rival(rival, report["wire_bytes"])
    if packets["dropped_queue"]:
        yield "full queues dropped {dropped_queue} of its {sent} packets.".format(**packets)
    if report["channel"] and (ber := report["channel"]["measured_ber"]):
        yield f"the channel flipped {ber:.3%} of payload bits."
    if report["auto"]:
        yield from choice(report["scenario"], report["auto"])
    if report.get("round_trip_ms") is not None:
        asked = report["key_frames_requested"]
        trip = report["round_trip_ms"]
        yield f"measured a round trip of {trip:.0f} ms; key frames on request: {asked}."
    if packets["recovered"] and report["parity_bytes"] and "bytes" not in report:
        share = report["parity_bytes"] / report["wire_bytes"]
        yield f"FEC took {share:.0%} of the bytes; packets recovered: {packets['recovered']}."
    if mark := report["mark"]:
        yield _mark_health(mark, report["video"]["still"])
        if report["scenario"]["sender"]["codec"] == "raw":  # unmarked, it would be flawless
            price = f"left {mark['psnr_y_mean_marked']:.1f} dB before any loss"
        else:
            price = f"{mark['cost_db']:.2f} dB"
        yield (
            f"the mark cost {mark['cost_bytes']:,} bytes ({mark['cost_bytes_ratio'] - 1:+.0%}) and "
            f"{price}; using it gained {mark['gain_db']:.2f} dB."
        )
    yield from report["warnings"]


def _rival(rival: Report, wire_bytes: int) -> str:
    parts = [rival["version"] or next(iter(rival["commands"].values()))[0]]
    if "codec" in rival:
        parts.append(rival["codec"].upper().replace("H2", "H.2"))
    if rival["options"]:
        parts.append(rival["options"])
    if "container_bytes" in rival:
        share = rival["container_bytes"] / max(wire_bytes, 1)
        parts.append(
            f"x264 {rival['preset']}, {share:.1%} of the bytes in its own and RTP's headers"
        )
    tries = len(rival["tries"])
    return ", ".join(parts) + (f"; the best of {tries} live tries." if tries > 1 else ".")


def _alignment(report: Report, aligned: Report) -> Iterator[str]:
    how = "in order" if aligned["method"] == "in order" else f"by {aligned['method']}"
    counts = "offset {offset_frames}; {dropped_frames} dropped, {repeated_frames} repeated"
    if not report["video"]["still"]:
        yield f"frames paired {how}: {counts.format(**aligned)}; freezes: {report['freezes']}."
    if aligned["dropped_frames"]:
        alone = aligned["received_only"]
        decibels = alone["psnr_y_pooled" if alone.get("identical_frames") else "psnr_y_mean"]
        yield (
            f"the {alone['frames']} received frames alone gave {decibels:.2f} dB and "
            f"SSIM {alone['ssim_mean']:.3f}."
        )


def choice(scenario: Report, belief: Report) -> Iterator[str]:
    """Say what `auto` chose."""
    sender, parity = scenario["sender"], scenario["parity"]
    if sender.get("retransmit"):
        peak = sender.get("peak_kbps")
        paced = f", paced to at most {peak:.0f} kbit/s" if peak else ""
        rate = "" if sender.get("congestion", "none") == "none" else "its rate, "
        yield f"chooses {rate}retransmission, FEC and key frames from what comes back{paced}."
        return
    parts = ["one stream" + (" over both paths" if sender["alternate_paths"] else "")]
    if parity["code"] != "none":
        parts.append(f"{parity['share']:.0%} sliding FEC, packets of {sender['cut_bytes']} bytes")
    parts.append(f"a key frame every {sender['gop']}")
    if sender.get("peak_kbps"):
        parts.append(f"paced to at most {sender['peak_kbps']:.0f} kbit/s")
    yield f"chose {', '.join(parts)}."
    channel = f"{belief['loss']:.1%} loss in bursts of {belief['burst']:.1f}"
    if belief.get("burst_ms"):
        channel = f"{belief['loss']:.1%} loss in outages of {belief['burst_ms']:.0f} ms"
    then = ", then followed the receiver's reports" if sender["feedback"] else ""
    yield f"it planned for {channel if belief['loss'] else 'no loss'}{then}."


def _mark_health(mark: Report, still: bool) -> str:
    carried = "the picture" if still else f"{mark['frames_marked']} frames"
    if mark["bit_errors_intact"] is not None:
        return f"{carried} carried a mark; {mark['bit_errors_intact']:.2%} bit errors when intact."
    if mark["bit_errors_all"] is not None:
        return f"{carried} carried a mark; {mark['bit_errors_all']:.2%} bit errors after damage."
    return f"{carried} carried a mark; none of it came."


def captured(counts: Report) -> str:
    return (
        "the source gave {captured} frames: {before_start} before the stream began, {dropped} "
        "dropped; {repeated} were sent again for want of a new one.".format(**counts)
    )


def unheard(auto: bool) -> str:
    return "No feedback came, so " + (
        "auto protected the stream one way." if auto else "nothing was sent again or adapted."
    )


def left_out(reasons: Mapping[str, str]) -> list[str]:
    return [f"{name} was left out: {reason}" for name, reason in reasons.items()]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
