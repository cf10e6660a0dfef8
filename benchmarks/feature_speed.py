"""What each feature costs beyond its codec, and how commands grow with a clip's length.
`speed.py` runs these. Times are CPU times."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import psutil

from bare_codec import FPS, bare_pyav_s, decoding_s, own_encoder_s
from commands import Cost, Line, cost, framemend, sets
from framemend import scenarios
from looped import CIF, FFMPEG, X264, looped

Keys = dict[str, Any]

_SECONDS = 10
_COMPARED_S, _SEEDS = 4, 4
_TARGET = 2  # times the codec, without a command's start-up
_LINK = {"channel.loss": "2%", "channel.delay_ms": 30}
_CONCEALER = Path(__file__).resolve().parent.parent / "examples" / "my_parts.py"


def features(clip: str, size: str, kbps: int) -> Iterator[Line]:
    """Yield each feature's time as a command and in a running Python, against the bare codec."""
    with looped(clip, _SECONDS, size) as source:
        own = source.with_name("own.mp4")
        cost(*FFMPEG, "-i", source, *X264, "-b:v", f"{kbps}k", "-g", str(2 * FPS), own)
        coded = _LINK | {"scheme": "auto", "source.path": str(source), "sender.wire_kbps": kbps}
        unhurried = coded | {"receiver.delay_ms": 2000}
        links = {f"links.{name}.rate_kbps": kbps // 2 for name in ("a", "b", "c")}
        passed = {"scheme": "auto", "source.path": str(own), "sender.codec": "passthrough"}
        concealed = {"scheme": "plain", "receiver.conceal": f"{_CONCEALER}:inpaint"}
        cases = {
            "three links": coded | links | {"receiver.delay_ms": 500},
            "H.264 with look-ahead": unhurried,
            "H.265 with look-ahead": unhurried | {"sender.codec": "h265"},
            "AV1 with look-ahead": unhurried | {"sender.codec": "av1"},
            "passthrough": _LINK | passed | {"receiver.delay_ms": 1000},
            "a user's concealer": coded | concealed,
        }
        for name, keys in cases.items():
            yield _run(f"{name}, {size}", keys)
        yield _comparison(f"the default compare, offline, {size}", source)


def _run(what: str, keys: Keys) -> Line:
    scenario = scenarios.load(None, keys)
    call = partial(scenarios.run, scenario, offline=True, video=False)
    peer_s = _codec_s(scenario, call())  # which also loads all that the timed call needs
    command = framemend("run", "--offline", "--no-video", *sets(keys))
    return _line(what, command, _cpu_s(call), peer_s)


def _comparison(what: str, source: Path) -> Line:
    """The peer codes the clip once for each scheme and seed. The seeds are fixed, as their usual
    number depends on the time that they take."""
    keys = {"source.path": str(source), "source.seconds": _COMPARED_S}
    scenario, results = scenarios.load("outages", keys), list[scenarios.Comparison]()
    call = partial(scenarios.compare, scenario, seeds=_SEEDS, offline=True, video=False)
    call_s = _cpu_s(lambda: results.append(call()))
    peer_s = len(results[0].rows) * _codec_s(scenario, results[0]["plain"])
    words = "outages", "--offline", "--no-video", "--seeds", str(_SEEDS), *sets(keys)
    return _line(what, framemend("compare", *words), call_s, peer_s)


def _codec_s(scenario: scenarios.Scenario, result: scenarios.Result) -> float:
    """Return the time of the bare codec's part in that run. For passthrough it decodes twice, since
    a score needs the loss-free pictures too."""
    source, encoder = Path(scenario.source.path), result.report["encoder"]
    if scenario.sender.codec == "passthrough":
        return 2 * decoding_s(source)
    if encoder["lookahead_frames"]:
        return own_encoder_s(scenario, mean(row["qp"] for row in result.frames if row["qp"]))
    frames = result.report["frames"]
    kbps = result.report["bytes"]["forward"]["media"] / 125 / (frames / FPS) * 0.95
    return bare_pyav_s(source, frames, f"bitrate={kbps:.0f}", "infinite", encoder["preset"])


def _cpu_s(call: Callable[[], object]) -> float:
    """Return the CPU time of a call, with that of the workers which it starts or reuses."""

    def so_far() -> float:
        processes = psutil.Process(), *psutil.Process().children(recursive=True)
        return sum(sum(each.cpu_times()[:4]) for each in processes)

    before = so_far()
    call()
    return so_far() - before


def _line(what: str, command: Cost, call_s: float, peer_s: float) -> Line:
    ratios = f"{command.cpu_s / peer_s:.2f}x as a command, {call_s / peer_s:.2f}x in Python"
    return what, f"{ratios} (the codec takes {peer_s:.1f} s)", call_s <= _TARGET * peer_s


def growth(clip: str) -> Iterator[Line]:
    """Yield how the time and the peak memory of each command grow at ten times the length."""
    short, long = (_at_length(clip, seconds) for seconds in (_SECONDS, 10 * _SECONDS))
    for name in short:
        times, memory = (
            long[name].cpu_s / short[name].cpu_s,
            long[name].peak_mb / short[name].peak_mb,
        )
        figure = f"{times:.1f}x the time, {memory:.2f}x the memory ({long[name].peak_mb:.0f} MB)"
        yield f"{name}, on a clip 10 times as long", figure, times <= 11 and memory <= 1.2


def _at_length(clip: str, seconds: int) -> dict[str, Cost]:
    with looped(clip, seconds, CIF) as source:
        keys, out = sets(_LINK | {"source.path": source}), source.with_name("run")
        keys += sets({"sender.preset": "veryfast"})  # the default at this size takes much longer
        run = "run", "--offline", *keys, "--set", "scheme=auto"
        links = sets({f"links.{name}.rate_kbps": 400 for name in ("a", "b", "c")})
        av1 = sets({"sender.codec": "av1", "receiver.delay_ms": 2000})
        two_by_two = "--schemes", "plain,auto", "--seeds", "2"
        received = source.with_name("received.mp4")
        cost(*FFMPEG, "-i", source, *X264, "-b:v", "400k", received)
        return {
            "run": framemend(*run, "--pcap", "--out", out),
            "run on three links": framemend(*run, *links),
            "run in AV1": framemend(*run, *av1),
            "run with passthrough": framemend(*run, "--set", "sender.codec=passthrough"),
            "score": framemend("score", received, source),
            "receive --pcap": framemend("receive", "--pcap", out / "capture.pcap"),
            "compare": framemend("compare", "--offline", *two_by_two, *keys),
        }
