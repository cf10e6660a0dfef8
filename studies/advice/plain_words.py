"""An advice for a reader who never ran the program: in seconds and Mbit/s, with no field's name."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...reports.verdict import listed
from ...reports.words import source_name
from .advice_words import per_minute, wire_kbps
from .carrying import CARRIED
from .exposure import FEW_OUTAGES
from .goal import EXACT, overspends

Report = Mapping[str, Any]

# The usual rough reading of luma PSNR in dB, from the best down.
_LOOKS = (
    (40, "excellent, hard to tell from the original"),
    (35, "good, with a little fine detail lost"),
    (30, "fair, with flaws that can be seen"),
    (25, "poor, with obvious flaws"),
    (0, "bad, far from the original"),
)
_NO_LOSS, _DEAD = 0.0005, 0.999  # shares of the packets
# Of final tests in all. Less cannot show a freeze that comes once in a minute. Ten runs of the
# shortest length that `--find max-rate` chooses are just enough.
_ENOUGH_TESTED_S = 90


def rate(kbps: float) -> str:
    return f"{float(f'{kbps / 1000:.3g}'):g} Mbit/s" if kbps >= 1000 else f"{kbps:.0f} kbit/s"


def seconds(value: float) -> str:
    shown = f"{float(f'{value:.3g}'):g}"
    return f"{shown} second" if shown == "1" else f"{shown} seconds"


def answer(report: Report) -> str:
    """Return what to set in one sentence, and then what viewers will see."""
    if not (name := report["winner"]):
        return "There is no answer yet."
    advice, find = report["advice"][name], report["asked"]["find"]
    delay = f"a delay of {seconds(advice['delay_ms'] / 1000)}"
    speed = rate(wire_kbps(report, advice))
    if not advice["met"]:
        varied = "delay" if find == "delay" else "rate"
        first = f"No {varied} that was tried is good enough. The closest is {speed} with {delay}."
    elif find == "max-rate":
        first = f"You can send at up to {speed} with {delay}."
    elif find == "rate":
        first = f"You need {speed} with {delay}."
    elif advice.get("passed_through"):
        first = f"Allow {delay}. Your stream then takes {speed}."
    else:
        first = f"Allow {delay}, and send at {speed}."
    return " ".join([first, *_freezes(report, advice)])


def setting(report: Report) -> str:
    """Say what was tested. An earlier report knows the size only if it was set."""
    size = report.get("size") or report["scenario"]["source"].get("size")
    at_size = f" at a picture size of {size}" if size else ""
    length = seconds(round(report["run_s"], 1))
    return (
        f"Tested with the video {source_name(report['scenario'])}{at_size}, for {length} at a time"
    )


def to_expect(report: Report) -> list[tuple[str, str]]:
    """Return the advised setting and what it gave, each under a short heading."""
    if not (name := report["winner"]):
        return []
    advice = report["advice"][name]
    facts = [
        ("Rate", " ".join(_of_rate(report, advice))),
        ("Delay", " ".join(_of_delay(advice))),
        ("Picture", _of_picture(advice)),
        ("Method", " ".join(_of_method(report, name))),
        ("The goal", " ".join(_of_goal(report))),
        ("How sure", " ".join(_of_evidence(report, advice))),
    ]
    if not advice["met"]:
        cause = advice["limit"]["cause"].partition(";")[0]  # what follows names a key to set
        facts.insert(0, ("Why not", f"It is held back by {cause}."))
    return facts


def caption(report: Report) -> str:
    typical, worst = report["moments"]["typical"], report["moments"]["worst"]
    return (
        "These pictures come from the hardest of the final tests. Above is a typical moment, "
        f"{seconds(round(typical['at_s'], 1))} in, which is {_look(typical['psnr_y'])}. Below is "
        f"the worst, {seconds(round(worst['at_s'], 1))} in, which is {_look(worst['psnr_y'])}."
    )


def links(report: Report) -> list[tuple[str, str]]:
    """Return each link's name, with what it is like. A report of format 3 describes none."""
    found = report.get("links", {})
    has_names = bool(report["scenario"].get("links"))
    return [
        (name if has_names else f"Link {name}", " ".join(_of_link(link)))
        for name, link in found.items()
    ]


