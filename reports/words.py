"""A report in sentences, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..common.settings.live import is_named, title
from ..common.video_codecs import PASSTHROUGH, SENT_CODECS
from . import channel_words, columns, each_link, source_words, verdict

Report = Mapping[str, Any]


def setting(report: Report) -> str:
    scenario, video = report["scenario"], report["video"]
    sender = scenario["sender"]
    parts = ["a {width}x{height} still".format(**video)]
    if not video["still"]:
        parts = [f"{report['frames']} frames", "{width}x{height} at {fps:.4g} fps".format(**video)]
    if not report["channel"]:  # a lone receiver knows no more than that
        return ", ".join(parts)
    if own := source_words.own_stream(report):
        parts.append(own)
    elif (sender.get("codec") in SENT_CODECS or report.get("rival")) and sender.keys() & {
        "qp",
        "wire_kbps",
    }:
        if "qp" in sender:
            parts.append(f"QP {sender['qp']}")
        else:
            parts.append(f"budget {sender['wire_kbps']:g} kbit/s")
    parts.append(channel_words.summary(scenario))
    return f"{source_name(scenario)}: {', '.join(parts)}, seed {scenario['seed']}"


def links_described(reports: Mapping[str, Report]) -> list[str]:
    """Return a line for each named link of these runs, to go under their setting."""
    routed = (report["scenario"] for report in reports.values() if report["channel"])
    return [*dict.fromkeys(line for each in routed for line in channel_words.each_link(each))]


def source_name(scenario: Report) -> str:
    path = scenario["source"]["path"]
    return title(path) if is_named(path) or path.startswith("/dev/") else Path(path).name


def leading_psnr(reports: Mapping[str, Report]) -> str:
    """Return the field of the PSNR to lead with.

    A frame that is identical to its source counts 100 dB in the mean. If there is one, the pooled
    PSNR takes the mean's place for every scheme.
    """
    is_pooled = any(report.get("identical_frames") for report in reports.values())
    return columns.quality_field(is_pooled)


def all_loss(report: Report) -> float | None:
    """Return the share of packets that the channel lost, in full queues too."""
    if not report["channel"]:
        return None
    loss, packets = report["channel"]["measured_loss"], report["packets"]
    if report["format"] <= 3 and packets["dropped_queue"]:  # its figure left the queues out
        return (packets["dropped_loss"] + packets["dropped_queue"]) / packets["sent"]
    return loss


def conclusion(reports: Mapping[str, Report]) -> str:
    """Return the verdict, and what the links gave together if each also ran alone."""
    return " ".join([verdict.of_runs(reports), *each_link.sentences(reports)])


def evidence(reports: Mapping[str, Report]) -> str:
    """Return what the tables of a run or a comparison rest on."""
    first = next(iter(reports.values()))
    if not first["channel"]:
        return ""
    seeds, driver = first.get("seeds"), first["driver"]
    sentences = [f"Unless its title says otherwise, a table shows one {driver} run of each scheme."]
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


def was_limited(report: Report) -> bool:
    """Whether a congestion controller kept the stream below its budget."""
    return not report.get("rival") and verdict.is_under_ceiling(report)


def notes(reports: Mapping[str, Report]) -> Iterator[str]:
    """Yield each note once, after the names of all the schemes that it holds for."""
    names_by_note: dict[str, list[str]] = {}
    for name, report in reports.items():
        for note in dict.fromkeys(_notes(report)):
            names_by_note.setdefault(note, []).append(name)
    yield from (f"{verdict.listed(names)}: {note}" for note, names in names_by_note.items())
    yield from source_words.notes(reports)
    if any(map(was_limited, reports.values())) and len(reports) > 1:
        yield "Under congestion control the budget is a ceiling, so the schemes' bytes differ."
    elif any(each.get("rival") and each["link_use"] is not None for each in reports.values()):
        yield "On a link with a rate, the budget is a rival's ceiling."


def _notes(report: Report) -> Iterator[str]:
    packets = report["packets"]
    if report["channel"]:
        yield from _unused_links(report)
    if aligned := report.get("alignment"):
        yield from _alignment(report, aligned)
    if identical := report.get("identical_frames"):
        reference = source_words.scored_against(report)
        yield f"{identical} of {report['frames']} frames are identical to {reference}."
    trial = report.get("gop_trial")
    if trial and trial["gop"] == report["scenario"]["sender"]["gop"]:
        yield (
            "sent a key frame every {gop} frames, which in a short trial gave {gain_db:.1f} dB "
            "more than one every {than}.".format(**trial)
        )
    if frames := (report.get("encoder") or {}).get("lookahead_frames"):
        ahead_ms = 1000 * frames / report["video"]["fps"]
        delay_ms = report["scenario"]["receiver"]["delay_ms"]
        yield f"the encoder took {ahead_ms:.0f} of the {delay_ms:g} ms of delay to look ahead."
    if counts := report.get("live_source"):
        yield captured(counts)
    if rival := report.get("rival"):
        yield _rival(rival, report["wire_bytes"])
    if packets["dropped_queue"]:
        yield "full queues dropped {dropped_queue} of the {sent} packets.".format(**packets)
    if report["channel"] and (ber := report["channel"]["measured_ber"]):
        yield f"the channel flipped {ber:.3%} of payload bits."
    if not report.get("together_in"):  # for a link alone, the run with all links has said these
        yield from _on_feedback(report)
    if packets["recovered"] and report["parity_bytes"] and "bytes" not in report:
        share = report["parity_bytes"] / report["wire_bytes"]
        yield f"FEC took {share:.0%} of the bytes; packets recovered: {packets['recovered']}."
    if mark := report["mark"]:
        yield _mark_health(mark, report["video"]["still"])
        yield _mark_cost(mark, is_raw=report["scenario"]["sender"]["codec"] == "raw")
    yield from report["warnings"]


def _on_feedback(report: Report) -> Iterator[str]:
    """Yield what the sender chose, measured and was asked for."""
    sender = report["scenario"]["sender"]
    chose_as_it_went = sender.get("retransmit") and not sender.get("peak_kbps")
    if report["auto"] and not chose_as_it_went:
        yield from choice(report["scenario"], report["auto"])
    if report.get("round_trip_ms") is not None:
        yield f"measured a round trip of {report['round_trip_ms']:.0f} ms."
    if (asked := report.get("key_frames_requested")) and not source_words.passes_through(report):
        yield f"sent {counted(asked, 'key frame')} at the receiver's request."


def _unused_links(report: Report) -> Iterator[str]:
    """Yield a note if one of our schemes leaves links idle. A rival's own notes tell of that."""
    if len(offered := channel_words.names(report["scenario"])) == 1 or report.get("rival"):
        return
    used = channel_words.names_used(report["scenario"])
    if used and used != offered:
        first = "the first link" if len(used) == 1 else f"the first {len(used)} links"
        which = (
            f"{first}, {verdict.listed(used)}"
            if used == offered[: len(used)]
            else channel_words.named(used)
        )
        other = "another" if report["scenario"]["sender"].get("scheduler") else "auto or a"
        yield f"used only {which}; {other} sender.scheduler would use all."


