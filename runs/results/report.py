"""A run's report and its per-frame rows. `fields.py` describes every field."""

import platform
from collections.abc import Callable
from functools import cache
from importlib import metadata
from statistics import mean
from typing import Any

import av

from ... import traces
from ...common.picture import VideoFormat
from ...common.scenario_files.formats import FORMAT, as_stored
from ...common.settings.encoding import encoding_of
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...common.video_codecs import SENT_CODECS
from ...receiver.decoding.parts import with_concealer_used
from ...reports import fields
from ...router.counts import RouterCounts
from ...scoring import scores, vmaf
from ...scoring.freezes import freezes
from ...sender.source import Source
from ...sender.stream import Stream
from ..drive.measured import Measured
from ..outcome import Result
from . import doubts, link, links, watermark
from .source import figures as source_figures

COLUMNS = tuple(fields.FRAME)
_ACCOUNTS = ("sent", "delivered", "dropped_loss", "dropped_queue", "dropped_host")
_REPAIRS = ("repaired_by_fec", "repaired_by_retransmission", "repaired_late", "never_repaired")
_FIGURES = (
    *("driver", "stopped", "damaged_frames", "late_frames", "wire_bytes", "wire_kbps", "freezes"),
    *("frozen_s", "first_frame", "channel", "mark", "parity_bytes", "auto", "bytes"),
    *(
        "round_trip_ms",
        "key_frames_requested",
        "seeds",
        "rival",
        "alignment",
        "third_party",
        "target_kbps",
        "cpu_s",
        "part_ms",
        "live_source",
        "encoder",
        "source",
        "gop_trial",
        "links",
        "together_in",
        "host_fell_behind",
        *link.FIGURES,
    ),
)
_OWN_ENCODER = ("webrtc", "program")
_TOLD_ELSEWHERE = ("warnings", "host_fell_behind")  # of a rival's figures
# The share of frames, or of packets, that the host may harm before a run says more of it than of
# the scheme. A calm host hiccups less, and each such frame costs a mean about 0.04 dB.
_HOST_SHARE = 0.02
_LIBRARIES = ("framemend", "av", "numpy", "numba", "opencv-python-headless", "pillow", "scipy")


def build(
    scenario: Scenario,
    measured: Measured,
    source: Source | None,
    *,
    offline: bool,
    stream: Stream | None = None,
    stopped: str | None = None,
    with_vmaf: bool = False,
    scorer: scores.Scorer | None = None,
    on_progress: Callable[[int], None] = lambda done: None,
) -> Result:
    """Score a run, and return its report and rows.

    Whatever needs the source or the stream is None without it, as at a lone receiver. A `scorer`
    has had the pictures already.
    """
    rows = _rows(measured)
    if source and not scorer:
        scorer = scores.scored(source, measured.pictures(), on_progress)
    for row, scored in zip(rows, scorer.rows if scorer else (), strict=False):
        row.update(scored)
    if source and with_vmaf:
        vmaf.score_rows(rows, source, measured.pictures(), measured.video, measured.spool / "vmaf")

    sender, router, video = measured.sender, measured.router, measured.video
    wire_bytes = sender.wire_bytes if sender else measured.receiver.wire_bytes_sent
    seconds = float((sender.frames if sender else len(rows)) / video.fps)
    is_marked, counts = scenario.mark.kind != "none", measured.receiver
    frozen = freezes([row["repeated"] or row["stale"] for row in rows], float(1 / video.fps))
    targets = [row["target_kbps"] for row in rows if row["target_kbps"] is not None]
    report = blank(with_concealer_used(scenario, video), video) | {
        "driver": "offline" if offline else "live",
        "stopped": stopped,
        "frames": len(rows),
        "third_party": measured.third_party,
        "first_frame": measured.receiver.frames_skipped,
        "damaged_frames": sum(row["lost_share"] > 0 for row in rows),
        "late_frames": sum(row["late"] for row in rows),
        "wire_bytes": wire_bytes,
        "wire_kbps": wire_bytes and wire_bytes * 8 / 1000 / seconds,
        **scores.summary(rows),
        **link.score_rows(rows, measured),
        "links": links.Traffic.of(scenario, measured).figures(sender),
        "freezes": len(frozen),
        "frozen_s": sum(frozen),
        "packets": _packets(measured),
        "channel": router and channel_figures(router),
        "mark": watermark.assess(stream, measured, rows) if stream and is_marked else None,
        "parity_bytes": sum(row["parity_bytes"] or 0 for row in rows) if sender else None,
        "auto": stream.choice if stream else None,
        "encoder": _encoder(scenario, video) if sender else None,
        "source": source_figures(scenario, source) if source else None,
        "bytes": {
            "forward": sender and sender.bytes_by_kind,
            "back": {"rtcp": counts.rtcp_bytes_back, "signalling": counts.signalling_bytes_back},
        },
        "round_trip_ms": sender and sender.round_trip_ms,
        "key_frames_requested": sender and sender.key_frames_requested,
        "target_kbps": mean(targets) if targets else None,
        "cpu_s": measured.cpu_s or None,
        "part_ms": measured.part_ms or None,
        "host_fell_behind": host_fell_behind(scenario, measured),
    }
    if measured.rival:
        report = _of_rival(report, measured.rival, source)
    else:
        report["warnings"] = list(doubts.about(scenario, report, measured, source))
    if router:
        report["warnings"] += traces.warnings(scenario)
    return Result(report, rows, scorer and scorer.worst)


