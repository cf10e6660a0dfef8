"""What a sweep's workers do. Nothing here needs a file that the task did not bring."""

import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...common.settings.layers import announced, changed, given, resolve
from ...common.wire.messages import Session
from ...sender.halves import sender_for
from ...sender.interface import CodedFrame, replaying
from ...sender.source import open_source
from ...sender.stream import Stream
from ..drive import live, offline
from ..drive.measured import Measured
from ..files import with_files
from ..reports import report
from ..scoring import link, vmaf
from .inputs import Shipment, unpack

Values = Mapping[str, Any]
Files = Mapping[str, Shipment]  # by their paths where the sweep was started

FIGURES = (
    *("psnr_y_mean", "psnr_y_pooled", "psnr_y_worst", "psnr_colour_mean", "ssim_mean"),
    *("mae_y_mean", "vmaf_mean", "freezes", "frozen_s", "frames", "damaged_frames", "late_frames"),
    *("wire_bytes", "wire_kbps", "parity_bytes", "measured_loss", "measured_burst"),
    *("sent", "delivered", "dropped_loss", "dropped_queue", "dropped_host", "recovered"),
    *("psnr_y_p5", "repaired_by_fec", "repaired_by_retransmission", "repaired_late"),
    *("never_repaired", "retransmission_bytes", "feedback_bytes", *link.FIGURES),
)


class Coded(NamedTuple):
    settled: dict[str, Any]  # the keys that the sender filled in
    session: Session
    frames: list[CodedFrame]


def encode(values: Values, files: Files) -> Coded:
    values = _local(values, files)
    stream = Stream(resolve(values))
    settled = {
        key: value for key, value in given(stream.scenario).items() if values.get(key) != value
    }
    return Coded(settled, stream.session, [frame.coded for frame in stream])


def run(
    values: Values, files: Files, coded: Coded | None, on_sockets: bool, with_vmaf: bool
) -> dict[str, Any]:
    """One run's figures. With `coded`, the source is read only to score the result."""
    scenario = resolve(_local(values, files))
    if coded:
        scenario = changed(scenario, coded.settled)
        session = coded.session.model_copy(update={"keys": announced(scenario)})
        source, sender = open_source(scenario), sender_for(scenario, session)
        code = replaying(coded.frames)
    else:
        stream = Stream(scenario)
        code = stream.coder()
        scenario, source, sender = stream.scenario, stream.source, stream.sender()
    if with_vmaf:
        vmaf.check(source.format)
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        spool, never = Path(folder), threading.Event()
        if on_sockets:
            live.drive(scenario, spool, never, lambda _: None)
        else:
            offline.drive(scenario, sender, code, spool, never, lambda _: None)
        result = report.build(
            scenario, Measured(spool), source, offline=not on_sockets, with_vmaf=with_vmaf
        )
    flat = result.report | result.report["packets"] | result.report["channel"]
    sizes = result.report["bytes"]
    flat["retransmission_bytes"] = sizes["forward"]["retransmission"]
    flat["feedback_bytes"] = sum(sizes["back"].values())
    return {name: flat[name] for name in FIGURES} | {"warnings": " ".join(flat["warnings"])}


def keep(shipment: Shipment) -> Shipment:
    """As a task, this makes a cluster hold a file, and get it again if its holder dies."""
    return shipment


def _local(values: Values, files: Files) -> dict[str, Any]:
    """With each shipped file written out."""
    places = {}
    for path, shipment in files.items():
        from distributed import get_worker

        places[path] = unpack(shipment, Path(get_worker().local_directory))
    return with_files(values, lambda path: str(places.get(path, path)))
