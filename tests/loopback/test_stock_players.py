"""Our streams of whole frames in the real FFmpeg, GStreamer and tshark."""

import shutil
import subprocess
from itertools import islice, pairwise

import av
import pytest

from framemend.sender.source.samples import locate
from support import (
    LOOKING_AHEAD,
    SMALL,
    WHOLE_FRAMES,
    command,
    flat,
    frame_bytes,
    free_ports,
    read_video,
    sets,
    trial,
    until,
    write_video,
)

pytestmark = [pytest.mark.slow, pytest.mark.real_clock]
SENT, PLAYED = 75, 45  # frames
INTERVAL_S = 1001 / 30_000


def tool(*words):
    if not shutil.which(words[0]):
        pytest.skip(f"needs {words[0]} on the PATH")
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ffmpeg(sdp, _name):
    video = sdp.with_name("played.nut")
    reading = ["-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-threads", 1]
    writing = ["-fps_mode", "passthrough", "-enc_time_base", "1/90000", "-c:v", "rawvideo"]
    quick = ["-nostdin", "-v", "error", "-copyts", "-analyzeduration", 200_000]
    tool("ffmpeg", *quick, *reading, "-i", sdp, "-frames:v", PLAYED, *writing, video)
    return read_video(video)


def pyav(sdp, _name):
    """Its FFmpeg is 8 or later, and so reads AV1 from RTP."""
    options = {"protocol_whitelist": "file,udp,rtp", "localaddr": "127.0.0.1"}
    with av.open(str(sdp), options=options | {"analyzeduration": "200000"}, timeout=30) as stream:
        return list(islice(stream.decode(video=0), PLAYED))


def codec_of(name):
    return "h265" if "h265" in name else "h264"


def gstreamer(sdp, name):
    """It steers its clock by the packets that come earliest, and so gradually gains the length of a
    run of B-frames."""
    return through_gstreamer(f"filesrc location={sdp} ! sdpdemux", sdp, codec_of(name))


def gstreamer_by_timestamps(sdp, name):
    port, codec = sdp.read_text().split("m=video ")[1].split()[0], codec_of(name)
    caps = f"application/x-rtp,media=video,clock-rate=90000,encoding-name={codec.upper()}"
    source = f"udpsrc address=127.0.0.1 port={port} caps={caps} ! rtpjitterbuffer mode=none"
    return through_gstreamer(source, sdp, codec)


def through_gstreamer(source, sdp, codec):
    video = sdp.with_name("played.mkv")
    if not tool("gst-inspect-1.0").count(f"avdec_{codec}:"):
        pytest.skip("needs GStreamer's libav plugin")
    pipeline = (
        f"{source} ! rtp{codec}depay ! avdec_{codec} max-threads=1 ! "
        f"identity eos-after={PLAYED + 1} ! matroskamux ! filesink location={video}"
    )
    tool("gst-launch-1.0", "-q", *pipeline.split())
    return read_video(video)[:PLAYED]


def played(tmp_path, start, player, name, values):
    port, sdp = next(port for port in free_ports(20) if port % 2 == 0), tmp_path / "stream.sdp"
    sender = start("send", "--to", port, "--sdp", sdp, *sets(values))
    until(lambda: sender.poll() is not None or (sdp.exists() and sdp.read_text()))
    assert sender.returncode is None, sender.stderr.read()
    frames = player(sdp, name)
    assert sender.wait(60) == 0
    return frames


@pytest.mark.parametrize(
    ("player", "name", "scheme"),
    [
        (ffmpeg, "b-frames", "plain"),
        (ffmpeg, "h265", "repair"),
        (ffmpeg, "h265 at once", "plain"),
        (pyav, "av1", "repair"),
        (pyav, "av1 at once", "plain"),
        (gstreamer, "b-frames", "plain"),
        (gstreamer, "h265", "plain"),
        (gstreamer_by_timestamps, "b-frames", "plain"),
        (gstreamer_by_timestamps, "h265", "plain"),
    ],
)
def test_a_stock_player_shows_our_receivers_pictures_at_their_times(
    tmp_path, start, player, name, scheme
):
    values = WHOLE_FRAMES[name] | {"scheme": scheme, "sender.gop": 30, "source.frames": SENT}
    values |= {"parity.share": 0.3, "sender.packet_bytes": 400}
    expected = [flat(picture) for picture in trial(**values).without_loss()]
    frames = played(tmp_path, start, player, name, SMALL | values)
    assert [frame_bytes(frame) for frame in frames] == expected[:PLAYED]
    # FFmpeg gives the first picture no time.
    times = [(frame.time - frames[1].time) / INTERVAL_S for frame in frames[1:]]
    assert times == pytest.approx(range(PLAYED - 1), abs=4 if player is gstreamer else 0.05)
    assert all(earlier < later for earlier, later in pairwise(times))


@pytest.mark.parametrize(("encoder", "player"), [("libx265", ffmpeg), ("libsvtav1", pyav)])
def test_a_stock_player_shows_a_file_that_auto_passes_through(tmp_path, start, encoder, player):
    arrays = [each.to_ndarray(format="rgb24") for each in read_video(locate("carphone"))[:SENT]]
    clip = write_video(tmp_path / "clip.mp4", arrays, codec=encoder, options={"g": "30"})
    values = {"scheme": "auto", "sender.codec": "passthrough", "source.path": clip}
    frames = played(tmp_path, start, player, encoder, values | {"receiver.delay_ms": 1000})
    assert [*map(frame_bytes, frames)] == [*map(frame_bytes, read_video(clip)[:PLAYED])]


@pytest.mark.parametrize("name", LOOKING_AHEAD)
def test_tshark_finds_nothing_malformed(tmp_path, name):
    """In AV1, tshark reads no further than RTP's header."""
    values = WHOLE_FRAMES[name] | {"scheme": "plain", "sender.packet_bytes": 400}
    words = ["--offline", "--pcap", "--out", tmp_path / "out", *sets(SMALL | values)]
    assert command("run", *words).returncode == 0
    (capture,) = (tmp_path / "out").rglob("*.pcap")
    tshark = ["tshark", "-n", "-r", capture, "-d", "udp.port==1-65535,rtp"]
    if codec := {"b-frames": "h264", "h265": "h265"}.get(name):
        tshark += ["-d", f"rtp.pt==96,{codec}"]
    assert tool(*tshark, "-Y", "_ws.malformed || _ws.expert.severity == error") == ""
    assert len(tool(*tshark, "-Y", f"{codec or 'rtp'} && rtp.marker == 1").splitlines()) == 40
