"""What a result says of several links, held against the links as they were set."""

import csv
import re
import shutil
from statistics import mean

import pytest

from framemend import scenarios
from support import command, report_in, sets

CLIP = {"source.path": "carphone", "source.frames": 60, "sender.preset": "ultrafast"}
FPS = 30000 / 1001
# Not in alphabetical order. `near` is cut for half a second.
LINKS = {
    "sender.wire_kbps": 300,
    "links.near.rate_kbps": 1000,
    "links.near.delay_ms": 10,
    "links.near.timeline": '[{at_s = 0.5, loss = "100%"}, {at_s = 1.0, loss = 0}]',
    "links.far.delay_ms": 70,
    "links.far.loss": "5%",
}


def load(**values):
    return scenarios.load(None, CLIP | LINKS | {k.replace("__", "."): v for k, v in values.items()})


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("links") / "out"
    words = "--schemes", "plain,auto", "--each-link", "--seeds", 2, "--offline", "--out", out
    done = command("compare", *sets(CLIP | LINKS), *words)
    assert done.returncode == 0, done.stderr
    return out, done.stdout


def test_the_links_figures_add_up_and_are_those_that_were_set(compared):
    report = report_in(compared[0] / "auto")
    near, far = report["links"].values()
    assert list(report["links"]) == ["near", "far"]
    assert near["wire_bytes"] + far["wire_bytes"] == report["wire_bytes"]
    assert near["packets"] + far["packets"] == report["packets"]["sent"]
    assert near["share"] == pytest.approx(near["wire_bytes"] / report["wire_bytes"])
    assert near["link_use"] == pytest.approx(near["wire_bytes"] / (125_000 * 60 / FPS), rel=0.1)
    assert far["link_use"] is None
    assert (near["down_s"], far["down_s"]) == (pytest.approx(0.5, abs=0.11), 0)
    assert 19 < near["round_trip_ms"] < 79 < far["round_trip_ms"]


def test_the_series_has_the_cut_where_it_was(compared):
    rows = [row for row in rows_of(compared[0] / "auto/links.csv") if row["link"] == "near"]
    down_s = [int(row["frame"]) / FPS for row in rows if row["down"] == "1"]
    assert (down_s[0], down_s[-1]) == pytest.approx((0.5, 1.0), abs=0.11)
    assert {row["capacity_kbps"] for row in rows} == {"1000.0"}


def test_the_words_describe_each_link_and_say_who_uses_only_the_first(compared):
    out, printed = compared
    for text in (printed, (out / "report.html").read_text()):
        assert "link near: rate 1000 kbit/s, round trip 20 ms" in text
        assert "link far: 5% loss (bernoulli), round trip 140 ms" in text
        assert "plain: used only the first link, near" in text
        assert text.count("used only") == 1 and "auto: used only" not in text
        assert "all together" in text
    assert report_in(out / "plain")["links"]["far"]["wire_bytes"] == 0


def test_the_tables_fit_80_columns_and_no_note_counts_nothing(compared):
    tables = [block for block in compared[1].split("\n\n") if "-----" in block]
    assert len(tables) >= 6
    assert max(len(line) for table in tables for line in table.splitlines()) <= 80
    assert not re.search(r"\b0 key frames|: 0\.$", compared[1], re.M)


def test_each_link_alone_is_what_a_run_on_that_link_gives(compared):
    found = report_in(compared[0])["each_link"]
    assert (found["scheme"], found["seeds"], list(found["alone"])) == (
        "auto",
        [1, 2],
        ["near", "far"],
    )
    runs = [
        scenarios.run(load(scheme="auto", sender__links="far", seed=seed), offline=True).report
        for seed in (1, 2)
    ]
    for field, figure in found["alone"]["far"].items():
        expected = mean(run[field.replace("psnr_y", "psnr_y_mean")] for run in runs)
        assert figure == pytest.approx(expected), field


