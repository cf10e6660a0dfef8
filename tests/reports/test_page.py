import csv
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from framemend import scenarios
from framemend.scoring.freezes import freezes
from framemend.sender.source.samples import locate
from support import SMALL, VERYFAST, command, read_video, sets, small

NASTY = '=<script>alert("x")&\'$_{y.mp4'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "poster")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_is_rebuilt_from_what_was_stored(tmp_path):
    scenario = small(channel__loss=0.15, sender__qp=None, sender__wire_kbps=300, **VERYFAST)
    results = scenarios.compare(scenario, ["plain", "auto"], out=tmp_path, offline=True, seeds=1)
    page, first = Page(tmp_path / "report.html"), (tmp_path / "report.html").read_bytes()
    body = page.tags[page.tags.index("h1") :]
    assert [tag for tag in body if tag in ("h1", "table", "img", "video")] == [
        "h1",
        "table",
        "video",
        "table",
        "img",
        "img",
    ]
    assert f"On seed 1, auto gave {results['auto'].report['psnr_y_mean']:.1f} dB" in page.text
    assert "wire_kbps = 300" in page.text
    files = [link for link in page.links if not link.startswith("data:")]
    assert files == ["side-by-side.mp4", "poster.jpg"]

    moments = [frame.to_ndarray(format="rgb24") for frame in read_video(tmp_path / files[0])]
    with Image.open(tmp_path / files[1]) as poster:
        errors = [np.mean((np.asarray(poster, float) - each) ** 2) for each in moments]
    worst = min((each.report for each in results.values()), key=lambda run: run["psnr_y_worst"])
    assert np.argmin(errors) == worst["worst_frame"]

    (tmp_path / "report.html").unlink()
    assert command("report", tmp_path).returncode == 0
    assert (tmp_path / "report.html").read_bytes() == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "holds no report.json"), ("[1", "damaged"), ('{"format": 99}', "upgrade")],
)
def test_a_folder_without_results_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "report.json").write_text(content)
    done = command("report", tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_file_name_stays_text_in_pages_and_csv(tmp_path):
    shutil.copy(locate("carphone"), tmp_path / NASTY)
    short = sets(SMALL | {"source.frames": 4})
    runs = [
        command(
            "run",
            "--offline",
            "--out",
            "one",
            *short,
            "--set",
            f"source.path={NASTY}",
            cwd=tmp_path,
        ),
        command(
            "sweep",
            "--out",
            "many",
            "--seeds",
            1,
            *short,
            "--vary",
            f"source.path={NASTY},carphone",
            cwd=tmp_path,
        ),
    ]
    assert [done.returncode for done in runs] == [0, 0]
    for folder in ("one", "many"):
        page = Page(tmp_path / folder / "report.html")
        assert "script" not in page.tags
        assert NASTY in page.text
    with (tmp_path / "many/results.csv").open(newline="") as file:
        assert [row["source.path"] for row in csv.DictReader(file)] == ["'" + NASTY, "carphone"]


@pytest.mark.parametrize(
    ("fps", "repeats", "expected"),
    [(30, 4, []), (30, 5, [0.2]), (5, 1, []), (5, 2, [0.6])],  # 183 ms at 30 fps; 600 ms at 5
)
def test_freezes_follow_webrtcs_rule(fps, repeats, expected):
    gap = [False] * 10 + [True] * repeats
    assert freezes([*gap, False], 1 / fps) == pytest.approx(expected)
    assert freezes(gap, 1 / fps) == pytest.approx(expected)


def test_an_outage_is_a_freeze_of_its_length():
    timeline = [{"at_s": 0.5, "loss": 1}, {"at_s": 1, "loss": 0}]
    report = scenarios.run(small(source__fps=30, channel__timeline=timeline), offline=True).report
    assert (report["freezes"], report["frozen_s"]) == (1, pytest.approx(16 / 30))


def test_vmaf_ranks_pictures_and_comes_only_on_request(tmp_path):
    out = tmp_path / "it's: a [folder], too"
    fine, coarse = (
        scenarios.run(
            small(sender__qp=qp, source__frames=6), out=out, overwrite=True, offline=True, vmaf=True
        )
        for qp in (5, 45)
    )
    assert coarse.report["vmaf_mean"] < 70 < 95 < fine.report["vmaf_mean"] <= 100
    assert len({row["vmaf"] for row in coarse.frames}) == 6
    assert scenarios.run(small(source__frames=2), offline=True).report["vmaf_mean"] is None
