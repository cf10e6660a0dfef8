"""Programs written against the first release keep working, and the files it stored open whole.

Only what that release made public is used: `framemend.scenarios`, the command, and the demo's
HTTP. A later release may add to anything, so what is stored is looked for as a subset.
"""

import asyncio
import json
import re
import shutil
import signal
import subprocess
import tomllib
from pathlib import Path

import aiohttp
import pytest

from framemend import scenarios
from stored import (
    PATIENCE_S,
    assert_holds,
    assert_repeats,
    assert_same_figures,
    assert_same_rows,
    figures,
    flat,
    framemend,
    keys_of,
    picture_hashes,
    read_csv,
    read_json,
    same_codec,
)
from support import FRAMEMEND, sets

STORED = Path(__file__).parent / "format1"
SMALL = {"source.path": "carphone", "source.size": "96x80", "source.frames": 30}
TINY = {"source.path": "carphone", "source.size": "64x48", "source.frames": 10}
AS_IN_FORMAT_1 = {
    "sender.revision": 2,
    "sender.feedback": False,
    "reply.delay_ms": 0,
}  # the defaults that changed
RUNS = ["clean", "mdc-amhc", "auto", "auto-feedback", "fading", "still"]
COMPARED = ["plain", "repair", "auto"]


SURFACE = read_json(STORED / "surface.json")
KEYS = SURFACE["defaults"].keys()
RESOLVED = read_json(STORED / "scenarios/resolved.json")


@pytest.fixture
def listening():
    """Starts a command, and gives its process and the address that it announces."""
    started = []

    def start(*words):
        process = subprocess.Popen([FRAMEMEND, *map(str, words)], stdout=subprocess.PIPE, text=True)
        started.append(process)
        for line in process.stdout:
            if address := re.search(r"listening \D*(127\.0\.0\.1:\d+)", line):
                return process, address[1]
        pytest.fail(f"{words[0]} ended without listening")

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


# The Python API


def test_a_wrong_setting_is_bad_input():
    with pytest.raises(scenarios.BadInput):
        scenarios.load(None, {"channel.loss": "110%"})


def test_results_have_the_released_fields_and_columns():
    results = scenarios.compare(scenarios.load(None, TINY), ["plain", "copy"], offline=True)
    assert list(results) == ["plain", "copy"]
    for result in results.values():
        assert isinstance(result, scenarios.Result)
        assert set(SURFACE["report_fields"]) <= flat(result.report).keys()
        assert set(SURFACE["frame_columns"]) <= result.frames[0].keys()
    assert not list(Path().iterdir())


def test_parts_of_ones_own_are_called_as_released():
    Path("parts.py").write_text(
        "def black(plane, lost, previous):\n"
        "    return plane * ~lost\n"
        "def every_third(channel, random):\n"
        "    while channel.delay_ms == 7 and random.random() < 1:\n"
        "        yield from (False, False, True)\n"
    )
    channel = {"channel.model": "parts.py:every_third", "channel.delay_ms": 7}
    scenario = scenarios.load(None, SMALL | channel)
    results = scenarios.compare(scenario, ["plain", "parts.py:black"], offline=True)
    plain, black = results["plain"].report, results["black"].report
    assert plain["channel"]["measured_loss"] == pytest.approx(1 / 3, abs=0.04)
    assert black["psnr_y_mean"] < plain["psnr_y_mean"] - 5


# Scenarios


def test_every_key_has_its_released_default():
    assert keys_of(scenarios.load(), KEYS) == SURFACE["defaults"]


@pytest.mark.parametrize("name", SURFACE["schemes"])
def test_a_scheme_sets_the_keys_it_did(name):
    scenario = scenarios.load(None, {"scheme": name})
    listens = {"sender.feedback": name == "auto"}  # since format 2
    assert keys_of(scenario, KEYS) == SURFACE["defaults"] | SURFACE["schemes"][name] | listens


@pytest.mark.parametrize("name", SURFACE["built_in"])
def test_a_built_in_scenario_sets_the_keys_it_did(name):
    loaded = keys_of(scenarios.load(name, {"description": None}), KEYS)
    follows = {"reply.delay_ms": loaded["channel.delay_ms"]}  # since format 2
    assert loaded == SURFACE["defaults"] | SURFACE["built_in"][name] | follows


@pytest.mark.parametrize("name", SURFACE["loss_models"])
def test_a_loss_model_takes_the_keys_it_did(name):
    Path("losses.txt").write_text("01")
    values = {"channel.model": name} | SURFACE["loss_models"][name]
    assert scenarios.load(None, values).channel.model == name


@pytest.mark.parametrize("name", RESOLVED)
def test_a_scenario_file_resolves_to_the_same_values(name):
    loaded = keys_of(scenarios.load(STORED / "scenarios" / name), KEYS)
    follows = {"reply.delay_ms": loaded["channel.delay_ms"]}  # unless the file says; since format 2
    expected = SURFACE["defaults"] | follows | RESOLVED[name]
    if pattern := expected["channel.pattern"]:
        assert Path(loaded["channel.pattern"]).samefile(STORED / "scenarios" / pattern)
        loaded["channel.pattern"] = pattern
    assert loaded == expected


