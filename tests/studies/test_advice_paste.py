"""The lines that an advice offers, each run by a shell in the program that it names."""

import os
import re
import select
import shutil
import signal
import socket
import struct
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import av
import numpy as np
import pytest

from framemend import scenarios
from framemend.common.scenario_files.inputs import Namer
from framemend.studies.advice import findings, paste
from support import command, free_ports, report_in, sets

FEC = "payloadsize=600&packetfilter=fec,cols:3,rows:3,arq:never"
KEYS = {"source.path": "carphone", "sender.wire_kbps": 400, "receiver.delay_ms": 315}
KEYS |= {"rival.kbps": 300, "rival.gop": 20, "channel.delay_ms": 35}
LOOPBACK, CLIP_S = "127.0.0.1", 5


def scenario_for(scheme, options=None):
    return scenarios.load(None, KEYS | {"scheme": scheme, "rival.options": options})


def test_the_users_own_options_are_in_no_line_and_chosen_ones_stay_in_the_file(tmp_path):
    scenario = scenario_for("srt", "passphrase=open-sesame-123")
    offered = [line.command for line in paste.lines(scenario, 30, typed=True)]
    offered += [
        paste.url_options(scenario, typed=True),
        findings.as_toml(scenario, "", [], Namer(Path(), {})),
    ]
    assert "sesame" not in " ".join(offered)

    file = tmp_path / "advised.toml"
    file.write_text(
        findings.as_toml(scenario_for("srt", FEC), "", ["rival.options"], Namer(Path(), {}))
    )
    assert scenarios.load(file).rival.options == FEC


class Session:
    """Runs pasted lines, with a tap on the link between their two ends."""

    def __init__(self, folder, stack, own_options, output):
        self._output = output
        self.folder, self._stack, self._own_options = folder, stack, own_options
        self.there, self.back = [], []  # datagrams
        self._listen, self._feed, self._play = free_ports(3)
        self._tap = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._tap.bind((LOOPBACK, 0))
        self._caller = None

    def start(self, line):
        port = self._tap.getsockname()[1] if line.end == "sender" else self._listen
        words = {"HOST": LOOPBACK, "0.0.0.0": LOOPBACK, ":9000": f":{port}"}
        words |= {":5000": f":{self._feed}", ":5002": f":{self._play}"}
        words |= {"INPUT": "in.mkv", "OUTPUT": self._output, "OPTIONS": self._own_options}
        text = re.sub("|".join(map(re.escape, words)), lambda found: words[found[0]], line.command)
        log = self._stack.enter_context((self.folder / f"{line.program}-{line.end}.log").open("w"))
        how = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, "cwd": self.folder}
        verbose = os.environ | {"FFREPORT": f"file={line.program}-{line.end}.report:level=40"}
        process = subprocess.Popen(f"exec {text}", shell=True, env=verbose, **how)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def relay(self, seconds, until=lambda: False):
        end, receiver = time.monotonic() + seconds, (LOOPBACK, self._listen)
        while time.monotonic() < end and not until():
            if select.select([self._tap], [], [], 0.05)[0]:
                datagram, source = self._tap.recvfrom(65536)
                if source == receiver:
                    self.back.append(datagram)
                    self._tap.sendto(datagram, self._caller)
                else:
                    self._caller = source
                    self.there.append(datagram)
                    self._tap.sendto(datagram, receiver)

    def log_of(self, line):
        return "".join(
            each.read_text() for each in self.folder.glob(f"{line.program}-{line.end}.*")
        )


def stream(folder, lines, own_options="", output="out.ts"):
    """Send a clip by these lines, check what came out, and return the session."""
    for line in lines:
        if not shutil.which(line.program):
            pytest.skip(f"{line.program} is not installed")
    clip = f"testsrc2=size=176x144:rate=30:duration={CLIP_S},noise=alls=20:allf=t"
    making = ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", clip, "-c:v", "ffv1", "in.mkv"]
    subprocess.run(making, cwd=folder, check=True)
    *others, encoder = sorted(lines, key=lambda line: (line.end, line.program == "ffmpeg"))
    with ExitStack() as stack:
        session = Session(folder, stack, own_options, output)
        running = [session.start(line) for line in others]
        session.relay(2)
        sender = session.start(encoder)
        session.relay(60, until=lambda: sender.poll() is not None)
        assert sender.poll() == 0, session.log_of(encoder)
        session.relay(1.5)
        for process in running:
            for _ in range(2):  # FFmpeg leaves a read only at the second
                process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
    return session


def check_pictures(folder):
    with av.open(str(folder / "out.ts")) as container:
        keys = [frame.key_frame for frame in container.decode(video=0)]
    assert len(keys) > 0.6 * 30 * CLIP_S
    assert set(np.diff(np.flatnonzero(keys))) == {KEYS["rival.gop"]}


def through(lines, program):
    """Return FFmpeg's lines alone, or the tools' with FFmpeg's lines for local UDP around them."""
    if program == "ffmpeg":
        return [line for line in lines if line.program == "ffmpeg"]
    local = paste.lines(scenario_for("srt", "ipttl=64"), 30, typed=True)
    tools = [line for line in lines if line.program != "ffmpeg"]
    return tools + through(local, "ffmpeg")