def _encoder(scenario: Scenario, video: VideoFormat) -> dict[str, Any] | None:
    if scenario.sender.codec not in (None, *SENT_CODECS) or scenario.scheme in _OWN_ENCODER:
        return None
    return encoding_of(scenario, video).as_reported()


def _of_rival(
    report: dict[str, Any], rival: dict[str, Any], source: Source | None
) -> dict[str, Any]:
    """Return the report with a rival's figures. Only the router can tell of its packets, and cannot
    tell their kinds."""
    unknown = ("dropped_host", "recovered", "late", "duplicates", *_REPAIRS)
    return report | {
        "rival": {name: value for name, value in rival.items() if name not in _TOLD_ELSEWHERE},
        "packets": report["packets"] | dict.fromkeys(unknown),
        **dict.fromkeys(("bytes", "parity_bytes", "key_frames_requested", "skipped_frames")),
        "warnings": [*rival["warnings"], *(source.notes if source else ())],
    }


def blank(scenario: Scenario, video: VideoFormat) -> dict[str, Any]:
    """Return a report of which nothing is measured yet."""
    size = {"width": video.width, "height": video.height}
    return {
        "format": FORMAT,
        "scenario": as_stored(scenario),
        "video": size | {"fps": float(video.fps), "still": video.still},
        "inputs": {},
        "files": [],
        "versions": versions(),
        **dict.fromkeys(_FIGURES),
        "packets": dict.fromkeys(
            (*_ACCOUNTS, "recovered", "late", "duplicates", "stray", *_REPAIRS)
        ),
    }


def accounts(sent: int, router: RouterCounts, received: int) -> dict[str, int | None]:
    """Return what became of the packets, from each process's own counts. The host dropped what one
    sent and the next missed."""
    lost, overflowed = router.drops("loss"), router.drops("queue") + router.drops("stopped")
    delivered = received - router.duplicated
    # A killed process leaves counts that are a moment old; it cannot have sent fewer than came.
    sent = max(sent, delivered + lost + overflowed)
    figures = sent, delivered, lost, overflowed, sent - delivered - lost - overflowed
    return dict(zip(_ACCOUNTS, figures, strict=True))


def channel_figures(router: RouterCounts) -> dict[str, Any]:
    return {
        "measured_loss": router.measured_loss,
        "measured_burst": router.measured_burst,
        "measured_ber": router.flipped_bits / max(router.payload_bits, 1),
        "dropped_by_priority": router.dropped,
    }


def _rows(measured: Measured) -> list[dict[str, Any]]:
    rows = []
    # A frame's time in which nothing left may have the number of a picture that left in another.
    by_picture = {
        row["frame"]: row for row in sorted(measured.sent, key=lambda r: not r["skipped"])
    }
    for frame, shown in enumerate(measured.shown):
        has_late_packet = frame + measured.receiver.frames_skipped in measured.with_late_packets
        late = shown["slow"] or has_late_packet or frame in measured.missed
        sent = by_picture.get(frame, {})
        known = {"frame": frame, "late": late} | shown | sent
        rows.append({column: known.get(column) for column in COLUMNS})
    return rows


def _packets(measured: Measured) -> dict[str, int | None]:
    sender, router, receiver = measured.sender, measured.router, measured.receiver
    delivered = receiver.received - receiver.from_elsewhere
    packets = dict.fromkeys(_ACCOUNTS) | {
        "sent": receiver.packets_sent,
        "delivered": delivered,
    }
    if sender and router:
        packets = accounts(sender.packets, router, delivered)
    repaired = receiver.by_fec, receiver.by_retransmission, receiver.repaired_late
    never = sender and max(sender.media_packets - receiver.originals - sum(repaired), 0)
    return packets | {
        **dict(zip(_REPAIRS, (*repaired, never), strict=True)),
        "recovered": receiver.recovered,
        "late": receiver.late,
        "duplicates": receiver.duplicates,
        "stray": receiver.stray + (router.drops("address") if router else 0),
    }


def host_fell_behind(scenario: Scenario, measured: Measured) -> bool:
    """Whether the host, and not the channel, harmed enough of a live run to change its figures."""
    if measured.rival:
        return measured.rival["host_fell_behind"]
    sender, packets = measured.sender, _packets(measured)
    # A link that stalls at the start makes pictures miss the deadline too, and that must count.
    channels = (each.scenario.channel for each in links_used(scenario))
    is_steady = not any(channel.trace or channel.rate_kbps for channel in channels)
    harmed = sum(
        shown["slow"] or (is_steady and frame in measured.missed)
        for frame, shown in enumerate(measured.shown)
    )
    harmed += sender.frames_dropped if sender else 0
    return (
        harmed > _HOST_SHARE * len(measured.shown)
        or (packets["dropped_host"] or 0) > _HOST_SHARE * (packets["sent"] or 0)
        or doubts.held_the_sender_up(scenario, measured)
    )


def versions() -> dict[str, str | None]:
    own = {"python": platform.python_version(), "ffmpeg": av.ffmpeg_version_info}
    return {name: _version(name) for name in _LIBRARIES} | own


@cache
def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
