"""A report in sentences, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...common.passwords import hide_in_address
from ...common.settings.channel import DEFAULT_BURST_MS
from ...common.settings.live import title

Report = Mapping[str, Any]

_EVEN = 1.03  # wire bytes within this ratio count as equal
_EVEN_WITH_RIVALS = 1.05  # they may miss the budget by 2 %, and ours by 3
_TIE_DB = 0.1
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
        rate = f"link {channel.get('rate_kbps', 0):g} kbit/s" + " at first" * changes
        parts[-1:] = [
            *parts[-1:] * (channel["model"] != "none"),
            f"trace {Path(channel['trace']).name}" if "trace" in channel else rate,
        ]
    if delay_ms := channel["delay_ms"] + scenario["reply"].get("delay_ms", channel["delay_ms"]):
        parts.append(f"round trip {delay_ms:g} ms")
    return f"{title(scenario['source']['path'])}: {', '.join(parts)}, seed {scenario['seed']}"


def leads(reports: Mapping[str, Report]) -> list[list[str]]:
    """A table of each scheme's mean over the seeds, and its paired lead over each of the others."""
    seeds = {name: report["seeds"] for name, report in reports.items() if report.get("seeds")}
    ranked = sorted(seeds, key=lambda name: -seeds[name]["mean"])
    rows = [
        [name, f"{seeds[name]['mean']:.2f}"]
        + [_lead(seeds[name]["leads"].get(other)) for other in ranked[1:]]
        for name in ranked
    ]
    count = len(seeds[ranked[0]]["psnr_y_mean"]) if seeds else 0
    return rows and [[f"{count} seeds", "PSNR dB", *(f"over {name}" for name in ranked[1:])], *rows]


def _lead(lead: Report | None) -> str:
    return "{mean:+.2f} ± {margin:.2f}".format(**lead) if lead else ""


def repairs(reports: Mapping[str, Report]) -> list[list[str]]:
    """A table of what became of lost packets and what that cost, if any scheme repairs them."""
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
    """A congestion controller kept the stream below its budget."""
    target, budget = report.get("target_kbps"), report["scenario"]["sender"].get("wire_kbps")
    return bool(target and budget and target < 0.995 * budget)


def link(reports: Mapping[str, Report]) -> list[list[str]]:
    """A table of how each scheme used the link, if that has a rate or any held back."""
    if not any(each.get("link_use") is not None or was_limited(each) for each in reports.values()):
        return []
    rows = [[name, *_cells(report, _LINK)] for name, report in reports.items()]
    return [["on the link", *_LINK], *rows]


def rivals(reports: Mapping[str, Report]) -> list[list[str]]:
    """A table of what each rival was set to, and what it would score with no deadline."""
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
    """Those that have anything to say."""
    return [*filter(None, (table(reports) for table in (link, repairs, rivals, leads)))]


def verdict(reports: Mapping[str, Report]) -> str:
    if len(table := leads(reports)) > 2:
        (seeds, *_), (best, decibels, lead, *_), (rival, *_) = table[:3]
        over = reports[best]["seeds"]["leads"][rival]
        doubt = "" if over["mean"] > over["margin"] else " That may be chance; use more seeds."
        return f"Over {seeds}, {best} gave {decibels} dB, {lead} over {rival}.{doubt}"
    (best, top), *others = sorted(reports.items(), key=lambda run: -(run[1]["psnr_y_mean"] or 0))
    damage = f"{top['damaged_frames']} of {top['frames']} frames lost pixels"
    if top["psnr_y_mean"] is None:
        return f"Under {best}, {damage}."
    if not others:
        also = "" if top["damaged_frames"] is None else f", and {damage}"
        worst = f"The worst frame had {top['psnr_y_worst']:.1f} dB{also}."
        return f"{best} gave {top['psnr_y_mean']:.1f} dB. " + (
            "" if top["video"]["still"] else worst
        )
    rival, second = others[0]
    lead = top["psnr_y_mean"] - second["psnr_y_mean"]
    if lead < _TIE_DB:
        return f"{best} and {rival} tied at {top['psnr_y_mean']:.1f} dB."
    sentence = f"{best} gave the best picture: {top['psnr_y_mean']:.1f} dB, {lead:.1f} over {rival}"
    if "plain" in reports and "plain" not in (best, rival):
        sentence += f" and {top['psnr_y_mean'] - reports['plain']['psnr_y_mean']:.1f} over plain"
    if _is_uneven(reports):
        sentence += ", but their bytes differed"
    return sentence + "."


def _is_uneven(reports: Mapping[str, Report]) -> bool:
    """The wire bytes differ, and no ceiling or stop explains it."""
    runs = reports.values()
    if _why_a_ceiling(reports) or any(each["stopped"] for each in runs):
        return False
    sizes = [each["wire_bytes"] or 0 for each in runs]
    even = _EVEN_WITH_RIVALS if any(each.get("rival") for each in runs) else _EVEN
    return max(sizes) > even * min(sizes)


def _why_a_ceiling(reports: Mapping[str, Report]) -> str | None:
    if any(map(was_limited, reports.values())) and len(reports) > 1:
        return "Under congestion control the budget is a ceiling, so the schemes' bytes differ."
    if any(each.get("rival") and each["link_use"] is not None for each in reports.values()):
        return "On a link with a rate, the budget is a rival's ceiling."
    return None


def notes(reports: Mapping[str, Report]) -> Iterator[str]:
    for name, report in reports.items():
        yield from (f"{name}: {note}" for note in _notes(report))
    if len({report["frames"] for report in reports.values()}) > 1:
        yield "The schemes showed different numbers of frames, so their means do not compare."
    if why := _why_a_ceiling(reports):
        yield why
    elif _is_uneven(reports):
        yield "The schemes sent different numbers of bytes, so this is no even contest."


def _notes(report: Report) -> Iterator[str]:
    packets = report["packets"]
    if aligned := report.get("alignment"):
        yield from _alignment(report, aligned)
    if counts := report.get("live_source"):
        yield captured(counts)
    if rival := report.get("rival"):
        yield _rival(rival, report["wire_bytes"])
    if packets["dropped_queue"]:
        yield f"full queues dropped {packets['dropped_queue'] / packets['sent']:.1%} of packets."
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
        parts.append(hide_in_address(rival["options"]))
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
        alone = (
            "the {frames} received frames alone gave {psnr_y_mean:.2f} dB and SSIM {ssim_mean:.3f}."
        )
        yield alone.format(**aligned["received_only"])


def choice(scenario: Report, belief: Report) -> Iterator[str]:
    """What `auto` chose."""
    sender, parity = scenario["sender"], scenario["parity"]
    if sender.get("retransmit"):
        peak = sender.get("peak_kbps")
        paced = f", paced to at most {peak:.0f} kbit/s" if peak else ""
        rate = "its rate, " * (sender.get("congestion", "none") != "none")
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
