"""What a run is called. A scheme keeps its bare name only while it keeps its parts."""

from collections.abc import Mapping
from typing import Any

from ..common import plugins
from ..common.settings.layers import flatten
from ..common.settings.schemes import SCHEMES
from ..common.video_codecs import SENT_CODECS

# The keys that make a scheme what it is. Its others, such as the key-frame interval, only tune it.
PARTS = (
    *("sender.descriptions", "sender.retransmit", "sender.auto", "parity.code", "mark.kind"),
    *("edge.hide", "receiver.conceal", "receiver.blend", "receiver.freeze", "receiver.late_repair"),
)


def of_scheme(keys: Mapping[str, Any]) -> str:
    """Return the scheme's name, with each of its parts that these dotted keys have replaced."""
    scheme = keys["scheme"]
    preset = SCHEMES[scheme].preset if scheme in SCHEMES else {}
    codec = SENT_CODECS.get(keys.get("sender.codec") or "h264")
    has_stock_decoder = keys.get("sender.lookahead_ms") or not (codec and codec.closed_loop)
    if has_stock_decoder and keys.get("receiver.conceal") == "ffmpeg":  # nobody chose that
        preset = preset | {"receiver.conceal": "ffmpeg"}
    replaced = [
        f"{key}={_text(keys[key])}"
        for key in PARTS
        if key in preset and keys.get(key, preset[key]) != preset[key]
    ]
    return f"{scheme} with {' '.join(replaced)}" if replaced else scheme


def of_runs(reports: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Return the label of each run of a comparison. One that the user named keeps that name."""
    labels = {}
    for name, report in reports.items():
        scheme = report["scenario"]["scheme"]
        if name.partition("+")[0] == scheme:
            labels[name] = name + of_scheme(flatten(report["scenario"])).removeprefix(scheme)
        else:
            labels[name] = name
    return labels


def _text(value: Any) -> str:
    if isinstance(value, str):
        return plugins.split(value)[1] if plugins.is_plugin(value) else value
    return str(value).lower()