def comparison(report: Report) -> list[list[str]]:
    """Return a table of the schemes, if there are several."""
    if len(report["advice"]) < 2:
        return []
    rows = [["Method", "Good enough", "Rate", "Delay", "Seconds frozen in a minute", "Picture"]]
    for name, advice in report["advice"].items():
        frozen = advice["reached"].get("frozen_s")
        rows.append(
            [
                name,
                "yes" if advice["met"] else "no",
                rate(wire_kbps(report, advice)),
                seconds(advice["delay_ms"] / 1000),
                f"{per_minute(report, frozen['mean']):.1f}" if frozen else "unknown",
                _look(advice["reached"]["psnr_y_mean"]["mean"]).partition(",")[0],
            ]
        )
    return rows


def _of_delay(advice: Report) -> Iterator[str]:
    delay = seconds(advice["delay_ms"] / 1000)
    yield f"Viewers are {delay} behind the camera, plus the signal's time on the way."
    if advice.get("passed_through"):
        yield "The time that your own encoder takes comes on top, with any for its B-frames."
    if lookahead_ms := advice.get("lookahead_ms"):
        yield (
            f"Of that, the encoder takes {seconds(lookahead_ms / 1000)} to look ahead, which gives "
            "a better picture. The rest is for the network."
        )


def _look(decibels: float) -> str:
    return next(words for least_db, words in _LOOKS if decibels >= least_db)


def _in_a_minute(value: float) -> str:
    return "under 0.1 seconds" if value < 0.05 else seconds(round(value, 1))


def _freezes(report: Report, advice: Report) -> Iterator[str]:
    if not (frozen := advice["reached"].get("frozen_s")):  # format 3 has it only as a goal
        return
    is_doubtful = any(_doubts(report, advice))
    if frozen["highest"]:
        usual, worst = (_in_a_minute(per_minute(report, frozen[k])) for k in ("mean", "highest"))
        yield (
            f"The picture froze for {usual} in a minute on average, and {worst} in the worst test."
        )
    elif is_doubtful:
        yield "In the final tests the picture never froze."
    else:
        yield "In the final tests the picture never froze: 0 seconds in a minute."
    if is_doubtful:
        yield "The tests were too short to be sure of that."


def _doubts(report: Report, advice: Report) -> Iterator[str]:
    """Yield why the tests cannot support a figure for the freezes in a minute."""
    confirmed = advice["confirmed"]
    tested_s = confirmed.get("independent", confirmed["runs"]) * report["run_s"]
    if tested_s < _ENOUGH_TESTED_S:
        yield (
            f"They cover only {seconds(round(tested_s, 1))} of the network's behaviour, which is "
            "too short to tell how long the picture freezes in a minute."
        )
    if (outages := report.get("outages")) and outages < FEW_OUTAGES:
        count = f"only about {outages:.0f} outages or losses"
        if outages < 1.5:
            count = "about one outage or loss at most"
        where = " on one of the links" if len(report["links"]) > 1 else ""
        yield f"A test meets {count}{where}, so the answer rests on luck."


def _of_rate(report: Report, advice: Report) -> Iterator[str]:
    verb = "Your stream is sent as it is, and takes" if advice.get("passed_through") else "Set"
    yield f"{verb} {rate(advice['wire_kbps'])}."
    if overspends(advice):
        yield f"It then really sends {rate(advice['sent_kbps'])}."
    if carried := advice["reached"].get(CARRIED):
        subject = "links" if len(advice["links"]) > 1 else "link"
        yield (
            f"At that setting the {subject} carried {rate(carried['mean'])} on average, and "
            f"{rate(carried['lowest'])} in the slowest test."
        )
    ceiling = advice.get("ceiling")
    if safe := advice.get("safe_ceiling"):
        yield f"You cannot count on more, because {ceiling}."
        yield (
            "A higher setting is safe as far as it was tried, since this method lowers its rate by "
            f"itself. Set to {rate(safe['wire_kbps'])}, it kept the picture good enough in all "
            f"{safe['runs']} tries, and {rate(safe[CARRIED])} was carried on average."
        )
    elif ceiling:
        yield f"More is ruled out because {ceiling}."
    yield "The rate covers the video and all that protects it. Sound comes on top."


def _of_picture(advice: Report) -> str:
    reached = advice["reached"]
    usual = _look(reached["psnr_y_mean"]["mean"])
    if "psnr_y_p5" not in reached or (bad := _look(reached["psnr_y_p5"]["mean"])) == usual:
        return f"It is {usual}."
    return f"Mostly it is {usual}. For the worst 3 seconds in a minute it is {bad}."


