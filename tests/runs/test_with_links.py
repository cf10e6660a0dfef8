"""What looks at a scenario's channel must look at each of its links."""

import csv
import runpy
from pathlib import Path

import pytest

from framemend import scenarios
from framemend.cli import service
from framemend.cli.arguments import scenario_from
from framemend.common.capture import pcap
from framemend.common.scenario_files.inputs import files_named
from framemend.common.settings.links import links_of
from framemend.common.udp import Address
from framemend.common.wire import bonding
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.batch.run import stream_name
from framemend.runs.drive.offline import simulate
from framemend.runs.jobs import entries
from framemend.runs.jobs.further_seeds import FurtherSeeds
from framemend.sender.stream import Stream
from framemend.studies.sweep.plan import plan
from support import ROOT, command, sets

CLIP = {"source.path": "carphone", "source.frames": 20, "sender.preset": "ultrafast"}
TWO = {"links.b.delay_ms": 10, "links.a.delay_ms": 20}
BOTH = {"sender.scheduler": "alternate"}


def load(*layers):
    return scenarios.load(None, CLIP | {k: v for layer in layers for k, v in layer.items()})


@pytest.mark.parametrize(
    ("values", "seeds"),
    [
        (BOTH, 1),
        (BOTH | {"links.a.loss": 0.1}, 4),
        (BOTH | {"links.a.reply.jitter_ms": 5}, 4),
        ({"links.a.loss": 0.1}, 1),  # plain takes only b
    ],
)
def test_further_seeds_run_where_a_link_in_use_varies(values, seeds):
    assert len(FurtherSeeds({"it": load(TWO, values)}, None, live=False).wanted()) == seeds


def test_a_coded_stream_is_shared_only_where_the_links_cannot_change_it():
    copied = {"sender.scheduler": "duplicate"}
    assert stream_name(load(TWO, copied)) == stream_name(load(TWO, copied, {"links.a.loss": 0.1}))
    assert len({stream_name(load(copied, {"channel.paths": n})) for n in (1, 2, 3)}) == 3
    fec = BOTH | {"scheme": "fec"}
    assert stream_name(load(TWO, fec)) != stream_name(load(TWO, fec, {"links.a.loss": 0.1}))


def test_a_sweep_does_not_resume_with_the_links_in_another_order():
    one, other = (plan(load(links), {}, 1, "") for links in (TWO, dict(reversed(TWO.items()))))
    assert one[0].name != other[0].name


def test_a_sweep_varies_a_links_key_and_the_links_in_use(tmp_path):
    vary = "--vary", "links.A.loss=0,100%", "--vary", "sender.links=b,a b"
    words = "sweep", "--link=b=clean", "--link=a=cellular", *sets(CLIP | BOTH), *vary
    for runs_before in (0, 4):
        done = command(*words, "--seeds", 1, "--jobs", 1, "--out", tmp_path)
        assert done.returncode == 0, done.stderr
        assert done.stderr.startswith(f"{runs_before} of 4 runs")
    with (tmp_path / "results.csv").open() as file:
        losses = [float(row["measured_loss"]) for row in csv.DictReader(file)]
    assert losses == pytest.approx([0, 0, 0, 0.5], abs=0.06)
    assert "link a: trace cellular.csv" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("key", "message"),
    [("links.c.loss", "names no link"), ("channel.delay_ms", "as in links.b.delay_ms")],
)
def test_a_sweep_refuses_a_key_that_no_link_heeds(key, message):
    with pytest.raises(scenarios.BadInput, match=message):
        plan(load(TWO), {key: ["0", "1"]}, 1, "")


def test_a_default_goes_for_every_link_or_is_refused():
    links = links_of(scenario_from("bonded", ["channel.jitter_ms=3"], "loss 2%"))
    assert [(each.scenario.channel.loss, each.scenario.channel.jitter_ms) for each in links] == [
        (0.02, 3)
    ] * 3
    with pytest.raises(
        scenarios.BadInput, match=r"--netem: .* on link lte1, .* links.lte1.delay_ms"
    ):
        scenario_from("bonded", None, "delay 5ms")
    with pytest.raises(scenarios.BadInput, match=r"--set: channel.queue_ms is only a default"):
        scenario_from("bonded", ["channel.queue_ms=50"])


