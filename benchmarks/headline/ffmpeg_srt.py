"""FFmpeg over SRT as it is deployed: x264 or x265 at a constant rate, in MPEG-TS, with FFmpeg at
both ends. It is tuned for PSNR, and has the presets that our sender has at 360p."""

from .cells import Keys

_FPS = 30
_TS_SHARE = 0.06  # that the headers of MPEG-TS, SRT, UDP and IP add to every byte
_TS_KBPS = 45  # of its tables, and of each frame's headers and padding
_SETTLE_S = 5  # for the first pictures to pass through both programs

_X264 = "-c:v libx264 -preset fast -threads 1 -g {gop}"
_X265 = (
    "-c:v libx265 -preset veryfast -tune psnr -x265-params frame-threads=1:open-gop=0:keyint={gop}"
)
_WITH_LOOKAHEAD = {
    "h264": _X264 + " -tune psnr -rc-lookahead {frames}",
    "h265": _X265 + ":rc-lookahead={frames}",
}
_WITHOUT_LOOKAHEAD = {
    "h264": _X264 + " -tune psnr,zerolatency",
    "h265": _X265 + ":rc-lookahead=0:bframes=0:b-adapt=0:cutree=0:scenecut=0",
}
_SEND = (
    "ffmpeg -loglevel error -analyzeduration 0 -probesize 32 -i {{clip}} {encoder} "
    "-b:v {kbps}k -maxrate {kbps}k -bufsize {buffer}k "
    "-f mpegts -pat_period 0.5 -flush_packets 1 "
    "srt://{{host}}:{{send_port}}?mode=caller&pkt_size=1316&latency={latency_us}"
)
# It repeats a picture for each that is missing, so its file keeps the clip's time.
_RECEIVE = (
    "ffmpeg -loglevel error -analyzeduration 100000 -dts_delta_threshold 1000 -threads 1 "
    "-i srt://{{host}}:{{receive_port}}?mode=listener&latency={latency_us} "
    "-vsync cfr -r {{fps}} -threads 1 -flush_packets 1 {{output}}"
)


def keys_of(setting: Keys) -> Keys:
    """Return a scenario's keys for a setting. Its `rival.kbps` is the wire rate with no loss."""
    codec, frames = setting["sender.codec"], round(setting["sender.lookahead_ms"] * _FPS / 1000)
    encoder = (_WITH_LOOKAHEAD if frames else _WITHOUT_LOOKAHEAD)[codec]
    kbps = round((setting["rival.kbps"] - _TS_KBPS) / (1 + _TS_SHARE))
    values = {
        "encoder": encoder.format(gop=setting["rival.gop"], frames=frames),
        "kbps": kbps,
        "buffer": 2 * kbps,
        "latency_us": setting["latency_ms"] * 1000,
    }
    return {
        "scheme": "program",
        "rival.send": _SEND.format(**values).split(),
        "rival.receive": _RECEIVE.format(**values).split(),
        "rival.version": ["ffmpeg", "-version"],
        "rival.kbps": kbps,
        "rival.settle_s": _SETTLE_S,
    }