def _of_method(report: Report, name: str) -> Iterator[str]:
    yield f"Send with the method called {name}."
    if len(every := report.get("links", {})) > 1:
        taken = report["advice"][name]["links"]
        dead = [link for link in taken if every[link]["loss"] >= _DEAD]
        if used := [link for link in taken if link not in dead]:
            how = "together" if len(used) > 1 else "alone"
            which = f"{listed(used)} {how}" if len(used) < len(every) else "every link"
            yield f"It uses {which}."
        if dead:
            yield f"It also tries {listed(dead)}, in vain." if used else "Nothing gets through."
    if level := report.get("level"):
        yield f"The tests could not tell it from {listed(level)}."


def _of_goal(report: Report) -> Iterator[str]:
    asked = report["asked"]
    if relative := asked["relative"]:
        long = seconds(relative["of_delay_ms"] / 1000)
        yield f"The bad moments must look nearly as good as they do with a delay of {long}."
    if exact := asked["at_least"].get(EXACT):
        yield f"At least {exact:g} frames of a test must be shown exactly as they were sent."
    if frozen_s := asked["at_most"].get("frozen_s"):
        most = _in_a_minute(per_minute(report, frozen_s))
        yield f"The picture may freeze for {most} in a minute at most."
    elif frozen_s == 0:
        yield "The picture must never freeze."
    if asked.get("floor_db"):
        yield "The picture must not break up."
    if asked["at_least"].keys() - {EXACT} or asked["at_most"].keys() - {"frozen_s"}:
        yield "The scores that are stated for the engineer below must be reached."
    if asked["find"] == "max-rate":
        yield "The network must have room for the rate, and really carry most of it."


def _of_evidence(report: Report, advice: Report) -> Iterator[str]:
    confirmed, length = advice["confirmed"], seconds(round(report["run_s"], 1))
    if advice["all_alike"]:
        yield f"Every final test of {length} came out the same, so they count as one."
    elif limit := advice["limit"]:
        yield f"The goal was missed in {limit['missed']} of {limit['runs']} tests of {length}."
    else:
        held = f"{confirmed['met']} of {confirmed['runs']}"
        yield f"The goal was met in {held} final tests of {length}."
        if confirmed["fresh"]:
            yield "They had no part in finding the answer."
        else:
            yield "They reuse parts of a short recording, so a longer one would be safer."
    if doubts := list(_doubts(report, advice)):
        yield from doubts
        yield "Ask for longer tests before you rely on it."
    yield "The tests imitate the network, and on the day it may be worse."


def _of_link(link: Report) -> Iterator[str]:
    if description := link["description"].strip():
        yield description if description.endswith((".", "!", "?")) else f"{description}."
    if link["loss"] >= _DEAD:
        yield "Nothing gets through it."
    else:
        yield from _of_capacity(link)
        yield _of_loss(link)
        yield f"A signal takes about {link['round_trip_ms']:.0f} milliseconds there and back."
    if link["changes"]:
        yield "That is how it starts, and it changes during each test."
    if link["trace"]:
        yield f"It replays a recording of {seconds(link['trace_s'])}."


def _of_capacity(link: Report) -> Iterator[str]:
    if link["mean_kbps"] is None:
        yield "No limit on its speed was given."
    elif (usual := rate(link["mean_kbps"])) == (low := rate(link["low_kbps"])):
        yield f"It carries a steady {usual}."
    elif link["low_kbps"] < 1:  # its slowest seconds are the stalls, which are told next
        yield f"It carries {usual} on average."
    else:
        yield f"It carries {usual} on average, and {low} or less for 3 seconds in a minute."
    if link["is_shared"]:
        yield "Other traffic takes a part of that."
    if link["stalled_share"]:
        yield f"It stands still for {_in_a_minute(60 * link['stalled_share'])} in a minute."


def _of_loss(link: Report) -> str:
    if link["outage_s"]:
        length = seconds(float(f"{link['outage_s']:.2g}"))
        total = _in_a_minute(60 * link["loss"])
        return f"It cuts out for about {length} at a time, and for {total} in a minute in all."
    it = "Apart from that it" if link["stalled_share"] else "It"
    if link["loss"] < _NO_LOSS:
        return f"{it} loses next to no data by itself."
    return f"{it} loses {100 * link['loss']:.2g} % of the data."
