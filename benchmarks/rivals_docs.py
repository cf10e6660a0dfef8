"""The manual's tables and plot of the live contest, from the file of its runs.

python benchmarks/rivals_docs.py               writes them into README.md and docs/results.md
python benchmarks/rivals_docs.py --runs FILE   prints those of your own runs

A page has each between `<!-- NAME -->` and `<!-- end -->`. A case counts once all its runs are in.
"""

import argparse
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import mean, median
from typing import Any

import contest
from contest import CHOOSING, CLIPS, DELAY_MS, LINKS, RIVALS, SCORING, SHIPPED, Case, Row
from framemend.scoring.confidence import Estimate, estimate
from headline.rows import read

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs/results.md")
PLOT = ROOT / "docs/rivals.png"
_TITLES = {"auto": "auto", "srt": "SRT", "rist": "RIST", "webrtc": "Chromium"}
_TITLES[SHIPPED] = "Chromium as shipped, H.264"
_CODECS = {"h264": "H.264", "vp8": "VP8", "vp9": "VP9", "av1": "AV1"}
_BLOCK = re.compile(r"(<!-- ([a-z ]+) -->\n).*?(<!-- end -->)", re.S)


class Results:
    """The scored runs of the whole cases, paired by case and round."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        self._scored: dict[Case, dict[str, list[Row]]] = {}
        for case in contest.cases():
            runs = {(row["entry"], int(row["round"])): row for row in rows if case.has(row)}
            if all((entry, round_) in runs for entry in case.entries for round_ in SCORING):
                self._scored[case] = {entry: _better(runs, entry) for entry in case.entries}
        self.cases = list(self._scored)

    def links(self) -> list[str]:
        met = {case.link for case in self.cases if case.delay_ms == DELAY_MS}
        return [link for link in LINKS if link in met]

    def clips(self) -> list[contest.Clip]:
        """Return the clips that have met every link, so that the rows of a table compare."""
        return [
            clip
            for clip in CLIPS
            if all(Case(link, DELAY_MS, clip) in self._scored for link in self.links())
        ]

    def on(self, link: str) -> list[Case]:
        return [Case(link, DELAY_MS, clip) for clip in self.clips()]

    def grid(self) -> list[Case]:
        return [case for link in self.links() for case in self.on(link)]

    def runs(self, cases: Iterable[Case], entry: str) -> list[Row]:
        return [row for case in cases for row in self._scored[case].get(entry, ())]

    def decibels(self, cases: Sequence[Case], entry: str, figure: str = "psnr_y_mean") -> float:
        return mean(contest.at_budget(row, figure) for row in self.runs(cases, entry))

    def leads(self, cases: Sequence[Case], rival: str) -> list[float]:
        """Return the lead of `auto` over a rival, run by run."""
        pairs = zip(self.runs(cases, "auto"), self.runs(cases, rival), strict=True)
        return [contest.at_budget(ours) - contest.at_budget(its) for ours, its in pairs]

    def lead(self, cases: Sequence[Case], rival: str) -> Estimate:
        return estimate(self.leads(cases, rival))


def _better(runs: dict[tuple[str, int], Row], entry: str) -> list[Row]:
    """The runs of a rival's first choice of settings, or of a later one if those scored more."""
    choices = [
        [runs[name, round_] for round_ in SCORING]
        for name in (entry, entry + contest.SECOND, entry + contest.THIRD, entry + contest.FOURTH)
        if all((name, round_) in runs for round_ in SCORING)
    ]
    return max(choices, key=lambda rows: mean(map(contest.at_budget, rows)))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _leads(results: Results) -> str:
    groups = {LINKS[link].title: results.on(link) for link in results.links()}
    groups["All"] = results.grid()
    return _table_of_leads(results, "Link", groups)


def _headline(results: Results) -> str:
    grid = results.grid()
    leads = [f"{_TITLES[rival]} by {results.lead(grid, rival):.1f} dB" for rival in RIVALS]
    lost = [case for case in grid if any(results.lead([case], r).mean < 0 for r in RIVALS)]
    return (
        f"With {DELAY_MS} ms of play-out delay, `auto` leads {', '.join(leads[:-1])} and "
        f"{leads[-1]} on average. **A rival leads in {len(lost)} of the {len(grid)} pairs of clip "
        "and link.**"
    )


