"""A sweep's table, verdict and files, from made-up rows."""

import random
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from made_up_sweep import AWKWARD, LOSSES, TWELVE, rows_of, store, summary_of
from scipy import stats

from framemend.cli.pages import write_again
from framemend.reports import latex, ownership, paper_table
from framemend.studies.sweep import exhibits
from framemend.studies.sweep.summary import Summary
from stored import HERE
from support import command, sets

NEW = {"curves.pdf", "curves.svg", "table.tex"}
TWO = {"scheme": ["a", "b"]}


def tex(summary):
    return latex.as_latex(exhibits.table(summary, "plain"))


def bold(summary):
    return re.findall(r"\\textbf\{([\d.]+)\}", tex(summary))


def test_bold_and_the_intervals_agree_with_scipy():
    outcomes = set()
    for trial in range(40):
        draw = random.Random(trial).gauss
        a = [draw(30, 3) for _ in range(6)]  # the seeds differ far more than the schemes
        runs = {"a": a, "b": [each + draw(0.4, 0.4) for each in a]}
        summary = summary_of(TWO, 6, lambda scheme, seed, runs=runs: runs[scheme][seed - 1])
        means = [stats.tmean(each) for each in runs.values()]
        leads = bool(stats.ttest_rel(*runs.values()).pvalue < 0.05)
        leads = leads and abs(means[0] - means[1]) >= 0.1
        assert bold(summary) == ([f"{max(means):.2f}"] if leads else [])
        low, high = stats.ttest_1samp(a, 0).confidence_interval()
        assert rf"$\pm${(high - low) / 2:.2f}" in tex(summary)
        outcomes.add(leads)
    assert outcomes == {True, False}


def test_nothing_is_bold_for_one_seed_more_bytes_or_an_easier_condition():
    rows = rows_of(TWO)
    assert len(bold(Summary(["scheme"], rows))) == 1
    richer = [row | {"wire_bytes": 2e5} if row["scheme"] == "b" else row for row in rows]
    assert not bold(Summary(["scheme"], richer))
    assert not bold(summary_of(TWO, 1))
    assert not bold(summary_of({"source.path": ["x", "y"], "channel.loss": LOSSES}))


def test_the_values_of_a_parameter_compete_where_there_is_one_scheme():
    vary = {"scheme": ["Mine"], "channel.loss": ["0.1", "0.2"], "radius": ["1", "3", "5"]}
    summary = summary_of(vary, 3, lambda _, loss, r, seed: 40 - 10 * float(loss) - (r != "3"))
    assert bold(summary) == ["39.00", "38.00"]
    assert summary.verdict().startswith("radius = 3 gave the best picture")


def test_two_functions_of_one_name_stay_two_schemes():
    vary = {"scheme": ["copy with receiver.conceal=f"], "receiver.conceal": ["a.py:f", "b.py:f"]}
    rows = rows_of(vary) + rows_of({"scheme": ["plain"], "receiver.conceal": ["copy"]})
    (block,) = exhibits.table(Summary(list(vary), rows), "").blocks.values()
    assert len(block) == 3


def test_the_headline_says_what_it_averages_and_the_verdict_where_another_wins():
    def psnr(scheme, loss, seed):
        return seed + {"a0": 40, "a0.2": 20, "b0": 38, "b0.2": 30}[scheme + loss]

    summary = summary_of(TWO | {"channel.loss": ["0", "0.2"]}, 3, psnr)
    headline, rest = summary.verdict().split(". ", 1)
    assert headline.startswith("b gave") and "averaged over 2 values of channel.loss" in headline
    assert rest == "a is the best at channel.loss = 0."
    assert bold(summary) == ["42.00", "32.00"]
    assert "averaged" not in summary_of(TWO | {"channel.loss": ["0"]}).verdict()


