"""AlphaRTC's traces: JSON steps, each with a duration and any of capacity, rtt and loss."""

import json

from ...common.errors import BadInput
from .steps import LIMITS, Steps

_FIELDS = {  # its name: ours, and the size of its unit
    "duration": ("duration", 0.001),
    "capacity": ("rate", 125.0),
    "rtt": ("rtt", 0.001),
    "loss": ("loss", 1.0),
}


def parse(text: str) -> Steps:
    try:
        steps = [dict(step) for step in json.loads(text)["uplink"]["trace_pattern"]]
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadInput(f"is not valid JSON: {error}") from None
    except (LookupError, TypeError, ValueError):
        raise BadInput("is not an AlphaRTC trace: it has no list at uplink.trace_pattern") from None
    columns: dict[str, list[float]] = {}
    for field, (name, unit) in _FIELDS.items():
        if not any(field in step for step in steps):
            continue
        values, (limit, legal) = columns.setdefault(name, []), LIMITS[name]
        for number, step in enumerate(steps, start=1):
            value = step.get(field, 0 if name in ("rtt", "loss") else None)
            if type(value) not in (int, float) or not 0 <= value <= limit / unit:
                raise BadInput(f"step {number} has {field} {str(value)[:30]}; it must be {legal}")
            values.append(value * unit)
    if "duration" not in columns or len(columns) == 1:
        raise BadInput("its steps need a duration, and a capacity, rtt or loss")
    return Steps(columns.pop("duration"), columns)