def _cases(results: Results) -> str:
    groups = {}
    for clip in results.clips():
        cases = [case for case in results.grid() if case.clip == clip]
        groups |= {f"{clip.title}, {LINKS[case.link].title}": [case] for case in cases}
        groups[f"**{clip.title}, all links**"] = cases
    return _table_of_leads(results, "Clip and link", groups)


def _table_of_leads(results: Results, heading: str, groups: dict[str, list[Case]]) -> str:
    headings = [heading, "`auto`, dB", *(f"Lead over {_TITLES[rival]}" for rival in RIVALS)]
    rows = [
        [
            title,
            f"{results.decibels(cases, 'auto'):.1f}",
            *(f"{results.lead(cases, rival):+.2f}" for rival in RIVALS),
        ]
        for title, cases in groups.items()
    ]
    return _table(headings, rows)


def _figures(results: Results) -> str:
    headings = ["Link", "Scheme", "PSNR, dB", "5th percentile", "VMAF"]
    headings += ["Frozen s; lower is better", "PSNR with no deadline"]
    rows = []
    for link in results.links():
        cases = results.on(link)
        for entry in ("auto", *RIVALS):
            runs = results.runs(cases, entry)
            patient = "psnr_y_mean" if entry == "auto" else "psnr_y_any_delay"
            rows.append(
                [
                    LINKS[link].title,
                    _TITLES[entry],
                    f"{results.decibels(cases, entry):.2f}",
                    f"{results.decibels(cases, entry, 'psnr_y_p5'):.1f}",
                    f"{mean(float(row['vmaf_mean']) for row in runs):.1f}",
                    f"{mean(float(row['frozen_s']) for row in runs):.2f}",
                    f"{results.decibels(cases, entry, patient):.2f}",
                ]
            )
    return _table(headings, rows)


def _losses(results: Results) -> str:
    """Every case in which a rival's mean is higher, however little. Those that only the plot of
    quality against delay has are named too, but not counted."""
    found: dict[Case, str] = {}
    for case in results.cases:
        leads = {rival: results.lead([case], rival) for rival in case.entries[1:]}
        ahead = [
            f"{_TITLES[rival]} by {Estimate(-lead.mean, lead.margin):.2f} dB"
            for rival, lead in leads.items()
            if lead.mean < 0
        ]
        delay = "" if case.delay_ms == DELAY_MS else f", with {case.delay_ms} ms of play-out delay"
        if ahead:
            where = f"{LINKS[case.link].title}, {case.clip.title}{delay}"
            found[case] = f"- {where}: {', '.join(ahead)}."
    grid = results.grid()
    lost = [case for case in grid if case in found]
    middle = median(results.leads(grid, "webrtc"))
    opening = f"The median lead over Chromium is {middle:+.1f} dB. "
    opening += f"**A rival leads in {len(lost)} of the {len(grid)} pairs of clip and link.**"
    return "\n".join([opening, "", *found.values()]).rstrip()


def _clips(results: Results) -> str:
    used = results.clips()
    each = (f"{c.title} at {c.size[0]}x{c.size[1]} and {c.budget_kbps} kbit/s" for c in used)
    return f"Clips, which had no part in tuning: {'; '.join(each)}."


