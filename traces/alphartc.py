"""AlphaRTC's traces: JSON steps, each with a duration and any of capacity, rtt and loss."""

from typing import Any

from ..common.errors import BadInput
from .base import passed_over
from .steps import LIMITS, Steps

_FIELDS = {  # its name: ours, and the size of its unit
    "duration": ("duration", 0.001),
    "capacity": ("rate", 125.0),
    "rtt": ("rtt", 0.001),
    "loss": ("loss", 1.0),
}
_KEPT = ("rtt", "loss")  # AlphaRTC's player keeps their last values where a step has none


def looks_like(document: Any) -> bool:
    uplink = document.get("uplink") if isinstance(document, dict) else None
    return isinstance(uplink, dict) and "trace_pattern" in uplink


def parse(document: dict[str, Any]) -> Steps:
    try:
        steps = [dict(step) for step in document["uplink"]["trace_pattern"]]
    except (TypeError, ValueError):
        raise BadInput("is not an AlphaRTC trace: it has no list at uplink.trace_pattern") from None
    columns: dict[str, list[float]] = {}
    for field, (name, unit) in _FIELDS.items():
        if not any(field in step for step in steps):
            continue
        values = columns.setdefault(name, [])
        limit, legal = LIMITS[name]
        value = 0
        for number, step in enumerate(steps, start=1):
            value = step.get(field, value if field in _KEPT else None)
            if type(value) not in (int, float) or not 0 <= value <= limit / unit:
                raise BadInput(f"step {number} has {field} {str(value)[:30]}; it must be {legal}")
            values.append(value * unit)
    if "duration" not in columns or len(columns) == 1:
        raise BadInput("its steps need a duration, and a capacity, rtt or loss")
    unread = [
        *(str(key) for step in steps for key in step if key not in _FIELDS),
        *(f"uplink.{key}" for key in document["uplink"] if key != "trace_pattern"),
        *(key for key in document if key != "uplink"),
    ]
    return Steps(columns.pop("duration"), columns, passed_over(unread))
