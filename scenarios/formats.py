"""The format of stored results, and what their scenarios meant in earlier ones.

Format 2 added keys and changed three defaults: `auto` listens, a sender that listens is causal,
and the way back has the channel's delay. Format 3 added keys, and changed the encoder's defaults
and some rules of `auto`. `sender.revision = 2` brings the earlier ones back. It also tunes
Chromium, which ran as shipped before.
"""

from collections.abc import Mapping
from typing import Any

from ..common.errors import BadInput
from ..common.passwords import hide_in_value
from ..common.settings.layers import given
from ..common.settings.scenario import KEYS, Scenario

FORMAT = 3

_ADDED_IN_2 = {
    *(key for key in KEYS if key.startswith("rival.")),
    *("sender.default_gop", "sender.preset", "sender.retransmit", "sender.causal"),
    *(
        "source.seconds",
        "sender.player_headers",
        "sender.congestion",
        "receiver.freeze",
        "receiver.nack",
    ),
    *(
        f"{table}.{key}"
        for table in ("channel", "reply")
        for key in (
            *("burst_ms", "both_ways", "drop_signalling", "queue_ms", "priorities", "cross_kbps"),
            *(
                "loss_first",
                "tcp_flows",
                "trace_columns",
                "trace_step_ms",
                "trace_offset_s",
                "keep_order",
            ),
        )
    ),
}
_ADDED_IN_3 = {
    *("source.reconnect_s", "channel.checksum", "reply.checksum"),
    *("sender.references", "sender.qp_pattern", "sender.revision"),
    *("receiver.decode_ms", "rival.tuning"),
    *(
        f"{table}.{key}"
        for table in ("channel", "reply")
        for key in ("queue_bytes", "bucket_bytes", "trace_recorded")
    ),
}


def added_after(format_: int) -> set[str]:
    """The keys that a release of this format did not have."""
    added = {2: _ADDED_IN_2, 3: _ADDED_IN_3}
    return {key for since, keys in added.items() if since > format_ for key in keys}


def check(report: Mapping[str, Any], name: object) -> None:
    if report.get("format") not in range(1, FORMAT + 1):
        raise BadInput(f"{name}: has format {report.get('format')}; upgrade framemend to read it")


def as_meant(values: Mapping[str, Any], format_: int) -> dict[str, Any]:
    """These dotted keys, with what it takes for them to mean what they did in that format."""
    meant = _from_format_1(values) if format_ == 1 else dict(values)
    if format_ <= 2:
        meant["sender.revision"] = 2
        if meant.get("scheme") == "webrtc":
            meant.setdefault("rival.tuning", "shipped")
        if meant.get("sender.preset", "auto") == "auto":
            meant["sender.preset"] = "veryfast"
    return meant


def _from_format_1(values: Mapping[str, Any]) -> dict[str, Any]:
    meant = {"reply.delay_ms": 0.0, "sender.feedback": False} | dict(values)
    listened = str(meant["sender.feedback"]).lower() not in ("false", "0", "no", "off", "n", "f")
    return meant | ({"sender.causal": False} if listened else {})


def as_stored(scenario: Scenario) -> dict[str, Any]:
    """Every key. A way back that follows changing delays has no one delay to state."""
    tables = scenario.model_dump(exclude_none=True)
    tables = {key: hide_in_value(key, value) for key, value in tables.items()}
    for name in ("source", "rival"):
        tables[name] = {k: hide_in_value(f"{name}.{k}", v) for k, v in tables[name].items()}
    if (scenario.channel.timeline or scenario.channel.trace) and "reply.delay_ms" not in given(
        scenario
    ):
        del tables["reply"]["delay_ms"]
    return tables
