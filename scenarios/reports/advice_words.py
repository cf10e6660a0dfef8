"""An advice's report in sentences and a table, for the terminal and the page alike."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from . import words

Report = Mapping[str, Any]

_OFF_BUDGET = 0.05
_NEAR_REFERENCE = 0.8
_LATENCY = {"srt": "a latency", "rist": "a buffer", "webrtc": "a deadline"}


def goal(report: Report) -> str:
    asked = report["asked"]
    if relative := asked["relative"]:
        return (
            f"No goal was given, so it is a 5th percentile of PSNR within {relative['within_db']:g}"
            f" dB of what the same scheme gives with {relative['of_delay_ms'] / 1000:g} s of delay"
        )
    bounds = [f"{field} at least {value:g}" for field, value in asked["at_least"].items()]
    bounds += [f"{field} at most {value:g}" for field, value in asked["at_most"].items()]
    return f"The goal is {' and '.join(bounds)} in a run of {report['run_s']:.3g} s"


def fields(report: Report) -> list[str]:
    asked = report["asked"]
    return list(asked["at_least"] | asked["at_most"]) or ["psnr_y_p5"]


def table(report: Report) -> list[list[str]]:
    """Its figures are means of the confirming runs."""
    relative, shown = report["asked"]["relative"], fields(report)
    heading = ["scheme", "goal", "delay ms", "kbit/s", "held in", *shown]
    rows = [[*heading, "with 2 s"] if relative else heading]
    for name, advice in report["advice"].items():
        row = [name, "met" if advice["met"] else "not met"]
        row += [f"{advice['delay_ms']:g}", f"{advice['wire_kbps']:g}"]
        row.append("{met} of {runs}".format(**advice["confirmed"]))
        row += [_figure(advice["reached"].get(field, {}).get("mean")) for field in shown]
        rows.append([*row, _figure(advice["confirmed"]["reference_db"])] if relative else row)
    return rows


def summary(report: Report) -> str:
    """One sentence to act on."""
    if not (name := report["winner"]):
        return "No scheme has an answer yet."
    advice = report["advice"][name]
    if not advice["met"]:
        return f"Nothing reaches the goal; the closest is {_shortfall(name, advice)}."
    delay = (
        f"{_LATENCY.get(name.partition('+')[0], 'a play-out delay')} of {advice['delay_ms']:g} ms"
    )
    rate = f"{advice['wire_kbps']:g} kbit/s on the wire"
    terms = f"with {delay}, at {rate}"
    if report["asked"]["find"] == "rate":
        terms = f"at {rate}, with {delay}"
    if options := advice.get("url_options"):
        terms += f" ({options})"
    elif settings := _settings(advice, but="sender.wire_kbps"):
        terms += f" ({settings})"
    return f"Use {name} {terms}: that met the goal in {_held(advice)}."


def notes(report: Report) -> Iterator[str]:
    for name, advice in report["advice"].items():
        yield from _of_scheme(report, name, advice)
    if any(advice["all_alike"] for advice in report["advice"].values()):
        yield "Every seed gave the same run, so the confirmation shows nothing new."
    yield from (f"{name} failed: {why}" for name, why in report["failed"].items())
    yield from words.left_out(report["left_out"])


def _of_scheme(report: Report, name: str, advice: Report) -> Iterator[str]:
    unit = "ms" if report["asked"]["find"] == "delay" else "kbit/s"
    if not advice["met"]:
        yield f"No setting reaches the goal for {_shortfall(name, advice)}."
    if settings := _settings(advice):
        yield f"{name}: chose {settings}."
    if options := advice.get("url_options"):
        yield from _to_paste(name, advice, options)
    for earlier in advice["refuted"]:
        yield (
            f"{name}: {earlier['at']} {unit} held in only {earlier['met']} of "
            f"{advice['confirmed']['runs']} further runs, so the search went on."
        )
    if not advice["confirmed"]["fresh"]:
        yield (
            f"{name}: the trace had no stretch left that the search had not met, so the confirming "
            "runs overlap those. A longer recording would tell more."
        )
    if advice["at_bottom"]:
        yield f"{name}: nothing lower was tried, so less may do."
    if advice["sent_kbps"] > (1 + _OFF_BUDGET) * advice["wire_kbps"]:
        yield f"{name}: it sent {advice['sent_kbps']:.0f} kbit/s, which is over its budget."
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


def _to_paste(name: str, advice: Report, options: str) -> Iterator[str]:
    yield f"{name}: add ?{options} to the URL at both ends."
    if latency := re.match(r"latency=(\d+)", options):
        in_microseconds = options.replace(latency[0], f"{latency[0]}000", 1)
        yield f"{name}: FFmpeg counts microseconds, so there it is ?{in_microseconds}"
    if payload := re.search(r"payloadsize=(\d+)", options):
        yield f"{name}: keep your packets to {payload[1]} bytes, which is the size of its FEC's."
    rule = f"the usual rule of four round trips gives {advice['four_round_trips_ms']} ms"
    yield f"{name}: {rule}, against {advice['delay_ms']:g} here."


def _shortfall(name: str, advice: Report) -> str:
    limit = advice["limit"]
    usual = advice["reached"].get(limit["field"], {}).get("mean")
    return (
        f"{name}, which at its best ({advice['delay_ms']:g} ms, {advice['wire_kbps']:g} kbit/s) "
        f"misses it in {limit['missed']} of {limit['runs']} runs, with {limit['field']} "
        f"{_figure(usual)} on average and {_figure(limit['worst'])} at worst, and is limited by "
        f"{limit['cause']}"
    )


def _held(advice: Report) -> str:
    confirmed = advice["confirmed"]
    kind = "fresh" if confirmed["fresh"] else "further"
    return f"{confirmed['met']} of {confirmed['runs']} {kind} runs"


def _settings(advice: Report, but: str = "") -> str:
    pairs = ((key, value) for key, value in advice["settings"].items() if key != but)
    return ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in pairs
    )


def _figure(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