def test_the_quickest_link_in_use_sets_the_delay(compared):
    found = report_in(compared[0])["each_link"]
    delays = [each["display_delay_ms"] for each in (*found["alone"].values(), found["together"])]
    assert delays == pytest.approx([150 + 10, 150 + 70, 150 + 10], abs=3)
    assert found["alone"]["near"]["frozen_s"] > 0.2 > found["together"]["frozen_s"]


def test_the_page_is_drawn_again_from_the_files(compared, tmp_path):
    out = shutil.copytree(compared[0], tmp_path / "copy")
    page = (out / "report.html").read_text()
    assert re.findall(r'alt="(.*), link by link"', page) == ["auto"]
    (out / "report.html").unlink()
    assert command("report", out).returncode == 0
    assert (out / "report.html").read_text() == page

    (out / "links.csv").write_text("scheme,link,frame\nauto,near,x\nauto,far,1\n")
    assert "its results are damaged" in command("report", out).stderr
    (out / "links.csv").unlink()
    assert command("report", out).returncode == 0


@pytest.mark.parametrize("name", ["auto", "far-alone"])
def test_a_report_repeats_with_its_links_in_their_order(compared, name):
    first = report_in(compared[0] / name)
    again = scenarios.run(scenarios.load(compared[0] / name / "report.json"), offline=True).report
    assert list(again["links"].items()) == list(first["links"].items())
    assert again["psnr_y_mean"] == first["psnr_y_mean"]


def test_a_links_description_stays_text(tmp_path):
    scenario = load(source__frames=4, links__far__description="<script>")
    scenarios.run(scenario, offline=True, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "(&lt;script&gt;)" in page and "<script>" not in page


def test_each_link_needs_several_links_and_a_scheme_that_uses_them():
    with pytest.raises(scenarios.BadInput, match="needs two links or more"):
        scenarios.compare(load(sender__links="far"), each_link=True, offline=True)
    with pytest.raises(scenarios.BadInput, match="a scheme that uses several links"):
        scenarios.compare(load(), ["plain", "nack"], each_link=True, offline=True)


def test_the_conclusion_owns_up_to_the_bytes_and_the_delay_that_more_links_bring(tmp_path):
    slow = {"links.a.delay_ms": 10, "links.b.delay_ms": 40, "channel.rate_kbps": 400}
    keys = CLIP | slow | {"links.a.rate_kbps": 200, "sender.wire_kbps": 900, "source.frames": 120}
    scenario = scenarios.load(None, keys)
    results = scenarios.compare(scenario, ["auto"], each_link=True, offline=True, out=tmp_path)
    together, alone = results["auto"].report, results["b-alone"].report
    said = report_in(tmp_path)["verdict"]
    more = together["wire_bytes"] / alone["wire_bytes"] - 1
    assert f"The budget is a ceiling: auto sent {more:.0%} more bytes than b-alone" in said
    gain = together["psnr_y_mean"] - alone["psnr_y_mean"]
    assert f"Together the links gave {gain:.2f} dB more than b, the best alone." in said
    # 30 ms nearer, less the 8 ms more that the heartbeat takes on the slower link.
    assert re.search(r"showed the picture 2\d ms sooner", said)


def test_links_that_lose_no_picture_get_no_lead_in_decibels(tmp_path):
    cut = '[{at_s = 0.3, loss = "100%"}, {at_s = 0.9, loss = 0}]'
    later = '[{at_s = 1.4, loss = "100%"}]'
    keys = {"source.path": "carphone", "source.frames": 60, "sender.codec": "passthrough"}
    keys |= {"links.a.timeline": cut, "links.b.timeline": later, "receiver.delay_ms": 300}
    scenario = scenarios.load(None, keys)
    scenarios.compare(scenario, ["auto"], each_link=True, offline=True, out=tmp_path, video=False)
    said = report_in(tmp_path)["verdict"]
    assert "delivered every picture exactly" in said and "dB more than" not in said