def _rival(rival: Report, wire_bytes: int) -> str:
    parts = [rival["version"] or next(iter(rival["commands"].values()))[0]]
    if "codec" in rival:
        parts.append(rival["codec"].upper().replace("H2", "H.2"))
    if rival["options"]:
        parts.append(rival["options"])
    if weights := rival.get("weights"):
        parts.append(f"links and weights {weights}")
    if "container_bytes" in rival:
        share = rival["container_bytes"] / max(wire_bytes, 1)
        headers = f"{share:.1%} of the bytes in its own and RTP's headers"
        parts.append(f"x264 {rival['preset']}, {headers}" if "preset" in rival else headers)
    tries = len(rival["tries"])
    return ", ".join(parts) + (f"; the best of {tries} live tries." if tries > 1 else ".")


def _alignment(report: Report, aligned: Report) -> Iterator[str]:
    if not report["video"]["still"]:
        how = "in order" if aligned["method"] == "in order" else f"by their {aligned['method']}"
        offset = aligned["offset_frames"]
        shifted = f", at an offset of {counted(offset, 'frame')}" if offset else ""
        yield f"the frames were paired {how}{shifted}."
        faults = _those_above_zero(
            (aligned["dropped_frames"], "dropped frame"),
            (aligned["repeated_frames"], "repeated frame"),
            (report["freezes"], "freeze"),
        )
        if faults:
            yield f"the video has {faults}."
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
        choices = f"{rate}retransmission, FEC and key frames"
        if sender.get("codec") == PASSTHROUGH:
            choices = "retransmission, FEC and the frames to leave out"
        yield f"chooses {choices} from the receiver's feedback{paced}."
        return
    links = len(channel_words.names_used(scenario))
    parts = ["one stream" + (f" over {links} links" if links > 1 else "")]
    if parity["code"] != "none":
        parts.append(f"{parity['share']:.0%} sliding FEC, packets of {sender['cut_bytes']} bytes")
    if sender.get("codec") != PASSTHROUGH:
        parts.append(f"a key frame every {sender['gop']} frames")
    if sender.get("peak_kbps"):
        parts.append(f"paced to at most {sender['peak_kbps']:.0f} kbit/s")
    yield f"chose {', '.join(parts)}."
    channel = f"{belief['loss']:.1%} loss in bursts of {belief['burst']:.1f} packets"
    if belief.get("burst_ms"):
        channel = f"{belief['loss']:.1%} loss in outages of {belief['burst_ms']:.0f} ms"
    then = ", then followed the receiver's reports" if sender["feedback"] else ""
    yield f"planned for {channel if belief['loss'] else 'no loss'}{then}."


