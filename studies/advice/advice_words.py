"""An advice's report in sentences and a table, for the terminal and the page alike."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from urllib.parse import parse_qsl

from ...reports import columns, words
from ...reports.verdict import listed
from .carrying import CARRIED, CARRIED_SHARE, SENT_SHARE
from .goal import overspends

Report = Mapping[str, Any]

_NEAR_REFERENCE = 0.8
_LATENCY = {"srt": "a latency", "rist": "a buffer", "webrtc": "a deadline"}


def goal(report: Report) -> str:
    asked = report["asked"]
    floor = ""
    if floor_db := asked.get("floor_db"):
        floor = f", with a picture that is not broken (psnr_y_p5 at least {floor_db:g})"
    if relative := asked["relative"]:
        return (
            f"No goal was given, so it is a 5th percentile of PSNR within {relative['within_db']:g}"
            f" dB of what the same scheme gives with {relative['of_delay_ms'] / 1000:g} s of delay"
            f"{floor}"
        )
    bounds = [f"{field} at least {value:g}" for field, value in asked["at_least"].items()]
    bounds += [f"{field} at most {value:g}" for field, value in asked["at_most"].items()]
    sentence = f"The goal is {' and '.join(bounds)} in a run of {report['run_s']:.4g} s{floor}"
    if asked["find"] == "max-rate":
        sentence += (
            f". A rate counts only if it fits the capacity, {SENT_SHARE:.0%} of it is sent, and "
            f"{CARRIED_SHARE:.0%} is carried"
        )
    return sentence


def per_minute(report: Report, seconds_in_run: float) -> float:
    return 60 * seconds_in_run / report["run_s"]


def fields(report: Report) -> list[str]:
    asked = report["asked"]
    return list(asked["at_least"] | asked["at_most"]) or ["psnr_y_p5"]


def table(report: Report) -> list[list[str]]:
    """Return a row for each scheme, with the means of its confirming runs."""
    relative, shown = report["asked"]["relative"], fields(report)
    if report["asked"].get("floor_db") and "psnr_y_p5" not in shown:
        shown.append("psnr_y_p5")
    if report["asked"]["find"] == "max-rate":
        shown = [*dict.fromkeys([CARRIED, *shown, "psnr_y_mean"])]
    heading = ["scheme", "goal", "play-out delay, ms", "budget, kbit/s", "runs that met the goal"]
    heading += [columns.heading(field) for field in shown]
    rows = [[*heading, "the same with 2 s of delay"] if relative else heading]
    for name, advice in report["advice"].items():
        row = [name, "met" if advice["met"] else "not met"]
        row += [f"{advice['delay_ms']:g}", f"{wire_kbps(report, advice):g}"]
        confirmed = advice["confirmed"]
        held = f"{confirmed['met']} of {confirmed['runs']}"
        if (independent := confirmed.get("independent", confirmed["runs"])) < confirmed["runs"]:
            held += f" ({independent} independent)"
        row.append(held)
        row += [_figure(advice["reached"].get(field, {}).get("mean")) for field in shown]
        rows.append([*row, _figure(advice["confirmed"]["reference_db"])] if relative else row)
    return rows


def summary(report: Report) -> str:
    """Return the advice to act on, and name the schemes that are level with it."""
    if not (name := report["winner"]):
        return "No scheme has an answer yet."
    advice, level = report["advice"][name], ""
    if others := report["level"]:
        level = f" It is level with {' and '.join(others)}: these runs do not tell them apart."
    if not advice["met"]:
        return f"Nothing reaches the goal; the closest is {_shortfall(report, name)}.{level}"
    delay = f"{_name_of_delay(name, advice)} of {advice['delay_ms']:g} ms"
    if lookahead_ms := advice.get("lookahead_ms"):
        delay += f", of which the encoder's look-ahead takes {lookahead_ms:.0f}"
    rate = f"{wire_kbps(report, advice):g} kbit/s on the wire"
    terms = f"with {delay}, at {rate}"
    if report["asked"]["find"] == "rate":
        terms = f"at {rate}, with {delay}"
    elif report["asked"]["find"] == "max-rate":
        carried = advice["reached"][CARRIED]["mean"]
        terms = f"at up to {rate}, of which {carried:.0f} were carried, with {delay}"
    if options := advice.get("url_options"):
        terms += f" ({options})"
    elif settings := _settings(advice, but=_told_in_words(advice)):
        terms += f" ({settings})"
    return f"Use {name} {terms}: that met the goal in {_held(advice)}.{level}"


def notes(report: Report) -> Iterator[str]:
    if excerpt_s := report.get("excerpt_s"):
        yield (
            f"The clip's first {excerpt_s:g} s are like the rest, so the search and its curves use "
            "only those. The confirming runs are whole, and with source.seconds set all are."
        )
    for name, advice in report["advice"].items():
        yield from _of_scheme(report, name, advice)
    yield from (f"{name} failed: {why}" for name, why in report["failed"].items())
    yield from words.left_out(report["left_out"])


def to_paste(report: Report) -> Iterator[tuple[str, str]]:
    """Yield each command line, after its scheme and end."""
    for name, advice in report["advice"].items():
        for line in advice.get("commands", ()):
            yield f"{name}, {line['end']}", line["command"]


def _of_scheme(report: Report, name: str, advice: Report) -> Iterator[str]:
    unit = "ms" if report["asked"]["find"] == "delay" else "kbit/s"
    if not advice["met"]:
        yield f"No setting reaches the goal for {_shortfall(report, name)}."
    if settings := _settings(advice):
        yield f"{name}: chose {settings}."
    if ceiling := advice.get("ceiling"):
        yield f"{name}: no higher rate is advised, because {ceiling}."
    if safe := advice.get("safe_ceiling"):
        yield (
            f"{name}: it lowers its rate by itself, so a ceiling of {safe['wire_kbps']:g} kbit/s "
            f"did no harm in {safe['runs']} runs, which carried {safe[CARRIED]:.0f} on average."
        )
    if idle := [link for link in report.get("links", ()) if link not in advice["links"]]:
        yield f"{name}: it sends nothing on {listed(idle)}."
    if overspends(advice) and len(report["advice"]) > 1:
        yield (
            f"{name}: it sent {advice['sent_kbps']:.0f} kbit/s on a budget of "
            f"{advice['wire_kbps']:g}, so a scheme that meets the goal within it comes first."
        )
    yield from _on_pasting(name, advice)
    if rule_ms := advice.get("four_round_trips_ms"):
        rule = f"the usual rule of four round trips gives {rule_ms} ms"
        yield f"{name}: {rule}, against {_latency_ms(advice):.0f} here."
    for earlier in advice["refuted"]:
        yield (
            f"{name}: {earlier['at']} {unit} held in only {earlier['met']} of "
            f"{advice['confirmed']['runs']} further runs, so the search went on."
        )
    if not (advice["confirmed"]["fresh"] or advice["all_alike"]):
        yield f"{name}: the confirming runs replay parts of the recording. A longer one tells more."
    if advice["at_bottom"]:
        yield f"{name}: nothing lower was tried, so less may do."
    if relative := report["asked"]["relative"]:
        if advice["met"] and advice["delay_ms"] >= _NEAR_REFERENCE * relative["of_delay_ms"]:
            yield (
                f"{name}: it needs about all of the 2 s, so more delay may be better still. A goal "
                "of your own, such as --at-most frozen_s=0.2, is sought up to 8 s."
            )
        best = max(report["advice"].items(), key=lambda pair: pair[1]["reference_db"])
        if (gap := best[1]["reference_db"] - advice["reference_db"]) > relative["within_db"]:
            yield (
                f"{name}: even with 2 s its picture is {gap:.1f} dB below {best[0]}'s, over the "
                "searching and the confirming runs."
            )
    if advice["warning"]:
        yield f"{name}: {advice['warning']}"


def _on_pasting(name: str, advice: Report) -> Iterator[str]:
    if not (lines := advice.get("commands")):
        if options := advice.get("url_options"):  # as a report of format 3 has them
            yield f"{name}: its own tools ran with the URL options {options}"
        return
    if lines[0]["program"] == "framemend":
        yield (
            f"{name}: in the lines to paste, HOST is the receiver's address, INPUT is your source, "
            "and LOCAL_NAME is the sender's address or interface on the link of that name."
        )
        return
    legend = "HOST is the receiver's address, and INPUT and OUTPUT are your files"
    if any("HOST_" in line["command"] for line in lines):
        legend += "; HOST_NAME is such an address that is routed over the link of that name"
    if any("OPTIONS" in line["command"] for line in lines):
        legend += "; OPTIONS is your rival.options"
    yield f"{name}: in the lines to paste, {legend}."
    if any(line["program"] == "ffmpeg" and "udp://" in line["command"] for line in lines):
        lacking = "SRT's FEC" if "packetfilter" in advice["url_options"] else "the same options"
        tools = " and ".join(sorted({line["program"] for line in lines} - {"ffmpeg"}))
        yield (
            f"{name}: FFmpeg cannot set {lacking}, so its lines go through {tools}. Run "
            "both programs at each end. Any other source must keep to FFmpeg's pkt_size."
        )


def _latency_ms(advice: Report) -> float:
    """Return what the look-ahead leaves of the delay. An earlier format's advice has none."""
    return advice["delay_ms"] - advice.get("lookahead_ms", 0)


