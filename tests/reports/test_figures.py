"""The figures are measured as Matplotlib has drawn them, and the files as they are written."""

import io
import re
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import pytest
from made_up_sweep import AWKWARD, LOSSES, TWELVE, summary_of
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from framemend.common.settings.scenario import KEYS
from framemend.reports import column_figure, figure_files, looks, plot
from framemend.reports.key_words import Varied
from framemend.studies.sweep import exhibits

CLIPS = ["/a/foreman.y4m", "/b/mobile.y4m"]
STUDIES = {
    "twelve": {"scheme": TWELVE, "channel.loss": LOSSES},
    "clips": {"scheme": AWKWARD, "channel.loss": LOSSES, "source.path": CLIPS},
    "long": {
        "scheme": ["W" * 90, "of many words " * 9],
        "links.a.reply.ber": ["1e-6", "1e-4", "1"],
    },
    "no numbers": {"scheme": ["plain", "W" * 50], "source.path": CLIPS},
    "one series": {"sender.wire_kbps": ["100", "2500", "100000"]},
    "nothing": {},
}


def drawn(vary):
    with plot.own_style():
        figure = column_figure.draw(exhibits.charts(summary_of(vary), "plain")[0])
        FigureCanvasAgg(figure).draw()
    return figure


def files(vary):
    return figure_files.of_charts(exhibits.charts(summary_of(vary), "plain")[:1])


def shown_text(figure):
    """Leaves out the labels of ticks beyond the axes, which exist but are not drawn."""
    unused = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        used = [t for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
        unused |= {t.label1 for t in (*axis.majorTicks, *axis.minorTicks) if t not in used}
    return [t for t in figure.findobj(Text) if t.get_text() and t.get_visible() and t not in unused]


@pytest.mark.parametrize("name", STUDIES)
def test_the_legend_is_clear_of_the_data_and_all_text_can_be_read(name):
    figure = drawn(STUDIES[name])
    assert figure.get_figwidth() == 3.4
    assert len(figure.legends) == {"twelve": 3, "clips": 1, "long": 1}.get(name, 0)
    for legend in figure.legends:
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)
    for axes in figure.axes:
        points = [point for line in axes.lines for point in line.get_xydata()]
        assert all(axes.bbox.contains(*point) for point in axes.transData.transform(points))
    boxes = {text: text.get_window_extent() for text in shown_text(figure)}
    for text, box in boxes.items():
        assert text.get_fontsize() >= 7
        assert all(figure.bbox.contains(*corner) for corner in box.corners()), text
    assert not [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]


def test_long_tick_labels_leave_room_for_the_axis_label():
    summary = summary_of({"channel.loss": LOSSES}, 1, lambda loss, _: 43 + len(loss) / 100)
    figure = column_figure.draw(exhibits.charts(summary, "plain")[1])
    (label,) = (text for text in figure.texts if text.get_text() == "SSIM")
    ticks = figure.axes[0].get_yticklabels()
    assert len(ticks[0].get_text()) >= len("0.9910")
    assert label.get_window_extent().x1 < min(tick.get_window_extent().x0 for tick in ticks)


def test_the_files_are_a_column_wide_and_the_same_whatever_a_notebook_has_set():
    made = files(STUDIES["one series"])
    pdf = made["curves.pdf"]
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert ElementTree.fromstring(made["curves.svg"]).get("width") == "244.8pt"
    png = Image.open(io.BytesIO(made["curves.png"]))
    assert png.width / png.info["dpi"][0] == pytest.approx(3.4, abs=0.01)
    theirs = {"savefig.bbox": "tight", "text.usetex": True, "font.size": 30, "pdf.fonttype": 3}
    with matplotlib.rc_context(theirs):
        assert files(STUDIES["one series"]) == made
        assert matplotlib.rcParams["font.size"] == 30