def test_a_pattern_beside_its_scenario_decides_the_losses():
    scenarios.run(scenarios.load(STORED / "scenarios/pattern.toml"), offline=True, out="out")
    assert Path("out/losses.txt").read_text().startswith("000000110000010000")


# Stored runs


@pytest.mark.parametrize("name", RUNS)
def test_a_report_repeats_its_run(name):
    folder = STORED / "runs" / name
    result = scenarios.run(scenarios.load(folder / "report.json"), offline=True)
    assert_repeats(result.report, result.frames, folder)


def test_the_run_command_repeats_a_report_and_writes_the_same_files():
    folder, out = STORED / "runs/mdc-amhc", Path("out")
    framemend("run", folder / "report.json", "--offline", "--pcap", "--lossless", "--out", out)
    assert_repeats(read_json(out / "report.json"), read_csv(out / "frames.csv"), folder)
    assert set(SURFACE["run_files"]) <= {path.name for path in out.iterdir()}
    if same_codec():
        assert (out / "losses.txt").read_text() == (folder / "losses.txt").read_text()


def test_the_compare_command_repeats_a_comparison():
    folder, out = STORED / "comparison", Path("out")
    settings = [*sets(SMALL | {"seed": 2} | AS_IN_FORMAT_1), "--schemes", ",".join(COMPARED)]
    framemend("compare", "wireless", *settings, "--offline", "--out", out)
    report = read_json(out / "report.json")
    assert read_json(folder / "report.json").keys() <= report.keys()
    assert list(report["runs"]) == COMPARED
    assert_same_rows(read_csv(out / "frames.csv"), read_csv(folder / "frames.csv"))
    for name in COMPARED:
        assert_repeats(report["runs"][name], read_csv(out / name / "frames.csv"), folder / name)


def test_a_comparisons_report_repeats_its_first_run():
    result = scenarios.run(scenarios.load(STORED / "comparison/report.json"), offline=True)
    assert_repeats(result.report, result.frames, STORED / "comparison" / COMPARED[0])


@pytest.mark.parametrize("name", ["mdc-amhc", "auto"])
def test_recorded_losses_replay(name):
    folder = STORED / "runs" / name
    stored = read_json(folder / "report.json")
    values = {"channel.model": "pattern", "channel.pattern": folder / "losses.txt", "seed": 99}
    if stored["auto"]:  # it would plan anew from the pattern, so its stored choices are fixed
        values = flat(stored["scenario"]) | values | {"sender.auto": False}
    result = scenarios.run(scenarios.load(folder / "report.json", values), offline=True)
    expected = {k: v for k, v in figures(stored).items() if not k.startswith("auto.")}
    assert_same_figures(figures(result.report), expected)
    assert_same_rows(result.frames, read_csv(folder / "frames.csv"))


@pytest.mark.parametrize("name", [*(f"runs/{run}" for run in RUNS[1:]), "comparison"])
def test_stored_results_make_their_page(name):
    folder = shutil.copytree(STORED / name, Path("results"))
    framemend("report", folder)
    report, page = read_json(STORED / name / "report.json"), (folder / "report.html").read_text()
    for run in report.get("runs", {"": report}).values():
        assert run["scenario"]["scheme"] in page
        assert f"{run['psnr_y_mean']:.2f}" in page
    assert read_json(folder / "report.json") == report


# Captures


@pytest.mark.parametrize("name", ["repair", "ffmpeg"])
def test_a_capture_gives_the_same_pictures(name):
    folder, out = STORED / "captures" / name, Path("out")
    framemend("receive", "--pcap", folder / "capture.pcap", "--lossless", "--out", out)
    report, stored = (figures(read_json(each / "report.json")) for each in (out, folder))
    assert_holds(report, stored)
    assert_same_rows(read_csv(out / "frames.csv"), read_csv(folder / "frames.csv"))
    pictures = read_json(folder / "pictures.json")
    if same_codec():
        assert picture_hashes(out / "received.y4m") == pictures["sha256"]
    else:
        # As the first release scored: frame by frame, and at the received size.
        as_then = ["--in-order", *sets({"source.size": SMALL["source.size"]})]
        framemend("score", out, "carphone", *as_then, "--out", "scored")
        score = read_json(Path("scored/report.json"))["psnr_y_mean"]
        assert score == pytest.approx(pictures["psnr_y_mean"], abs=0.5)


# Sweeps