def test_each_links_recorded_losses_replay(tmp_path):
    lossy = {"links.b.loss": 0.2, "links.a.loss": 0.3, "links.a.burst_ms": 60}
    first = scenarios.run(load(TWO, BOTH, lossy), offline=True, out=tmp_path)
    replay = {f"links.{name}.pattern": tmp_path / "losses.txt" for name in "ab"}
    again = scenarios.run(scenarios.load(tmp_path / "report.json", replay), offline=True)
    assert first.report["damaged_frames"] > 0
    assert again.report["scenario"]["links"]["a"].keys().isdisjoint({"loss", "burst_ms"})
    assert [row["psnr_y"] for row in again.frames] == [row["psnr_y"] for row in first.frames]


def test_a_capture_of_several_links_plays_as_one_stream(tmp_path):
    words = *sets(CLIP | TWO | BOTH), "--offline", "--lossless", "--pcap"
    assert command("run", *words, "--out", tmp_path / "run").returncode == 0
    words = "--pcap", tmp_path / "run/capture.pcap", "--lossless", "--out", tmp_path / "again"
    assert command("receive", *words).returncode == 0
    one, other = ((tmp_path / name / "received.y4m").read_bytes() for name in ("run", "again"))
    assert one == other


@pytest.mark.parametrize(
    ("name", "each_link", "labels"),
    [
        ("bonded", False, "auto auto+window auto+duplicate nack+gcc"),
        ("bonded", True, "auto auto+window auto+duplicate lte1-alone lte2-alone sat-alone"),
        ("one-way", False, "auto plain+duplicate repair+alternate mdc-amhc"),
    ],
)
def test_the_usual_schemes_suit_the_links(name, each_link, labels):
    planned = entries.plan(scenarios.load(name, CLIP), [], live=False, each_link=each_link)
    assert list(planned) == labels.split()


def test_compose_tells_a_links_keys_apart():
    pairs = ["sender.links=lte-1 sat", "links.lte-1.loss=5%", "links.sat.reply.loss=1%", "seed=2"]
    assert service.pairs(" ".join(pairs)) == pairs


def test_the_traces_of_bonded_are_their_scripts_and_have_outages():
    made = runpy.run_path(str(ROOT / "examples/make_traces.py"))["traces"](1)
    for link in links_of(scenarios.load("bonded")):
        lines = (ROOT / link.scenario.channel.trace).read_text().split()
        assert lines == list(made[f"bonded-{link.name}"])
        down = "".join("x" if line.endswith((",0", ",1")) else " " for line in lines[:300])
        assert "x" * 10 in down


def test_the_links_in_a_capture_of_the_wire_are_one_video(tmp_path):
    scenario, receiver = load(TWO, BOTH), Address("127.0.0.1", 5004)
    stream, records = Stream(scenario), [pcap.header()]

    def tap(now, datagram):
        source = Address(f"127.0.0.{2 + bonding.link_of(datagram)}", 40000)
        records.append(pcap.record(now, source, receiver, datagram))

    ends = stream.sender(), stream.coder(), Network(scenario), Receiver(scenario)
    assert len(list(simulate(*ends, on_datagram=tap))) == 20
    (tmp_path / "wire.pcap").write_bytes(b"".join(records))
    done = command("receive", "--pcap", tmp_path / "wire.pcap", "--out", tmp_path / "out")
    assert "20 frames shown under plain: 0 damaged" in done.stdout
    assert "flows" not in done.stdout


def test_a_cluster_is_sent_each_links_trace():
    values = plan(scenarios.load("bonded"), {}, 1, "")[0].values
    traces = [Path(path).name for path in files_named(values)]
    assert traces == ["bonded-lte1.csv", "bonded-lte2.csv", "bonded-sat.csv"]