def test_names_stay_text_and_axes_are_in_words():
    svg = ElementTree.fromstring(files(STUDIES["clips"])["curves.svg"])
    texts = {text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")}
    assert {name.replace("中", "[U+4E2D]") for name in AWKWARD} < texts
    assert {"Packet loss (%)", "PSNR (dB)", "foreman", "mobile", "20"} < texts


def test_a_scheme_is_drawn_at_its_means_and_as_its_legend_shows_in_every_panel():
    def psnr(scheme, loss, clip, seed):
        return 40 - 10 * (scheme == "b") - 5 * (clip == CLIPS[1]) - 20 * float(loss) + seed

    vary = {"scheme": ["a", "b"], "channel.loss": ["0.2", "0.1"], "source.path": CLIPS}
    figure = column_figure.draw(exhibits.charts(summary_of(vary, 3, psnr), "")[0])
    (legend,) = figure.legends
    names = [text.get_text() for text in legend.get_texts()]
    by_marker = dict(zip((h.get_marker() for h in legend.legend_handles), names, strict=True))
    found = {
        (axes.get_title(), by_marker[line.get_marker()]): line.get_xydata().tolist()
        for axes in figure.axes
        for line in axes.lines
        if line.get_marker() in by_marker
    }
    assert found == {
        ("foreman", "a"): [[10, 40], [20, 38]],
        ("foreman", "b"): [[10, 30], [20, 28]],
        ("mobile", "a"): [[10, 35], [20, 33]],
        ("mobile", "b"): [[10, 25], [20, 23]],
    }
    (_, low), (_, high) = figure.axes[0].collections[0].get_segments()[0]
    assert (high - low) / 2 == pytest.approx(4.303 / 3**0.5, abs=0.001)  # Student's t, 3 seeds


def test_series_differ_without_their_colours():
    every = [looks.of_series(order) for order in range(column_figure.MAX_SERIES)]
    assert len({(each["marker"], each["markerfacecolor"] == "white") for each in every}) == 24
    assert all(len({each["linestyle"] for each in every[at : at + 6]}) == 6 for at in range(19))


def test_a_figure_says_what_it_leaves_out():
    chart = exhibits.charts(summary_of({"scheme": [f"s{n}" for n in range(30)]}, 2), "")[0]
    assert any("24 of 30 series" in text.get_text() for text in column_figure.draw(chart).texts)


def test_every_key_has_words_and_a_unit_that_its_name_implies():
    units = {"ms": "(ms)", "kbps": "(kbit/s)", "bytes": "(bytes)", "s": "(s)", "loss": "(%)"}
    for key in set(KEYS) - {"seed"}:
        heading = Varied(key, ["0.5"]).heading
        assert heading != key, f"add {key} to reports/key_names.py"
        assert heading.endswith(units.get(re.split(r"[._]", key)[-1], ""))


@pytest.mark.parametrize(
    ("key", "values", "heading", "words"),
    [
        ("channel.loss", ["0.07", "10%", ""], "Packet loss (%)", ["7", "10", "unset"]),
        ("channel.loss", ["0.05", "5%"], "Packet loss (%)", ["0.05", "5%"]),
        ("links.a.reply.ber", ["1e-5"], "Bit error rate on the way back on link a", ["0.00001"]),
        ("source.path", ["/x/a/f.y4m", "/x/b/f.y4m"], "Clip", ["a/f.y4m", "b/f.y4m"]),
        ("receiver.conceal", ["copy", "/x/mine.py:fill"], "Concealer", ["copy", "fill"]),
        ("receiver.conceal.radius", ["3", "nan"], "radius", ["3", "nan"]),
        ("no.such_key", ["3"], "no.such_key", ["3"]),
    ],
)
def test_values_are_worded_shortly_but_stay_apart(key, values, heading, words):
    varied = Varied(key, values)
    assert (varied.heading, [varied.word(value) for value in values]) == (heading, words)


def test_the_legend_of_any_other_plot_is_clear_of_its_axes_and_their_labels(monkeypatch):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    curves = {name: [(0, at), (1, -at)] for at, name in enumerate([*TWELVE, "_x", "long " * 30])}
    plot.write(io.BytesIO(), "", [plot.Panel("", "x", "y", curves, levels={"goal": 1})] * 2)
    (figure,) = saved
    FigureCanvasAgg(figure).draw()
    for axes in figure.axes:
        box = axes.get_legend().get_window_extent()
        assert len(axes.get_legend().get_texts()) == 15
        assert box.y1 < axes.xaxis.label.get_window_extent().y0 < axes.bbox.y0
        assert all(figure.bbox.contains(*corner) for corner in box.corners())
        assert axes.bbox.height > 3 * figure.dpi
