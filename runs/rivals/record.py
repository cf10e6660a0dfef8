"""Writes a rival's best trial run down as our own three processes would, so that it is scored and
reported by the same code."""

import math
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...common.wire import messages
from ...receiver.transport.counts import ReceiverCounts
from ...sender.transport.counts import SenderCounts
from ..drive import deadline, y4m
from ..drive.journal import Journal
from ..drive.recorder import PICTURES
from . import screen
from .clip import PingPongClip
from .interface import Testbed, TrialRun


def write(spool: Path, testbed: Testbed, trial: TrialRun, figures: dict[str, Any]) -> None:
    forward = trial.traffic.forward
    with closing(Journal(spool, "sender")) as journal:
        frames = testbed.clip.expected_frames
        sent = SenderCounts(
            frames,
            forward.received,
            forward.wire_bytes,
            started_at=0,
            link_packets=list(trial.traffic.link_packets),
            link_bytes=list(trial.traffic.link_bytes),
            link_round_trips_ms=[None] * len(trial.traffic.link_bytes),
        )
        journal.add("counts", asdict(sent))
    with closing(Journal(spool, "router")) as journal:
        journal.take("link", trial.traffic.link)
        journal.add("counts", asdict(forward))
        journal.add("losses", trial.traffic.losses)
        journal.add("rival", figures)
    _write_as_receiver(spool, testbed, trial)


def _write_as_receiver(spool: Path, testbed: Testbed, trial: TrialRun) -> None:
    clip = testbed.clip
    forward = trial.traffic.forward
    dropped = forward.drops("loss") + forward.drops("queue")
    received = forward.received + forward.duplicated - dropped
    allowed_s = deadline.deadline_s(testbed.scenario)
    with closing(Journal(spool, "receiver")) as journal, (spool / PICTURES).open("wb") as pictures:
        journal.add("session", messages.pack(_session(clip)))
        for arrival in trial.traffic.arrivals():
            journal.add("arrival", arrival, at_once=False)
        journal.add("counts", asdict(ReceiverCounts(received, frames_sent=clip.expected_frames)))
        pictures.write(y4m.header(clip.format))
        for moment in screen.moments(clip, trial.played(), allowed_s):
            y4m.append(pictures, moment.picture)
            journal.add("frame", _row(moment), at_once=False)
            if moment.own and not moment.in_time:
                journal.add("late", moment.frame)
            if moment.own and not moment.own.lost_share and math.isfinite(moment.own.at):
                journal.add("complete", (moment.frame, moment.own.at))


def _session(clip: PingPongClip) -> messages.Session:
    video = clip.format
    return messages.Session(
        width=video.width,
        height=video.height,
        fps=video.fps.as_integer_ratio(),
        matrix=video.matrix,
        aspect=video.aspect.as_integer_ratio(),
        ssrcs=(0,),
        parameter_sets=(),
        expected_frames=clip.expected_frames,
        keys={},
    )


def _row(moment: screen.Moment) -> dict[str, Any]:
    lost_share = 1.0
    if moment.own and moment.in_time:
        lost_share = moment.own.lost_share or 0.0
    unknown = dict.fromkeys(("intact", "skipped", "mark_pilot_errors"))
    return unknown | {
        "lost_share": lost_share,
        "slow": False,
        "repeated": not moment.fresh,
        "stale": not moment.fresh,
    }
