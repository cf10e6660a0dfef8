"""The reference is what the code says, and its fields are those of real reports."""

import csv

import make_reference
from framemend import scenarios
from framemend.common.settings.scenario import KEYS
from framemend.measure import fields as measure_fields
from framemend.reports import fields
from support import command, report_in, small


def test_the_pages_are_up_to_date():
    for path, text in make_reference.pages().items():
        assert path.read_text() == text, "run make docs"


def test_every_key_is_listed_with_its_default():
    page = (make_reference.FOLDER / "keys.md").read_text()
    assert [key for key in KEYS if f"| `{key}` |" not in page] == [
        key for key in KEYS if key.startswith("reply.")
    ]
    assert f"| `receiver.delay_ms` | `{scenarios.load().receiver.delay_ms:g}` |" in page


def test_a_run_a_comparison_and_a_score_have_the_fields_that_are_described(tmp_path):
    scenario = small(source__frames=4)
    result = scenarios.compare(scenario, ["ecdh"], offline=True, lossless=True, out=tmp_path)[
        "ecdh"
    ]
    assert set(report_in(tmp_path)) == set(fields.COMPARISON)
    assert set(result.report) == set(fields.RUN)
    assert set(result.report["packets"]) == set(fields.PACKETS)
    assert set(result.report["mark"]) == set(fields.MARK)
    with (tmp_path / "ecdh/frames.csv").open() as file:
        assert next(csv.reader(file)) == list(fields.FRAME)

    scored = scenarios.score(tmp_path / "ecdh/received.y4m", tmp_path / "ecdh/reference.y4m")
    assert set(scored.report) == set(fields.RUN)
    assert set(scored.report["alignment"]) == set(fields.ALIGNMENT)
    assert set(scored.frames[0]) == {*fields.FRAME, *fields.SCORED_FRAME}


def test_a_measurement_has_the_fields_that_are_described(tmp_path):
    replies = (f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time=30 ms\n" for n in range(1, 50))
    (tmp_path / "ping.txt").write_text("".join(replies))
    assert command("measure", tmp_path / "ping.txt", "--out", tmp_path / "out").returncode == 0
    report = report_in(tmp_path / "out")
    assert set(report) == set(measure_fields.REPORT)
    assert set(report["path"]) == set(measure_fields.PATH)