def _mark_health(mark: Report, still: bool) -> str:
    where = "the picture" if still else counted(mark["frames_marked"], "frame")
    if (errors := mark["bit_errors_intact"]) is not None:
        read = f"{errors:.2%} of its bits were read wrongly where nothing was lost"
    elif (errors := mark["bit_errors_all"]) is not None:
        read = f"{errors:.2%} of its bits were read wrongly after the damage"
    else:
        read = "none of it arrived"
    return f"{where} carried a watermark, and {read}."


def _mark_cost(mark: Report, *, is_raw: bool) -> str:
    price = f"cost {mark['cost_db']:.2f} dB"
    if is_raw:  # with no watermark the picture would be flawless, so the cost has no figure
        price = f"lowered the PSNR to {mark['psnr_y_mean_marked']:.1f} dB before any loss"
    if mark["cost_bytes"]:
        price += f", and took {mark['cost_bytes']:,} bytes ({mark['cost_bytes_ratio'] - 1:+.0%})"
    return f"the watermark {price}; using it gained {mark['gain_db']:.2f} dB."


def captured(counts: Report) -> str:
    sentence = f"the source gave {counted(counts['captured'], 'frame')}"
    unsent = []
    if counts["before_start"]:
        unsent.append(f"{counts['before_start']} came before the stream began")
    if counts["dropped"]:
        unsent.append(f"the sender dropped {counts['dropped']}")
    if unsent:
        sentence += f", of which {verdict.listed(unsent)}"
    if repeated := counts["repeated"]:
        sentence += (
            f"; a frame was repeated {counted(repeated, 'time')} because no new one had come"
        )
    return f"{sentence}."


def unheard(auto: bool) -> str:
    return "No feedback came, so " + (
        "auto protected the stream one way." if auto else "nothing was sent again or adapted."
    )


def left_out(reasons: Mapping[str, str]) -> list[str]:
    return [f"{name} was left out: {reason}" for name, reason in reasons.items()]


def _those_above_zero(*counts: tuple[int | None, str]) -> str:
    said = [counted(number, noun) for number, noun in counts if number]
    return verdict.listed(said) if said else ""


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