def test_a_wide_table_is_split_and_loses_no_figure_and_a_failure_is_a_dash():
    vary = TWO | {"receiver.delay_ms": [str(10 * n) for n in range(11)]}
    rows = rows_of(vary, 1, lambda scheme, delay, _: int(delay) / 10 + 20 * (1 + (scheme == "b")))
    rows[0]["error"] = "it broke"
    text = tex(Summary(list(vary), rows))
    assert text.count(r"\begin{tabular}") > 1 and "a & -- & 21.00" in text
    figures = sorted(map(float, re.findall(r"& (\d\d\.00)", text)))
    assert figures == [*range(21, 31), *range(40, 51)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("$a_b%&#", r"\$a\_b\%\&\#"),
        (r"\x{}", r"\textbackslash{}x\{\}"),
        ("<^~", r"\textless{}\textasciicircum{}\textasciitilde{}"),
        ("[a] *b", "{[}a{]} {*}b"),
        ("a--b\n\nü λ", r"a-{}-b ü $\lambda$"),
    ],
)
def test_a_name_is_escaped(name, expected):
    assert latex.escaped(name) == expected


def test_names_stay_text_in_the_notebooks_table():
    names = [*AWKWARD, "<script>"]
    html = paper_table.as_html(exhibits.table(summary_of({"scheme": names}), ""))
    table = ElementTree.fromstring(html)
    assert [row[0].text for row in table.iter("tr")] == ["Scheme", *names]
    assert len([*table.iter("b")]) == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_sets_each_table_within_a_column(tmp_path):
    letters = [*map(chr, range(1, 0x180)), *"ασςΩЖ中😀\u0301\u200b\ud800"]
    draw = random.Random(1)
    names = ["".join(draw.choices(letters, k=draw.randint(1, 30))) for _ in range(40)]
    studies = [
        {"scheme": TWELVE, "channel.loss": LOSSES, "source.path": AWKWARD},
        {"scheme": AWKWARD, "source.path": ["W" * 40, "long_name_" * 5, "c"]},
        {"scheme": [*names, *("".join(letters[at : at + 9]) for at in range(0, len(letters), 9))]},
        {"a_$key": AWKWARD, "b&key": ["1", "2"]},
        {},
    ]
    for number, vary in enumerate(studies):
        (tmp_path / f"t{number}.tex").write_text(tex(summary_of(vary)), encoding="utf-8")
    packages = re.findall(r"\\usepackage\S*\}", (tmp_path / "t0.tex").read_text(encoding="utf-8"))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}{''.join(packages)}\textwidth=241pt\begin{{document}}"
        + "".join(rf"\input{{t{number}}}" for number in range(len(studies)))
        + r"\begin{table}\centering\caption{x}\input{t1}\end{table}\end{document}"
    )
    words = ["pdflatex", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, errors="replace")
    assert (done.returncode, "Overfull" in done.stdout) == (0, False), done.stdout


@pytest.mark.parametrize("name", ["format1/sweeps/fec", "format3/sweeps/finished"])
def test_report_adds_the_files_to_an_earlier_sweep_which_then_owns_them(tmp_path, name):
    home = shutil.copytree(HERE / name, tmp_path / "study")
    write_again(home)
    assert {path.name for path in ownership.own_files(home)} > NEW


def test_a_users_own_table_in_an_earlier_sweep_is_neither_replaced_nor_owned(tmp_path, capsys):
    home = shutil.copytree(HERE / "format3/sweeps/finished", tmp_path / "study")
    (home / "table.tex").write_text("mine")
    write_again(home)
    assert (home / "table.tex").read_text() == "mine" and "table.tex" in capsys.readouterr().err
    assert NEW - {path.name for path in ownership.own_files(home)} == {"table.tex"}


def test_overwrite_replaces_the_files_of_an_earlier_sweep(tmp_path):
    home = store(tmp_path / "study", {"scheme": ["Earlier"]})
    write_again(home)
    keys = sets({"source.path": "carphone", "source.frames": 3})
    done = command("sweep", *keys, "--seeds", 1, "--jobs", 1, "--out", home, "--overwrite")
    assert done.returncode == 0, done.stderr
    assert {path.name for path in home.iterdir()} > NEW
    for name in ("table.tex", "curves.svg"):
        text = (home / name).read_text(encoding="utf-8")
        assert "plain" in text and "Earlier" not in text


def test_a_loss_that_is_far_from_the_one_asked_for_is_noted():
    vary = {"channel.loss": ["0", "3%", "0.1", "0.2"]}
    rows = [row | {"sent": 100, "dropped_loss": 8} for row in rows_of(vary)]
    (note,) = Summary(list(vary), rows).notes()
    assert re.findall(r"8\.0 % of their packets where channel.loss is (\d+) %", note) == ["3", "20"]
