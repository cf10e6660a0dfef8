"""Loss pattern files: 1 for a lost packet, 0 for a delivered one."""

import re
from pathlib import Path

from .errors import BadInput
from .text import read_text


def read_pattern(path: Path) -> str:
    """The file's digits. White space, commas and comments after # are passed over."""
    digits = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        digits.append(re.sub(r"[\s,]", "", line.partition("#")[0]))
        if stray := re.search("[^01]", digits[-1]):
            raise BadInput(
                f"{path}: line {number} holds {stray[0]!r}; "
                "a loss pattern has 1 for a lost packet and 0 for a delivered one"
            )
    if not any(digits):
        raise BadInput(f"{path}: holds no 0s or 1s, so it is not a loss pattern")
    return "".join(digits)