def _name_of_delay(name: str, advice: Report) -> str:
    """Return the program's own word for the delay, unless its buffer is only a part of it."""
    buffer = dict(parse_qsl(advice.get("url_options", ""))).get("buffer")
    if advice.get("lookahead_ms") or buffer not in (None, f"{advice['delay_ms']:g}"):
        return "a play-out delay"
    return _LATENCY.get(name.partition("+")[0], "a play-out delay")


def wire_kbps(report: Report, advice: Report) -> float:
    """Return the budget, or the rate that was sent if that is clearly more. The highest rate is one
    to set, so it is always the budget."""
    if overspends(advice) and report["asked"]["find"] != "max-rate":
        return round(advice["sent_kbps"])
    return advice["wire_kbps"]


def _shortfall(report: Report, name: str) -> str:
    advice = report["advice"][name]
    limit = advice["limit"]
    usual = advice["reached"].get(limit["field"], {}).get("mean")
    runs = "runs"
    if advice["confirmed"].get("independent", math.inf) < advice["confirmed"]["runs"]:
        runs = "identical runs" if advice["all_alike"] else "overlapping runs"
    return (
        f"{name}, which at its best ({advice['delay_ms']:g} ms, "
        f"{wire_kbps(report, advice):g} kbit/s) "
        f"misses it in {limit['missed']} of {limit['runs']} {runs}, with {limit['field']} "
        f"{_figure(usual)} on average and {_figure(limit['worst'])} at worst, and is limited by "
        f"{limit['cause']}"
    )


def _held(advice: Report) -> str:
    confirmed = advice["confirmed"]
    held = f"{confirmed['met']} of {confirmed['runs']}"
    if confirmed["fresh"]:
        return f"{held} fresh runs"
    if advice["all_alike"]:
        return "one run, which every seed repeated"
    if confirmed["independent"] < confirmed["runs"]:
        worth = f"count as {confirmed['independent']} independent"
        return f"{held} runs, which overlap on the recording and {worth}"
    return f"{held} runs, on stretches of the recording that loop or that the search had met"


def _told_in_words(advice: Report) -> tuple[str, ...]:
    """Return the settings that the summary's own words state."""
    return ("sender.wire_kbps", *(["sender.lookahead_ms"] if advice.get("lookahead_ms") else []))


def _settings(advice: Report, but: Collection[str] = ()) -> str:
    pairs = ((key, value) for key, value in advice["settings"].items() if key not in but)
    return ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in pairs
    )


def _figure(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