def _record(results: Results) -> str:
    rows = [row for row in results.rows if any(case.has(row) for case in results.cases)]
    scored = [row for row in rows if int(row["round"]) != CHOOSING]
    tries = sum(int(row["tries"]) for row in rows if int(row["round"]) == CHOOSING)
    grid = results.grid()
    medians = (f"{median(results.leads(grid, r)):+.1f} dB over {_TITLES[r]}" for r in RIVALS)
    repeats = sum(int(row["repeats"]) for row in scored)
    misses = [
        float(row["wire_kbps"]) / float(row["budget_kbps"]) - 1
        for row in scored
        if not LINKS[row["link"]].trace
    ]
    usual_miss = mean(map(abs, misses))
    calls = results.runs(results.cases, "webrtc")[:: len(SCORING)]
    codecs = Counter(_CODECS[row["codec"]] for row in calls).most_common()
    return "\n".join(
        [
            f"- A few bad runs weigh much in a mean. The median lead is {', '.join(medians)}.",
            f"- {tries} tries chose the settings, and {len(scored)} runs were scored. "
            f"A disturbed host made us repeat such a run {repeats} times.",
            f"- On the links with no limit, runs missed the budget by {_percent(min(misses))} to "
            f"{_percent(max(misses))}, and by {_percent(usual_miss, '.1f')} on average.",
            "- Chromium's best codec, in how many cases: "
            + ", ".join(f"{codec} {count}" for codec, count in codecs)
            + ".",
            f"- {', '.join(sorted({row['version'] for row in scored}, key=str.lower))}, on "
            f"{' or '.join(sorted({row['processor'] for row in scored}))}.",
        ]
    )


def _percent(share: float, spec: str = "+.0f") -> str:
    return f"{100 * share:{spec}} %"


def blocks(results: Results) -> dict[str, str]:
    makers = {"headline": _headline, "leads": _leads, "figures": _figures, "losses": _losses}
    makers |= {"cases": _cases, "clips": _clips, "record": _record}
    return {name: make(results) for name, make in makers.items()}


def filled(page: str, results: Results) -> str:
    texts = blocks(results)
    return _BLOCK.sub(lambda found: f"{found[1]}{texts[found[2]]}\n{found[3]}", page)


def digest(runs: Path) -> str:
    """The plot holds this, so that a test can tell which runs it was drawn from."""
    return hashlib.sha256(runs.read_bytes().replace(b"\r", b"")).hexdigest()


def draw(results: Results, path: Path, source: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    colours = {entry: f"C{number}" for number, entry in enumerate(_TITLES)}
    _draw_leads(left, results, colours)
    _draw_curves(right, results, colours)
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=100, metadata={"Source": source})


def _draw_leads(axes: Any, results: Results, colours: dict[str, str]) -> None:
    links = results.links()
    for number, rival in enumerate(RIVALS):
        means, margins = zip(
            *(results.lead(results.on(link), rival) for link in links), strict=True
        )
        places = [place + 0.18 * (number - 1) for place in range(len(links))]
        style = {"fmt": "o", "capsize": 3, "color": colours[rival]}
        axes.errorbar(places, means, margins, label=f"over {_TITLES[rival]}", **style)
    axes.axhline(0, color="black", linewidth=1)
    axes.set_xticks(range(len(links)), [LINKS[link].title.replace(", ", ",\n") for link in links])
    title = f"auto's lead at {DELAY_MS} ms of play-out delay, with 95 % intervals"
    axes.set(title=title, ylabel="mean PSNR, dB")


def _curve(results: Results) -> Iterator[Case]:
    for delay_ms in contest.CURVE_DELAYS_MS:
        case = Case(contest.CURVE_LINK, delay_ms, contest.CURVE_CLIP)
        if case in results.cases:
            yield case


def _draw_curves(axes: Any, results: Results, colours: dict[str, str]) -> None:
    cases = list(_curve(results))
    for entry, title in _TITLES.items():
        deadlines = [float(results.runs([case], entry)[0]["deadline_ms"]) for case in cases]
        scores = [results.decibels([case], entry) for case in cases]
        axes.plot(deadlines, scores, "o-", color=colours[entry], label=title)
    title = f"Quality against delay: {contest.CURVE_CLIP.title}, {LINKS[contest.CURVE_LINK].title}"
    axes.set(title=title, xlabel="deadline after capture, ms", ylabel="mean PSNR, dB")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=Path)
    runs = parser.parse_args().runs
    results = Results(read(runs or contest.RUNS))
    if not results.clips() or all(LINKS[link].trace for link in results.links()):
        parser.error("too few runs: a clip must have met each link, and one that is no recording")
    if runs:
        print(*blocks(results).values(), sep="\n\n")
        return
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), results), encoding="utf-8")
    draw(results, PLOT, digest(contest.RUNS))


if __name__ == "__main__":
    main()
