"""Writes the files of `advise`."""

import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import FramemendError
from ...common.passwords import hide_in_value
from ...common.scenario_files.formats import FORMAT, as_stored
from ...common.scenario_files.inputs import Namer
from ...common.settings.layers import given
from ...common.settings.scenario import Scenario
from ...reports import folder, page, plot
from ...runs.batch.tasks import ALL_FIGURES
from ...runs.results.report import versions
from . import advice_page, advice_words, choices, findings, moments, paste, ranking
from .carrying import CAPACITY, CARRIED
from .dispatch import KEYS
from .exposure import FEW_OUTAGES
from .goal import REFERENCE_MS, WITHIN_DB
from .procedure import Answer, Estimate
from .question import Question

FILES = (folder.ADVISED, folder.FIELD, folder.CURVES, folder.MOMENTS, folder.RESULTS, folder.PAGE)


class Progress(NamedTuple):
    """How far the searches came, each by its scheme's label."""

    answers: dict[str, Answer]
    estimates: dict[str, Estimate]
    failures: dict[str, str]
    rows: list[dict[str, Any]]  # one for each run
    stopped: str | None
    excerpt_s: float | None = None  # the length of the search's runs, if they were shorter


class Writer:
    """Writes an advice's files for `Advising`, at the start and again at the end."""

    def __init__(
        self, question: Question, out: Path, name: str, digests: Mapping[str, str]
    ) -> None:
        """`name` stands for the question, and is how the same one knows its folder."""
        self._question, self._out, self._name = question, out, name
        self._digests = digests

    def begin(self) -> dict[str, Any]:
        report = self._report(Progress({}, {}, {}, [], folder.UNFINISHED))
        report = Namer(self._out, self._digests).in_report(report)
        folder.write_json(self._out / folder.REPORT, report)
        return report

    def finish(self, progress: Progress, home: Path, stop: threading.Event) -> dict[str, Any]:
        """Write the result, which will then be in `home`, and return its report."""
        out, namer = self._out, Namer(home, self._digests)
        report = namer.in_report(self._report(progress))
        if winner := report["winner"]:
            if not progress.stopped:
                self._add_moments(report, progress.answers[winner], stop)
            scenario = findings.scenario_of(progress.answers[winner])
            chosen = report["advice"][winner]["settings"]
            advised = findings.as_toml(scenario, report["summary"], chosen, namer)
            report["inputs"] |= namer.in_report({"scenario": as_stored(scenario)})["inputs"]
            folder.write_whole(out / folder.ADVISED, advised)
            if field := self._for_the_field(winner, progress):
                text = findings.as_toml(field, report["summary"], chosen, namer, with_clip=False)
                folder.write_whole(out / folder.FIELD, text)
            plot.write(out / folder.CURVES, advice_page.CAPTION, advice_page.panels(report))
        rows = [self._shown(row) for row in sorted(progress.rows, key=lambda row: row["scheme"])]
        columns = ["scheme", "driver", *KEYS, *ALL_FIGURES, CARRIED, CAPACITY, "warnings"]
        folder.write_csv(out / folder.RESULTS, columns, rows)
        folder.write_json(out / folder.REPORT, report)
        page.write(out, advice_page.content)
        return report

    def _for_the_field(self, winner: str, progress: Progress) -> Scenario | None:
        """Return what a real sender needs, if one of our schemes wins on several links."""
        exposure = self._question.exposure
        if winner in self._question.rivals or len(exposure.links) < 2:
            return None
        return paste.for_the_field(findings.scenario_of(progress.answers[winner]), exposure.video)

    def _add_moments(self, report: dict[str, Any], answer: Answer, stop: threading.Event) -> None:
        """Write the page's pictures. The answer stands without them, so a failure is only noted."""
        try:
            report["moments"] = moments.write(self._out / folder.MOMENTS, answer, stop)
        except FramemendError as error:
            report["notes"].append(f"The run for the page's pictures failed: {error}")

    def _shown(self, row: dict[str, Any]) -> dict[str, Any]:
        """Hide the options in a run's row if the user typed them, and not if they were chosen."""
        if not self._question.schemes[row["scheme"]].rival.options:
            return row
        return row | {"rival.options": hide_in_value("rival.options", row["rival.options"])}

    def _report(self, progress: Progress) -> dict[str, Any]:
        question, goal = self._question, self._question.goal
        shared = findings.shared_seeds(progress.answers.values())
        advice = {
            name: findings.of(answer, progress.estimates.get(name), shared)
            for name, answer in progress.answers.items()
        }
        relative = {"within_db": WITHIN_DB, "of_delay_ms": REFERENCE_MS}
        winner = ranking.winner(advice, question.find, goal)
        if winner and (field := self._for_the_field(winner, progress)):
            advice[winner]["commands"] = [line._asdict() for line in paste.our_lines(field)]
        video = question.exposure.video
        report = {
            "format": FORMAT,
            "scenario": as_stored(question.exposure.scenario),
            "asked": {
                "find": question.find,
                "at_least": {each.field: each.value for each in goal.bounds if each.at_least},
                "at_most": {each.field: each.value for each in goal.bounds if not each.at_least},
                "relative": relative if goal.is_relative else None,
                "floor_db": goal.floor_db,
                "schemes": question.named,
                "seeds": question.seeds,
                "name": self._name,
            },
            "run_s": question.exposure.seconds,
            "excerpt_s": progress.excerpt_s,
            "size": f"{video.width}x{video.height}",
            "outages": question.exposure.outages,
            "links": question.exposure.links,
            "advice": advice,
            "moments": None,
            "winner": winner,
            "level": ranking.level_with(winner, progress.answers, advice, goal),
            "bd_rate": findings.rate_differences(advice, goal) if question.find == "rate" else [],
            "notes": list(self._notes()),
            "left_out": question.left_out,
            "failed": progress.failures,
            "stopped": progress.stopped,
            "files": [*FILES, folder.REPORT],
            "versions": versions(),
        }
        return report | {"summary": advice_words.summary(report)}

    def _notes(self) -> Iterator[str]:
        """Yield what is known of the conditions before any run."""
        exposure = self._question.exposure
        seconds, clip_s, outages = exposure.seconds, exposure.clip_s, exposure.outages
        length = f"Each run lasts {seconds:.4g} s"
        if seconds > clip_s:
            length += f", with the clip of {clip_s:.3g} s looped"
        elif seconds < clip_s:
            length += ", from the clip's start; source.seconds takes more"
        several = len(exposure.links) > 1
        where = " on the link that has the fewest" if several else ""
        meets = f" It meets about {outages:.2g} outages or losses{where}." if outages else ""
        if outages and outages >= 100:
            meets = ""
        elif outages and outages < FEW_OUTAGES:
            longer = (
                "source.seconds and recording help" if exposure.trace_s else "source.seconds helps"
            )
            meets += f" That is few, so the answer rests on luck; a longer {longer}."
        yield f"{length}.{meets}"
        if exposure.trace_s:
            trace = "the traces, of which the shortest" if several else "the trace, which"
            yield f"Each seed starts elsewhere in {trace} lasts {exposure.trace_s:.4g} s."
        schemes = self._question.schemes.items()
        ours = (each for name, each in schemes if name not in self._question.rivals)
        if any(choices.needs_key_frames(each) and "sender.gop" in given(each) for each in ours):
            yield "The scenario fixes sender.gop. With --set sender.gop= it is chosen too."