@pytest.mark.parametrize("scheme", ["fec", "auto"])
def test_a_half_done_sweep_resumes_without_redoing_its_runs(scheme):
    out = shutil.copytree(STORED / "sweeps" / scheme, Path("study"))
    expected = read_csv(STORED / "sweeps" / f"{scheme}.csv")
    # No run of a second is frozen for this long, so a row that says so was not run again.
    kept, token = list((out / "runs").iterdir()), 1234.5
    for path in kept:
        path.write_text(json.dumps(read_json(path) | {"frozen_s": token}))
    vary = ["--vary", f"scheme=plain,{scheme}", "--vary", "channel.loss=5%,20%", "--seeds", 2]
    framemend("sweep", "wireless", *sets(SMALL), *vary, "--jobs", 1, "--out", out)

    rows = read_csv(out / "results.csv")
    assert [row["frozen_s"] == token for row in rows] == [row["seed"] == 1 for row in expected]
    for row, stored in zip(rows, expected, strict=True):
        assert [name for name in row if name in stored] == list(stored)
        assert_holds(row, {key: stored[key] for key in ("scheme", "channel.loss", "seed", "error")})
        if row["frozen_s"] == token:
            assert_holds(row, stored | {"frozen_s": token})
        else:
            assert_same_figures(row, stored)
    assert read_json(out / "report.json")["stopped"] is None
    assert (out / "report.html").exists()
    assert (out / "curves.png").exists()


# Commands


def test_list_names_every_released_part():
    listed = {line.split()[0] for line in framemend("list").splitlines() if line.startswith(" ")}
    for kind in ("schemes", "built_in", "loss_models", "other_parts"):
        assert set(SURFACE[kind]) <= listed


def test_bad_input_ends_with_status_2():
    command = [FRAMEMEND, "run", "--set", "channel.loss=110%"]
    assert subprocess.run(command, capture_output=True, timeout=PATIENCE_S).returncode == 2


@pytest.mark.real_clock
def test_send_route_and_receive_carry_a_clip_that_score_scores(listening):
    here = ["--listen", "127.0.0.1:0"]
    roomy = sets(TINY | {"receiver.delay_ms": 1000})
    receiver, to = listening("receive", *here, *roomy, "--lossless", "--out", "got")
    kept = ["--counts", "counts.json", "--record", "losses.txt"]
    router, to = listening("route", *here, "--to", to, "--netem", "delay 5ms", "--once", *kept)
    framemend("send", *roomy, "--to", to, "--needs-answer")
    assert (receiver.wait(PATIENCE_S), router.wait(PATIENCE_S)) == (0, 0)
    assert set(SURFACE["router_counts"]) <= read_json(Path("counts.json")).keys()
    assert set(Path("losses.txt").read_text().strip()) == {"0"}

    framemend("score", "got", "carphone", "--out", "scored")
    report = read_json(Path("scored/report.json"))
    assert report["frames"] == TINY["source.frames"]
    assert report["psnr_y_mean"] > 25


# The demo


async def visit(url):
    released = SURFACE["demo"]
    async with aiohttp.ClientSession(url, raise_for_status=True) as session:

        async def get(path):
            async with session.get(path) as response:
                return await response.text()

        async def post(path, values=None):
            async with session.post(path, json=values) as response:
                return await response.json()

        assert "page.js" in await get("/")
        assert await get("/static/page.js")

        state = json.loads(await get("/api/state"))
        assert set(released["state"]) <= state.keys()
        for name in ("controls", "schemes", "models"):
            assert set(released[name]) <= set(state[name])

        async with session.ws_connect("/live") as socket:
            while True:
                await socket.send_str("")
                if isinstance(packed := (await socket.receive()).data, bytes):
                    break
                assert "controls" in json.loads(packed)
        length = int.from_bytes(packed[:4])
        header, images = json.loads(packed[4 : 4 + length]), packed[4 + length :]
        assert header.keys() >= {"frame", "grid", "lanes", "sizes"}
        assert header["lanes"][1].keys() >= {"psnr", "lost", "intact", "slow"}
        assert sum(header["sizes"]) == len(images)
        assert images.startswith(b"\xff\xd8")

        changes = {"channel.loss": 0.25, "channel.paths": 2}
        assert changes.items() <= (await post("/api/controls", changes))["controls"].items()
        for action, effect in released["actions"].items():
            assert effect.items() <= (await post(f"/api/actions/{action}")).items(), action
        async with session.post("/api/controls", json=[], raise_for_status=False) as response:
            assert response.status == 400
            assert "error" in await response.json()

        assert changes.items() <= flat(tomllib.loads(await get("/scenario.toml"))).items()


def test_the_demo_answers_on_its_released_routes(listening):
    demo, address = listening("demo", *sets(TINY), "--port", 0, "--no-browser")
    asyncio.run(asyncio.wait_for(visit(f"http://{address}"), PATIENCE_S))
    demo.send_signal(signal.SIGINT)
    assert demo.wait(PATIENCE_S) == 0


def test_a_resumed_sweep_takes_no_scheme_of_a_later_release():
    out = shutil.copytree(STORED / "sweeps/auto", Path("study"))
    vary = ["--vary", "scheme=plain,auto,nack", "--vary", "channel.loss=5%,20%"]
    command = [FRAMEMEND, "sweep", "wireless", *sets(SMALL), *vary, "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, "earlier release" in done.stderr) == (2, True)
