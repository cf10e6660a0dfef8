"""What a sweep's workers do. Nothing here needs a file that the task did not bring."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import FramemendError
from ...common.plugins import objects
from ...common.scenario_files.inputs import with_files
from ...common.settings.layers import changed, given, resolve
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.settings.session_keys import announced
from ...common.wire.messages import Session
from ...reports import verdict
from ...scoring import vmaf
from ...scoring.scores import Scorer
from ...sender.halves import sender_for
from ...sender.interface import CodedFrame, replaying
from ...sender.source import Source
from ...sender.stream import Stream
from .. import rivals
from ..drive import live, offline
from ..drive.interrupt import INTERRUPTED
from ..drive.measured import Measured
from ..results import link, report
from . import pool, program_files
from .program_files import Program
from .shipping import Shipment, unpack
from .sources import source_of

Values = Mapping[str, Any]
# Files go by their paths where the sweep was started, and pickled callables by their names.
Files = Mapping[str, Shipment | Program | bytes]
PROGRAM = ""  # the key of a user's program among them, which is no path

FIGURES = (
    *("psnr_y_mean", "psnr_y_pooled", "psnr_y_worst", "psnr_colour_mean", "ssim_mean"),
    *("mae_y_mean", "vmaf_mean", "freezes", "frozen_s", "frames", "damaged_frames", "late_frames"),
    *("wire_bytes", "wire_kbps", "parity_bytes", "measured_loss", "measured_burst"),
    *("sent", "delivered", "dropped_loss", "dropped_queue", "dropped_host", "recovered"),
    *("psnr_y_p5", "repaired_by_fec", "repaired_by_retransmission", "repaired_late"),
    *(
        "never_repaired",
        "retransmission_bytes",
        "feedback_bytes",
        *link.FIGURES,
        "psnr_y_any_delay",
    ),
    *("identical_frames", "under_ceiling", "host_fell_behind"),
)
# These can be an advice's goal too. They are no columns of a sweep.
ALL_FIGURES = (*FIGURES, "round_trip_ms", "key_frames_requested", "target_kbps", "late")


class Coded(NamedTuple):
    settled: dict[str, Any]  # the keys that the sender filled in
    session: Session
    frames: list[CodedFrame]

    @classmethod
    def of(cls, values: Values, stream: Stream, frames: list[CodedFrame]) -> "Coded":
        """`values` are the keys from which the stream was made."""
        own = given(stream.scenario).items()
        settled = {key: value for key, value in own if values.get(key) != value}
        return cls(settled, stream.session, frames)


def encode(values: Values, files: Files) -> Coded:
    values = _local(values, files)
    scenario = resolve(values)
    stream = Stream(scenario, source_of(scenario))
    return Coded.of(values, stream, [frame.coded for frame in stream])


def run(
    values: Values,
    files: Files,
    coded: Coded | None,
    on_sockets: bool,
    with_vmaf: bool,
    with_ssim: bool = True,
) -> dict[str, Any]:
    """Return one run's figures. With `coded`, the source is read only to score the result."""
    scenario = resolve(_local(values, files))
    source = source_of(scenario)
    if scenario.scheme in RIVALS:
        scenario = rivals.settle(scenario, source, live=on_sockets)
        return _figures(scenario, source, partial(rivals.drive, scenario, source), True, with_vmaf)
    if coded:
        scenario = changed(scenario, coded.settled)
        session = coded.session.model_copy(update={"keys": announced(scenario)})
        sender = sender_for(scenario, session)
        code = replaying(coded.frames)
    else:
        stream = Stream(scenario, source)
        code = stream.coder()
        scenario, sender = stream.scenario, stream.sender()
    if on_sockets:
        return _figures(scenario, source, partial(live.drive, scenario), True, with_vmaf)
    scorer = None if with_vmaf else Scorer(source, with_ssim=with_ssim)  # VMAF reads a file
    drive = partial(offline.drive, scenario, sender, code, screen=scorer)
    return _figures(scenario, source, drive, False, with_vmaf, scorer)


def run_side_by_side(runs: Sequence[tuple[Values, Files]], with_vmaf: bool) -> list[dict[str, Any]]:
    """Return the figures of a rival's runs of one clip, which cross their links at one time."""
    scenarios = [resolve(_local(*each)) for each in runs]
    source = source_of(scenarios[0])
    scenarios = [rivals.settle(each, source, live=True) for each in scenarios]
    with rivals.side_by_side(scenarios, source, pool.abandoned) as finishers:
        return [
            _figures(scenario, source, partial(_finish, finisher), True, with_vmaf)
            for scenario, finisher in zip(scenarios, finishers, strict=True)
        ]


def _finish(finisher: Callable[[Path], None], spool: Path, *_stop_and_progress: object) -> None:
    finisher(spool)


def _figures(
    scenario: Scenario,
    source: Source,
    drive: Callable[..., None],
    live: bool,
    with_vmaf: bool,
    scorer: Scorer | None = None,
) -> dict[str, Any]:
    if with_vmaf:
        vmaf.check(source.format)
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        drive(Path(folder), pool.abandoned, lambda _: None)
        if pool.abandoned.is_set():
            raise FramemendError(INTERRUPTED)
        measured = Measured(Path(folder))
        result = report.build(
            scenario, measured, source, offline=not live, with_vmaf=with_vmaf, scorer=scorer
        )
    return figures_of(result.report) | link.mean_rates(result.frames)


def figures_of(whole: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures of a run's report that a sweep, an advice or a further seed keeps."""
    channel = whole["channel"] or dict.fromkeys(
        ("measured_loss", "measured_burst")
    )  # as in `score`
    flat = {**whole, **whole["packets"], **channel}
    sizes, rival = whole["bytes"], whole["rival"]
    forward = sizes and sizes["forward"]  # which a lone receiver does not know
    flat["under_ceiling"] = verdict.is_under_ceiling(whole)
    flat["retransmission_bytes"] = forward and forward["retransmission"]
    flat["feedback_bytes"] = rival["bytes_back"] if rival else sizes and sum(sizes["back"].values())
    flat["psnr_y_any_delay"] = rival and rival["psnr_y_any_delay"]
    return {name: flat[name] for name in ALL_FIGURES} | {"warnings": " ".join(flat["warnings"])}


def keep(shipment: Shipment | Program | bytes) -> Shipment | Program | bytes:
    """Return the shipment. A cluster then holds it, and gets it again if its holder dies."""
    return shipment


def _local(values: Values, files: Files) -> dict[str, Any]:
    """Write out each shipped file, and return the keys with its path on this machine."""
    places = {}
    for path, shipment in files.items():
        if isinstance(shipment, bytes):
            objects.receive({path: shipment})
            continue
        from distributed import get_worker

        under = Path(get_worker().local_directory)
        if isinstance(shipment, Program):
            values = program_files.unpack(shipment, values, under)
        else:
            places[path] = unpack(shipment, under)
    return with_files(values, lambda path: str(places.get(path, path)))
