"""The real command, its three processes, and a real browser."""

import json
import re
import shutil
import signal
import subprocess
import tomllib
import urllib.error
import urllib.request
from contextlib import contextmanager

import aiohttp
import pytest

from framemend import scenarios
from framemend.common.settings.links import links_of
from framemend.sender.source.samples import locate
from support import CHROMIUM, FRAMEMEND, QUIET, alive, children_of, command, needs_proc, until

NASTY = '=<script>alert("x")\'.mp4'
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
THREE_LINKS = """
source.path = "carphone"
sender.wire_kbps = 300
receiver.delay_ms = 500
links.near = { rate_kbps = 900, delay_ms = 5 }
links.far-1 = { rate_kbps = 600, delay_ms = 60 }
links.far-2 = { rate_kbps = 500, delay_ms = 70 }
"""


def ask(url, body=None, **headers):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    try:
        with OPENER.open(urllib.request.Request(url, data, headers), timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def state(url):
    return json.loads(ask(url + "api/state")[1])


def frames_pass(url, count):
    first = until(lambda: state(url)["frame"], 120)
    until(lambda: state(url)["frame"] > first + count)


def measured_loss(url, lane=0):
    def totals():
        counts = until(lambda: state(url)["routers"])["lanes"][lane]
        return sum(counts["dropped"].get("loss", {}).values()), counts["at_risk"]

    frames_pass(url, 5)
    lost, sent = totals()
    until(lambda: totals()[1] > sent + 100)
    now_lost, now_sent = totals()
    return (now_lost - lost) / (now_sent - sent)


def links(url, lane=1):
    """Return each link's figures in a lane, by name, once all have some."""

    def figures():
        by_name = {link["name"]: link["lanes"][lane] for link in state(url)["links"]}
        return all(by_name.values()) and by_name

    return until(figures, 120)


@contextmanager
def demo_of(*words):
    line = [FRAMEMEND, "demo", "--no-browser", "--port", "0", *words]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield demo.stdout.readline().split()[-1]
        finally:
            demo.kill()


@contextmanager
def opened(url):
    """Yield the page in Chromium. It must log no error, and ask no other host for anything."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.set_default_timeout(60_000)
        complaints, requests = [], []
        page.on(
            "console", lambda message: message.type == "error" and complaints.append(message.text)
        )
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert complaints == []
        assert all(each.startswith((url, "data:")) for each in requests)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    clip = shutil.copy(locate("carphone"), tmp_path_factory.mktemp("demo") / NASTY)
    with demo_of("--set", f"source.path={clip}", "--set", "sender.packet_bytes=300") as url:
        yield url


@pytest.fixture
def bonded(tmp_path):
    (tmp_path / "three.toml").write_text(THREE_LINKS)
    with demo_of(tmp_path / "three.toml") as url:
        frames_pass(url, 40)
        yield url


@pytest.fixture
def url(running):
    calm = {"scheme": "auto", "channel.model": "bernoulli", "channel.loss": 0, "channel.paths": 1}
    ask(running + "api/controls", calm | {"channel.rate_kbps": None, "beside": "plain"})
    for action in ("resume", "mend-1"):
        ask(running + f"api/actions/{action}", {})
    frames_pass(running, 2)
    return running


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
@pytest.mark.slow
@pytest.mark.real_clock
def test_in_a_browser(url, tmp_path):
    from playwright.sync_api import expect

    with opened(url) as page:

        def pictures_change():
            before = page.evaluate("document.getElementById('picture-2').toDataURL()")
            until(
                lambda: page.evaluate("document.getElementById('picture-2').toDataURL()") != before
            )

        for _ in range(3):
            pictures_change()
        assert page.inner_text("#source") == NASTY
        assert measured_loss(url) == 0

        page.focus("#loss")
        page.keyboard.press("End")
        until(lambda: state(url)["controls"]["channel.loss"] == 0.5)
        assert 0.3 < measured_loss(url) < 0.7

        page.select_option("#model", "outage")
        page.fill("#outage", "20")
        until(lambda: state(url)["controls"]["channel.burst_ms"] == 20)
        expect(page.locator("#resent-1")).to_contain_text("resent", timeout=60_000)

        take = state(url)["take"]
        page.select_option("#model", "none")
        page.fill("#rate", "100")
        until(lambda: 0 < (state(url)["link"]["target_kbps"] or 0) < 110)
        expect(page.locator("#chart-rate")).to_contain_text("capacity: 100", timeout=60_000)
        expect(page.locator("#use")).to_contain_text("link capacity used", timeout=60_000)
        page.fill("#rate", "3050")
        until(lambda: (state(url)["link"]["target_kbps"] or 0) > 140)
        assert state(url)["take"] == take

        page.select_option("#scheme", "mdc-ecdh")
        page.check("#inspect")
        expect(page.locator("#chart-psnr")).to_contain_text("mdc-ecdh", timeout=60_000)
        assert state(url)["take"] == take + 1
        frames_pass(url, 10)
        pictures_change()

        page.select_option("#scheme", "auto")
        page.select_option("#beside", "repair")
        page.click("#networks button[value=outages]")
        until(lambda: state(url)["controls"]["channel.burst_ms"] == 50)
        for side, words in enumerate(["repaired by FEC", "resent in time"]):
            some = re.compile(rf" [1-9]\d* {words}")
            expect(page.locator(f"#strip-{side}")).to_have_attribute(
                "aria-label", some, timeout=60_000
            )

        def picture_is(width, name):
            expect(page.locator("#picture-2")).to_have_attribute("width", width, timeout=60_000)
            assert page.inner_text("#source") == name
            pictures_change()

        page.click("#networks button[value=clean]")
        page.click("#camera")
        picture_is("640", "Your camera")
        until(lambda: float(page.inner_text("#score-1").split()[-2]) > 35)
        page.click("#camera")
        picture_is("176", NASTY)
        page.set_input_files("#file", locate("bikes"))
        picture_is("640", "bikes.mp4")
        browser = page.context.new_cdp_session(page)
        files = [shutil.copy(locate("carphone"), tmp_path / NASTY).as_posix()]
        dragged = {"items": [], "files": files, "dragOperationsMask": 1}
        for step in ("dragEnter", "dragOver", "drop"):
            browser.send(
                "Input.dispatchDragEvent", {"type": step, "x": 50, "y": 50, "data": dragged}
            )
        picture_is("176", NASTY)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
@pytest.mark.slow
@pytest.mark.real_clock
def test_several_links_in_a_browser(bonded):
    from playwright.sync_api import expect

    def says(selector, text):
        expect(page.locator(selector)).to_have_text(text, timeout=60_000)

    def rates():
        return [link["controls"]["channel.rate_kbps"] for link in state(bonded)["links"]]

    near, rate = "[aria-label='Link near']", "label:has(#rate) output"
    with opened(bonded) as page:
        says(".link .name", ["near", "far-1", "far-2"])
        figures = re.compile(r"of 900 kbit/s\s+\d+ % of bytes, round trip \d+ ms")
        says(f"{near} .right span", figures)
        assert [page.input_value(pane) for pane in ("#beside", "#scheme")] == [
            "auto+window",
            "auto",
        ]

        page.click("#cut-near")
        says(".condition", ["cut", "up", "up"])
        says(f"{near} .right span", re.compile(r"\b\d % of bytes$"))
        newest = "c => [...c.getContext('2d').getImageData(c.width - 2, 0, 1, 1).data]"
        red, green, _, _ = page.locator(f"{near} .right canvas").evaluate(newest)
        assert red > 2 * green
        page.click("[aria-label='Restore link near']")
        says(".condition", ["up", "up", "up"])

        says(rate, "differs")
        page.click(f"{near} .name")
        says(rate, "900 kbit/s")
        assert page.input_value("#target") == "near"
        page.fill("#rate", "200")
        until(lambda: rates() == [200, 600, 500])
        page.click("#networks button[value=cellular]")
        says(rate, "from a trace")
        page.select_option("#target", "")
        page.fill("#rate", "400")
        until(lambda: rates() == [400, 400, 400])

        page.select_option("#beside", "auto+duplicate")
        says("#chart-psnr figcaption", re.compile(r"auto\+duplicate"))
        page.click("#networks button[value=bonded]")
        says(".link .name", ["lte1", "lte2", "sat"])
        page.select_option("#paths", "8")
        says(".link .right span", [re.compile("of bytes")] * 8)


@pytest.mark.real_clock
async def test_a_cut_moves_the_bytes_to_the_other_links_and_the_pictures_go_on(bonded):
    take = state(bonded)["take"]
    assert [link["capacity_kbps"] for link in links(bonded).values()] == [900, 600, 500]
    until(lambda: links(bonded)["near"]["share"] > 0.5)

    ask(bonded + "api/actions/cut-near", {})
    until(lambda: links(bonded)["near"]["share"] < 0.1)
    until(lambda: links(bonded)["far-1"]["kbps"] + links(bonded)["far-2"]["kbps"] > 200)
    assert [link["down"] for link in links(bonded).values()] == [True, False, False]
    assert state(bonded)["link"]["capacity_kbps"] == 1100
    frames_pass(bonded, 30)
    right = (await lanes_seen(bonded))[1]
    assert (right["psnr"] > 30, "x" in "".join(right["strip"][-20:])) == (True, False)

    ask(bonded + "api/controls", {"channel.rate_kbps": 700, "link": "far-2"})
    until(lambda: [link["capacity_kbps"] for link in links(bonded).values()] == [900, 600, 700])
    assert links(bonded)["near"]["down"]
    ask(bonded + "api/actions/mend-near", {})
    until(lambda: links(bonded)["near"]["share"] > 0.3)
    assert state(bonded)["take"] == take


@pytest.mark.real_clock
def test_it_starts_with_a_scheduler_that_not_every_scheme_can_take():
    sets = ("source.path=carphone", "channel.paths=2", "scheme=auto", "sender.scheduler=window")
    with demo_of(*(f"--set={each}" for each in sets)) as url:
        frames_pass(url, 5)
        assert [state(url)["controls"][key] for key in ("beside", "scheme")] == [
            "auto",
            "auto+window",
        ]


async def lanes_seen(url):
    async with aiohttp.ClientSession() as session, session.ws_connect(url + "live") as socket:
        await socket.send_str("")
        data = await socket.receive_bytes()
    return json.loads(data[4 : 4 + int.from_bytes(data[:4])])["lanes"]


@pytest.mark.real_clock
async def test_the_strip_shows_a_cut_path_as_lost_packets(url):
    frames_pass(url, 10)
    assert set("".join((await lanes_seen(url))[0]["strip"][-5:])) <= {"d", "l"}
    ask(url + "api/actions/cut-1", {})
    frames_pass(url, 40)
    assert set("".join((await lanes_seen(url))[0]["strip"][-5:])) == {"x"}


async def test_what_is_no_clip_and_no_camera_is_refused(running, tmp_path):
    before = state(running)
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{locate('bikes')}\n#EXT-X-ENDLIST\n"
    for body in (b"", b"words", playlist.encode()):
        status, answer = ask(running + "api/clip?name=a.m3u8", body)
        assert (status, "a.m3u8: is not a video" in answer) == (400, True)
    assert "200 MB" in ask(running + "api/clip", b"", **{"Content-Length": "200000001"})[1]
    assert ask(running + "api/networks/..%2Fmarked", {})[0] == 400
    async with aiohttp.ClientSession() as session, session.ws_connect(running + "camera") as socket:
        await socket.send_bytes(b"no picture")
        assert "JPEG" in await socket.receive_str()
    assert [state(running)[key] for key in ("take", "source")] == [before["take"], NASTY]


@pytest.mark.real_clock
def test_pause_stops_the_packets_and_a_step_is_one_frame(url):
    def settled():
        seen = []

        def is_still():
            now = state(url)
            seen.append((now["frame"], now["routers"]["lanes"][0]["received"]))
            return len(seen) > 30 and len(set(seen[-30:])) == 1

        until(is_still)
        return seen[-1]

    ask(url + "api/actions/pause", {})
    frame, packets = settled()
    ask(url + "api/actions/step", {})
    until(lambda: state(url)["frame"] > frame)
    next_frame, more_packets = settled()
    assert (next_frame, more_packets > packets) == (frame + 1, True)


@pytest.mark.slow
@pytest.mark.real_clock
def test_cuts_bursts_and_a_slow_link_reach_the_router(url):
    def dropped(cause):
        return sum(
            until(lambda: state(url)["routers"])["lanes"][0]["dropped"].get(cause, {}).values()
        )

    before = dropped("loss")
    ask(url + "api/actions/burst", {})
    until(lambda: dropped("loss") > before)
    assert ask(url + "api/actions/cut-2", {})[0] == 400
    ask(url + "api/controls", {"channel.paths": 2, "scheme": "mdc-amhc"})
    ask(url + "api/actions/cut-2", {})
    assert measured_loss(url, lane=0) == 0
    assert 0.3 < measured_loss(url, lane=1) < 0.7
    ask(url + "api/controls", {"channel.rate_kbps": 50})
    assert until(lambda: state(url)["routers"]["lanes"][0]["depths"].get("3", 0) > 3)


@pytest.mark.real_clock
async def test_a_tab_that_stops_reading_holds_nothing_up(url):
    async with aiohttp.ClientSession() as session, session.ws_connect(url + "live") as socket:
        await socket.send_str("")
        await socket.receive_bytes()
        await socket.receive_json()
        frames_pass(url, 30)
        newest = state(url)["frame"]
        await socket.send_str("")
        data = await socket.receive_bytes()
    assert json.loads(data[4 : 4 + int.from_bytes(data[:4])])["frame"] >= newest


def test_the_saved_scenario_holds_the_controls(url, tmp_path):
    ask(url + "api/controls", {"channel.loss": "7%", "scheme": "fec"})
    (tmp_path / "a.toml").write_text(ask(url + "scenario.toml")[1])
    saved = scenarios.load(tmp_path / "a.toml")
    assert (saved.scheme, saved.channel.loss, saved.source.path.endswith(NASTY)) == (
        "fec",
        0.07,
        True,
    )


def test_the_saved_scenario_repeats_the_links_and_the_scheduler(url, tmp_path):
    ask(url + "api/controls", {"channel.paths": 3, "scheme": "auto+duplicate"})
    ask(url + "api/controls", {"channel.loss": "7%", "link": "2"})
    (tmp_path / "a.toml").write_text(ask(url + "scenario.toml")[1])
    saved = scenarios.load(tmp_path / "a.toml")
    assert [link.scenario.channel.loss for link in links_of(saved)] == [0, 0.07, 0]
    assert (saved.scheme, saved.sender.scheduler) == ("auto", "duplicate")


@pytest.mark.parametrize(
    "values",
    [
        {"channel.loss": 2},
        {"channel.model": "gilbert", "channel.loss": 0.8, "channel.burst": 1},
        {"source.path": "bikes"},
        {"channel.pattern": "a.txt"},
        {"channel.model": "a.py:model"},
        {"channel.loss": {"x": 1}},
        {"scheme": ["plain"]},
        {"beside": "srt"},
        {"beside": None},
        {"scheme": "auto+a.py:pick"},
        {"sender.scheduler": "window"},
        {"channel.paths": 9},
        {"channel.loss": 0.1, "link": "nowhere"},
        {"channel.loss": 0.1, "link": ["1"]},
        [1],
    ],
)
def test_wrong_controls_and_file_names_are_refused(running, values):
    before = state(running)["controls"]
    status, answer = ask(running + "api/controls", values)
    assert (status, "error" in json.loads(answer), state(running)["controls"]) == (
        400,
        True,
        before,
    )


@pytest.mark.parametrize(
    "path", ["actions/cut-x", "actions/cut-", "actions/burst?link=x", "networks/clean?link=x"]
)
def test_a_link_that_is_not_there_is_refused(running, path):
    status, answer = ask(running + f"api/{path}", {})
    assert (status, "there is no link called" in answer) == (400, True)


@pytest.mark.parametrize(
    "headers", [{"Origin": "http://elsewhere.example"}, {"Host": "elsewhere.example"}]
)
def test_other_origins_and_host_names_are_refused(running, headers):
    assert ask(running + "api/actions/pause", {}, **headers)[0] == 403
    assert ask(running + "api/clip", b"a clip", **headers)[0] == 403
    assert [ask(running + name, **headers)[0] for name in ("live", "camera")] == [403, 403]


@needs_proc
def test_beyond_loopback_it_needs_a_flag_and_a_token_and_ctrl_c_ends_all(start):
    assert "--allow-remote" in command("demo", "--host", "0.0.0.0").stderr
    demo = start(
        "demo", "--no-browser", "--port", 0, "--allow-remote", "--set", "source.path=carphone"
    )
    base, _, token = demo.stdout.readline().split()[-1].partition("?")
    assert [ask(base + "api/state?" + query)[0] for query in ("", "token=x", token)] == [
        403,
        403,
        200,
    ]
    children = children_of(demo.pid)
    demo.send_signal(signal.SIGINT)
    assert (len(children), demo.wait(30), any(map(alive, children))) == (3, 0, False)


OWN_SCHEME = """
source.path = "carphone"
sender.packet_bytes = 300
channel.loss = 0.2
[schemes."White <i>"]
receiver.conceal = "parts.py:fill(level=255)"
[schemes.Broken]
receiver.conceal = "parts.py:fill(level='x')"
"""


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_pane_shows_a_users_scheme_and_the_play_out_delay_has_a_control(tmp_path):
    from playwright.sync_api import expect

    code = "def fill(plane, lost, previous, level):\n    return plane * 0 + level\n"
    (tmp_path / "parts.py").write_text(code)
    (tmp_path / "own.toml").write_text(OWN_SCHEME)

    def is_far_worse_on_the_right():
        texts = (page.text_content(f"#score-{side}") for side in (0, 1))
        scores = [float(found) for text in texts for found in re.findall(r"([\d.]+) dB", text)]
        return len(scores) == 2 and scores[1] < scores[0] - 8

    with demo_of(tmp_path / "own.toml", "--schemes", "white <i>") as url, opened(url) as page:
        expect(page.locator("#scheme")).to_have_value("White <i>")
        until(is_far_worse_on_the_right, 120)
        take = state(url)["take"]
        page.fill("#playout", "600")
        until(lambda: state(url)["take"] > take)
        expect(page.locator("label:has(#playout) output")).to_have_text("600 ms")
        saved = tomllib.loads(ask(url + "scenario.toml")[1])["receiver"]
        assert saved == {"delay_ms": 600, "conceal": f"{tmp_path}/parts.py:fill(level=255)"}
        frames_pass(url, 60)
        page.select_option("#beside", "Broken")
        expect(page.locator("#status")).to_contain_text("parts.py, line 2", timeout=60_000)
        page.select_option("#beside", "copy")
        frames_pass(url, 10)
