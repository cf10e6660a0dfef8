"""Secrets in addresses, commands and messages."""

import json
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import scenarios
from framemend.common import passwords
from framemend.common.settings.live import without_password
from framemend.scenarios import rivals
from framemend.scenarios.formats import as_stored
from framemend.sender.source import open_source
from support import command

SECRET = "Xq7Zv9"
PLACES = [
    "rtsp://me:{}@cam:554/a",
    "rtsp://me@home.example:{}@[::1]:554/a",
    "rtsp://me%3A{}@cam/a",
    "rtsp://cam:554/user=admin_password={}_channel=1_stream=0.sdp",
    "rtsp://cam/user=admin&PassWord={}&channel=1",
    "rtsp://cam/a;pwd={}",
    "rtsp://cam/a,Pass:{}",
    "http://cam/a.cgi?loginuse=me&loginpas={}",
    "http://cam/a?u=me&p%61ss%77ord%3D{}",
    "http://cam/a?X-Amz-Signature={}&b=1",
    "http://cam/a#access_token={}",
    "http://relay/?url=rtsp%3A%2F%2Fme%3A{}%40cam",
    "srt://host:9000?streamid={}&latency=1",
    "RTMPS://host/live/{}",
    "rtmp://host/live playpath={}",
]


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://me:p@s/s:w@cam:554/a", "rtsp://me:***@cam:554/a"),
        ("srt://host:9000?passphrase=abc&latency=1", "srt://host:9000?passphrase=***&latency=1"),
        ("rtsp://cam/user=a_password=b_c_channel=1", "rtsp://cam/user=a_password=***_channel=1"),
        ("http://cam/token/abc/index.m3u8", "http://cam/token/***/index.m3u8"),
        ("rtmp://host/live/abc", "rtmp://host/live/***"),
    ],
)
def test_passwords_are_left_out(address, shown):
    assert without_password(address) == shown
    assert passwords.is_left_out(shown) and not passwords.is_left_out(address)


@pytest.mark.parametrize(
    "path",
    [
        "rtsp://cam:554/a",
        "rtsp://auth.example:554/a?channel=1",
        "udp://@239.0.0.1:5000?pkt_size=1316",
        "/clips/a:b@c.mp4",
        "/clips/key=1.mp4",
        "lavfi:testsrc2=size=64x64,colorkey=red",
    ],
)
def test_what_holds_no_secret_stays(path):
    assert without_password(path) == path


@given(st.sampled_from(PLACES), st.text("@:/?#&;_-%+!$,.*~ab1", max_size=6), st.booleans())
def test_no_part_of_a_secret_shows_wherever_it_stands(place, middle, escaped):
    address = place.format(SECRET + (quote(middle, safe="") if escaped else middle) + SECRET)
    shown = without_password(address)
    assert SECRET not in shown and without_password(shown) == shown
    assert passwords.is_left_out(shown)
    assert SECRET not in str(scenarios.BadInput(f'"{address}" is wrong'))


@pytest.mark.parametrize(
    "words",
    [
        ["-passphrase", SECRET],
        [f"--password={SECRET}"],
        ["rtspsrc", f"user-pw={SECRET}"],
        ["-headers", f"Authorization: Bearer {SECRET}"],
        [f"uri=srt://{{host}}:{{send_port}}?passphrase={SECRET}"],
        ["sh", "-c", f"ffmpeg -passphrase {SECRET} rtmp://host/live/{SECRET} && true"],
    ],
)
def test_a_rivals_command_is_stored_without_its_secret(words):
    plain = ["x", "-x264-params", "keyint=50", "-pass", "1", "key-int-max=9", "udp://@:5?ttl=1"]
    keys = {"rival.send": plain + words, "rival.options": f"pbkeylen=16&passphrase={SECRET}"}
    stored = as_stored(scenarios.load(None, keys))["rival"]
    assert SECRET not in json.dumps(stored) and stored["send"][: len(plain)] == plain
    assert stored["options"] == "pbkeylen=16&passphrase=***"
    assert passwords.was_hidden("rival.send", stored["send"])
    assert not passwords.was_hidden("rival.send", [*plain, "***"])


@pytest.mark.parametrize(
    "keys",
    [
        {"source.size": f"rtsp://me:{SECRET}@cam/a"},
        {"source.pth": f"rtsp://me:{SECRET}@cam/a"},
        {"source.path": f"rtsp:/me:{SECRET}@cam/a"},
        {"source.path": f" rtsp://me:{SECRET}@cam/a"},
        {"source.path": f"me:{SECRET}@cam/a"},
        {"source.path": f"cam/a?password={SECRET}"},
        {"channel.trace": f"http://cam/a?sig={SECRET}"},
        {"rival.options": f"passphrase=a {SECRET}"},
    ],
)
def test_a_refusal_does_not_quote_a_secret(keys):
    with pytest.raises(scenarios.BadInput) as refusal:
        scenarios.run(scenarios.load(None, keys), offline=True)
    assert SECRET not in str(refusal.value)


def test_a_usage_error_does_not_quote_a_secret():
    done = command("run", "clean", f"rtsp://me:{SECRET}@127.0.0.1/a")
    assert (done.returncode, "me:***@" in done.stderr) == (2, True)


def test_a_stored_rival_is_refused_without_its_secret():
    keys = {"scheme": "srt", "source.path": "carphone", "rival.options": "passphrase=***"}
    scenario = scenarios.load(None, keys)
    with pytest.raises(scenarios.BadInput, match="its password was left out"):
        rivals.settle(scenario, open_source(scenario), live=True)


def test_a_sweep_keeps_values_apart_that_differ_only_in_a_secret(tmp_path):
    vary = f"rival.options=passphrase={SECRET}1,passphrase={SECRET}2"
    keys = ["--set", "source.path=carphone", "--set", "source.frames=2", "--vary", vary]
    done = command("sweep", *keys, "--seeds", 1, "--jobs", 1, "--out", tmp_path)
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert done.returncode == 0 and SECRET not in done.stdout + done.stderr
    assert not any(SECRET.encode() in content for content in files)
    assert "*** (1)" in done.stdout and "*** (2)" in done.stdout
