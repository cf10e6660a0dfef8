"""From command-line words to a scenario and an output folder."""

import re
import time
from itertools import count
from pathlib import Path

from ..common.errors import BadInput
from ..common.settings import Scenario
from ..scenarios.files import load_from


def scenario_from(name: str | None, sets: list[str] | None) -> Scenario:
    values: dict[str, str | None] = {}
    for pair in sets or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise BadInput(f'--set: "{pair}" is not KEY=VALUE, such as channel.loss=10%')
        if re.fullmatch(r"\"[^\"]*\"|'[^']*'", value):  # quoted as in a scenario file
            value = value[1:-1]
        values[key.strip().lower()] = value or None  # KEY= unsets the key
    return load_from(name, values, place="--set")


def new_folder(label: str) -> Path:
    name = f"{Path(label).stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("out", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in candidates if not path.exists())
