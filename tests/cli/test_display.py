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
