"""Whatever a user typed that may hold a secret stays out of messages, reports and pages."""

import functools
import http.server
import json
import sys
import threading
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import scenarios
from framemend.common import passwords
from framemend.common.settings.live import without_password
from support import command, report_in, sets, write_video

SECRET = "Xq7Zv9"
PLACES = [
    "rtsp://me:{}@cam:554/a",
    "rtsp://{}@cam/a",
    "rtsp://me:1{}@[::1]:554/a",
    "rtsp://cam:554/user=admin_password={}_channel=1_stream=0.sdp",
    "http://cam/live/{}/a.ts",
    "http://cam/a?x={}&b=1",
    "http://cam#{}",
    "srt://host:9000?streamid={}&latency=1",
    "RTMPS://host/live/{}",
    "rtmp://host/live playpath={}",
]
TINY = {"source.path": "carphone", "source.size": "96x80", "source.frames": 4}


def everything(done, folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return (done.stdout + done.stderr).encode() + b"".join(path.read_bytes() for path in files)


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://me:p@s:w@cam:554/a", "rtsp://cam:554/***"),
        ("rtsp://me:12/34@cam:554/a", "rtsp://***"),
        ("srt://host:9000?passphrase=abc&latency=1", "srt://host:9000/***"),
        ("http://[::1]:80/token/abc/index.m3u8", "http://[::1]:80/***"),
        ("http://cam;pin=1234", "http://***"),
        ("rtsp://me:forgot-the-host", "rtsp://***"),
    ],
)
def test_an_address_shows_its_scheme_host_and_port(address, shown):
    assert without_password(address) == shown
    assert passwords.is_left_out(shown) and not passwords.is_left_out(address)


@pytest.mark.parametrize(
    "path",
    [
        "rtsp://cam:554",
        "udp://@239.0.0.1:5000",
        "/clips/a:b@c.mp4",
        "/clips/key=1.mp4",
        "v4l2:/dev/video0",
        "lavfi:testsrc2=size=64x64,colorkey=red",
    ],
)
def test_a_path_or_a_bare_address_stays(path):
    assert without_password(path) == path


@given(st.sampled_from(PLACES), st.text("@:/?#&;_-%+!$,.*~[ab1", max_size=6), st.booleans())
def test_no_part_of_a_secret_shows_wherever_it_stands(place, middle, escaped):
    address = place.format(SECRET + (quote(middle, safe="") if escaped else middle) + SECRET)
    shown = without_password(address)
    assert SECRET not in shown and without_password(shown) == shown
    assert passwords.is_left_out(shown)
    assert SECRET not in str(scenarios.BadInput(f'"{address}" is wrong'))


@pytest.mark.parametrize(
    "keys",
    [
        {"source.size": f"rtsp://me:{SECRET}@cam/a"},
        {"source.pth": f"rtsp://me:{SECRET}@cam/a"},
        {"source.path": f"rtsp:/me:{SECRET}@cam/a"},
        {"source.path": f" rtsp://me:{SECRET}@cam/a"},
        {"channel.trace": f"http://cam/{SECRET}"},
        {"rival.options": f"passphrase=a {SECRET}"},
        {"rival.send": f"tool --x {SECRET}"},
        {"rival.send": ["tool", SECRET, 7]},
        {"mark.key": [SECRET]},
    ],
)
def test_a_refusal_does_not_quote_a_secret(keys):
    with pytest.raises(scenarios.BadInput) as refusal:
        scenarios.run(scenarios.load(None, keys), offline=True)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    "words",
    [
        ["run", "clean", f"rtsp://127.0.0.1/{SECRET}"],
        ["run", "--set", f"mark.key {SECRET}"],
        ["run", "--set", f"mark.key:{SECRET}"],
        ["sweep", "--vary", f"mark.key {SECRET}", "--out", "unused"],
    ],
)
def test_a_usage_error_does_not_quote_a_secret(words):
    done = command(*words)
    assert (done.returncode, "***" in done.stderr, SECRET in done.stderr) == (2, True, False)


@pytest.mark.real_clock
def test_a_served_source_shows_no_more_than_its_host(tmp_path):
    (folder := tmp_path / "live" / SECRET).mkdir(parents=True)
    pictures = np.random.default_rng(1).integers(0, 255, (6, 48, 64, 3), np.uint8)
    write_video(folder / "a.mkv", list(pictures))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host, out = f"http://127.0.0.1:{server.server_port}", tmp_path / "out"
        done = command("run", "--set", f"source.path={host}/live/{SECRET}/a.mkv", "--out", out)
        server.shutdown()
    assert done.returncode == 0 and SECRET.encode() not in everything(done, out)
    assert host in done.stdout and host in (out / "report.html").read_text()
    again = command("run", out / "report.json", "--out", tmp_path / "again")
    assert (again.returncode, "give source.path again" in again.stderr) == (2, True)


def test_a_watermarks_key_is_left_out_and_must_be_given_again(tmp_path):
    keys = TINY | {"scheme": "ecdh", "mark.key": SECRET}
    done = command("run", *sets(keys), "--offline", "--out", tmp_path)
    assert done.returncode == 0 and SECRET.encode() not in everything(done, tmp_path)
    with pytest.raises(scenarios.BadInput, match=r"give mark\.key again"):
        scenarios.load(tmp_path / "report.json")
    again = scenarios.load(tmp_path / "report.json", {"mark.key": SECRET})
    assert scenarios.run(again, offline=True).report["mark"] == report_in(tmp_path)["mark"]


def test_a_rivals_arguments_are_left_out_even_if_it_prints_them(tmp_path):
    echo = [sys.executable, "-c", "import sys; sys.exit('error: bad ' + sys.argv[1][6:])"]
    send = [*echo, f"--pin={SECRET}", "{clip}", "{send_port}"]
    receive = [*echo, f"--pin={SECRET}", "{output}", "{receive_port}"]
    rival = tmp_path / "mine.toml"
    rival.write_text(f"[rival]\nsend = {json.dumps(send)}\nreceive = {json.dumps(receive)}\n")
    keys = sets(TINY | {"rival.options": f"a={SECRET}"})
    out = tmp_path / "out"
    done = command("compare", *keys, "--schemes", f"plain,{rival}", "--seeds", 1, "--out", out)
    assert "error: bad ***" in done.stderr and SECRET.encode() not in everything(done, out)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"scheme": "srt", "rival.options": "***"}, "rival.options"),
        ({"scheme": "program", "rival.send": ["sh", "***"], "rival.receive": ["sh"]}, "rival.send"),
    ],
)
def test_a_stored_rival_is_refused_without_what_was_left_out(keys, key):
    with pytest.raises(scenarios.BadInput, match=f"give {key} again"):
        scenarios.run(scenarios.load(None, TINY | keys))


def test_a_sweep_keeps_values_apart_that_differ_only_in_a_secret(tmp_path):
    vary = ["--vary", f"mark.key={SECRET}1,{SECRET}2"]
    done = command("sweep", *sets(TINY), *vary, "--seeds", 1, "--jobs", 1, "--out", tmp_path)
    assert done.returncode == 0 and SECRET.encode() not in everything(done, tmp_path)
    assert "*** (1)" in done.stdout and "*** (2)" in done.stdout