def srt_latencies_ms(datagrams):
    """Read the delays of the handshake's first extension (draft-sharabayko-srt, 3.2.1.1)."""
    handshakes = (each for each in datagrams if each[:2] == b"\x80\x00" and len(each) >= 80)
    return {ms for each in handshakes for ms in struct.unpack_from("!HH", each, 76)} - {0}


def srt_data(datagrams):
    """Return the payloads of the media packets, and those of FEC, whose message number is 0."""
    media, fec = [], []
    for each in datagrams:
        if each[0] < 0x80:
            (media if int.from_bytes(each[4:8]) & 0x3FFFFFF else fec).append(each[16:])
    return media, fec


def kbps(payloads):
    return sum(len(each) + 28 for each in payloads) * 8 / 1000 / CLIP_S


@pytest.mark.slow
@pytest.mark.parametrize("program", ["ffmpeg", "tools"])
def test_srts_lines_set_the_latency_the_rate_and_the_key_frames(tmp_path, program):
    session = stream(tmp_path, through(paste.lines(scenario_for("srt"), 30, typed=False), program))
    check_pictures(tmp_path)
    assert srt_latencies_ms(session.there) == srt_latencies_ms(session.back) == {315}
    media, fec = srt_data(session.there)
    assert not fec
    assert kbps(media) == pytest.approx(KEYS["rival.kbps"], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("codec", "decoder", "output"),
    [("h264", "h264", "out.ts"), ("h265", "hevc", "out.ts"), ("av1", "av1", "out.mkv")],
)
def test_with_a_look_ahead_ffmpeg_codes_b_frames_and_srt_gets_the_rest(
    tmp_path, codec, decoder, output
):
    keys = {"scheme": "srt", "sender.codec": codec, "rival.gop": 64}
    keys |= {"receiver.delay_ms": 1000, "sender.lookahead_ms": 533.4}
    lines = through(paste.lines(scenarios.load(None, KEYS | keys), 30, typed=False), "ffmpeg")
    session = stream(tmp_path, lines, output=output)
    assert srt_latencies_ms(session.there) == srt_latencies_ms(session.back) == {467}
    assert kbps(srt_data(session.there)[0]) == pytest.approx(KEYS["rival.kbps"], rel=0.3)
    with av.open(str(tmp_path / output)) as container:
        assert container.streams.video[0].codec_context.codec.canonical_name == decoder
        kinds = [frame.pict_type for frame in container.decode(video=0)]
    assert len(kinds) > 0.6 * 30 * CLIP_S
    assert codec == "av1" or av.video.frame.PictureType.B in kinds


@pytest.mark.slow
@pytest.mark.parametrize("typed", [False, True])
def test_srts_lines_with_fec_send_it_in_packets_of_the_advised_size(tmp_path, typed):
    session = stream(tmp_path, paste.lines(scenario_for("srt", FEC), 30, typed=typed), FEC)
    check_pictures(tmp_path)
    assert srt_latencies_ms(session.there) == {315}
    media, fec = srt_data(session.there)
    assert {len(each) for each in fec} == {600 + 4}
    assert len(fec) / len(media) == pytest.approx(1 / 3 + 1 / 3, abs=0.03)
    assert kbps(media) == pytest.approx(KEYS["rival.kbps"], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("program", ["ffmpeg", "tools"])
@pytest.mark.parametrize(("options", "buffer_ms"), [(None, 315), ("buffer=120", 120)])
def test_rists_lines_set_the_buffer_and_the_round_trip(tmp_path, program, options, buffer_ms):
    lines = through(paste.lines(scenario_for("rist", options), 30, typed=False), program)
    session = stream(tmp_path, lines)
    check_pictures(tmp_path)
    told = (
        f"bufmin={buffer_ms} bufmax={buffer_ms} reorder=1 rttmin=70 rttmax=70 congestion_control=0"
    )
    sender, receiver = (line for line in lines if "rist://" in line.command)
    assert told in session.log_of(receiver)
    assert f"buffer size to {buffer_ms + 2 * 70}ms" in session.log_of(sender), (
        "with two round trips"
    )


@pytest.mark.slow
@pytest.mark.real_clock
def test_an_advice_for_srt_has_key_frames_prints_its_lines_and_runs(tmp_path):
    if not shutil.which("srt-live-transmit"):
        pytest.skip("srt-live-transmit is not installed")
    keys = {"source.path": "carphone", "source.frames": 20, "source.size": "96x80"}
    keys |= {"sender.wire_kbps": 200, "rival.settle_s": 0.3, "channel.delay_ms": 10}
    goal = ["--at-least", "psnr_y_mean=30", "--seeds", 3, "--jobs", 3, "--schemes", "srt"]
    done = command("advise", *sets(keys), *goal, "--out", tmp_path / "advice", timeout=170)
    assert done.returncode == 0, done.stderr
    advice = report_in(tmp_path / "advice")["advice"]["srt"]
    assert 0 < advice["settings"]["rival.gop"] <= 60
    assert [line["command"] in done.stdout for line in advice["commands"]] == [True] * 4
    ran = command("run", tmp_path / "advice/advised.toml", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
