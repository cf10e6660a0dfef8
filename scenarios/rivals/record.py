"""Writes a rival's best take down as our own three processes would, so that it is scored and
reported by the same code."""

import math
from contextlib import closing
from dataclasses import asdict
from typing import Any

from ...common.wire import messages
from ...receiver.transport.counts import ReceiverCounts
from ...sender.transport.counts import SenderCounts
from ..drive import y4m
from ..drive.journal import Journal
from ..drive.recorder import PICTURES
from . import screen
from .take import Stage, Take


def write(stage: Stage, take: Take, figures: dict[str, Any]) -> None:
    reel, (there, _, link, losses, *_) = stage.reel, take.traffic
    video, dropped = reel.format, sum(map(there.drops, ("loss", "queue")))
    session = messages.Session(
        width=video.width,
        height=video.height,
        fps=video.fps.as_integer_ratio(),
        matrix=video.matrix,
        aspect=video.aspect.as_integer_ratio(),
        ssrcs=(0,),
        parameter_sets=(),
        expected_frames=reel.expected_frames,
        keys={},
    )
    with closing(Journal(stage.spool, "sender")) as journal:
        sent = SenderCounts(reel.expected_frames, there.received, there.wire_bytes, started_at=0)
        journal.add("counts", asdict(sent))
    with closing(Journal(stage.spool, "router")) as journal:
        journal.take("link", link)
        journal.add("counts", asdict(there))
        journal.add("losses", losses)
        journal.add("rival", figures)
    with (
        closing(Journal(stage.spool, "receiver")) as journal,
        (stage.spool / PICTURES).open("wb") as pictures,
    ):
        journal.add("session", messages.pack(session))
        for arrival in take.traffic.arrivals():
            journal.add("arrival", arrival, at_once=False)
        received = there.received + there.duplicated - dropped
        journal.add("counts", asdict(ReceiverCounts(received, frames_sent=reel.expected_frames)))
        pictures.write(y4m.header(video))
        for moment in screen.moments(reel, take.played(), screen.allowed_s(stage, take)):
            y4m.append(pictures, moment.picture)
            journal.add("frame", _row(moment), at_once=False)
            if moment.own and not moment.in_time:
                journal.add("late", moment.frame)
            if moment.own and not moment.own.lost_share and math.isfinite(moment.own.at):
                journal.add("complete", (moment.frame, moment.own.at))


def _row(moment: screen.Moment) -> dict[str, Any]:
    lost_share = (moment.own.lost_share or 0.0) if moment.own and moment.in_time else 1.0
    unknown = dict.fromkeys(("intact", "skipped", "mark_pilot_errors"))
    return unknown | {
        "lost_share": lost_share,
        "slow": False,
        "repeated": not moment.fresh,
        "stale": not moment.fresh,
    }
