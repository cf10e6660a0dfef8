"""Tables and progress, as a pipe or a narrow terminal gets them."""

import time

import pytest

from framemend.cli import display


@pytest.mark.parametrize("terminal", ["xterm", "dumb"])
def test_a_table_keeps_users_text_and_is_never_cut(capsys, monkeypatch, terminal):
    for name, value in {"COLUMNS": "20", "FORCE_COLOR": "1", "TERM": terminal}.items():
        monkeypatch.setenv(name, value)
    long = "a b " * 40 + "c"
    display.print_table([["scheme", "dB", "x"], ["[/b] :smile:", "", "12"], ["日本", long, "1"]])
    assert capsys.readouterr().out.splitlines() == [
        f"scheme        {'dB':>161}   x",
        f"[/b] :smile:  {'':>161}  12",
        f"日本          {long}   1",
    ]


def test_headings_are_wrapped_only_as_far_as_the_terminal_needs(capsys, monkeypatch):
    rows = [["scheme", *["95th percentile frame delay, ms"] * 3], ["auto", "1", "2", "3"]]
    for width, height in (("120", 1), ("80", 2), ("20", 2)):
        monkeypatch.setenv("COLUMNS", width)
        display.print_figures(rows)
        *headings, _rule, figures = capsys.readouterr().out.splitlines()
        assert (len(headings), figures.split()) == (height, rows[1])
        assert sorted(" ".join(headings).split()) == sorted(" ".join(rows[0]).split())


def test_a_table_too_wide_for_80_columns_goes_on_below_with_its_names(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    figures = [f"{n}.000000000" for n in range(9)]
    display.print_figures([["scheme", "loss", *"abcdefghi"], ["[b]", "5%", *figures]], 2)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert [line.split() for line in lines if "." in line] == [
        ["[b]", "5%", *figures[:5]],
        ["[b]", "5%", *figures[5:]],
    ]


def test_the_time_left_rests_on_the_work_since_a_resumption(capsys, monkeypatch):
    now = [1000.0]
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr("rich.console.monotonic", lambda: now[0])
    with display.countdown("runs") as show:
        for done, took_s in ((6, 0), (7, 64), (8, 192), (10, 0)):
            now[0] += took_s
            show(done, 10)
    assert capsys.readouterr().err.splitlines() == [
        "6 of 10 runs",
        "7 of 10 runs, 0:03:12 left",
        "8 of 10 runs, 0:04:16 left",
        "10 of 10 runs",
    ]
