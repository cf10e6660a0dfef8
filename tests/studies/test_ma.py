import json

import pytest

from support import command, decibels, play, trial


@pytest.mark.slow
def test_the_reproduction_writes_its_tables_and_plots(tmp_path):
    done = command("reproduce", "ma", "--quick", "--out", tmp_path, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    report = json.loads((tmp_path / "report.json").read_text())
    assert {path.name for path in tmp_path.iterdir()} == {"report.json", *report["files"]}
    findings = {finding["name"]: finding for finding in report["findings"]}
    assert all(0 < float(value) < 1 for value in findings["table-2"]["rows"][0][1:])
    assert findings["loss-rates"]["rows"][-1][3] > 0
    curves = findings["figure-6"]["panels"][0]["curves"]
    assert curves["AMHC, N = 7"][9][1] > curves["direct decoding"][9][1]
    assert command("reproduce", "ma", "--out", tmp_path).returncode == 2


def test_intra_refresh_heals_a_stream_that_has_no_key_frames():
    def last_frame_db(**keys):
        sent = trial(sender__packet_bytes=65000, **keys)
        return decibels(play(sent)[-1].picture.y, play(sent, lambda f, _: f != 3)[-1].picture.y)

    assert last_frame_db(sender__refresh_frames=10) > last_frame_db() + 15
