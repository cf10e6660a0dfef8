"""netem's own syntax and defaults (tc-netem(8)), as channel keys."""

import re
from collections import deque
from typing import Any

from ..common.errors import BadInput

_SUPPORTED = "delay, distribution, loss, duplicate, corrupt, reorder, gap, rate, limit and seed"
_NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?|\.\d+)([a-z%]*)", re.ASCII)
_MS = {"": 1e-3, "us": 1e-3, "usec": 1e-3, "usecs": 1e-3, "ns": 1e-6, "nsec": 1e-6}
_MS |= {"ms": 1, "msec": 1, "msecs": 1, "s": 1e3, "sec": 1e3, "secs": 1e3}
_SCALES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SCALES |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
# For tc, "bps" is bytes a second.
_KBPS = {"": 1e-3} | {
    prefix + unit: scale * bits / 1000
    for prefix, scale in _SCALES.items()
    for unit, bits in (("bit", 1), ("bps", 8))
}
_SHARE = {"": 0.01, "%": 0.01}
_BARE: dict[str, float] = {"": 1}
_DEFAULT_LIMIT = 1000  # packets, as in netem
_SEEDS = 2**63  # that a scenario takes; tc shows seeds of 64 bits
_BLIND = {"priorities": False, "drop_signalling": True}  # netem treats all packets alike


class _Words:
    def __init__(self, text: str) -> None:
        self.left = deque(text.lower().split())
        self.option = ""

    def maybe(self, units: dict[str, float], example: str) -> float | None:
        """Take the next word if it is a number, and otherwise return None."""
        if not self.left or not (self.left[0][0].isdigit() or self.left[0][0] in ".-"):
            return None
        word = self.left.popleft()
        parts = _NUMBER.fullmatch(word)
        if not parts or parts[2] not in units or len(word) > 30:
            raise BadInput(f'{self.option}: "{word}" is not a value such as {example}')
        return float(parts[1]) * units[parts[2]]

    def need(self, units: dict[str, float], example: str) -> float:
        if (value := self.maybe(units, example)) is None:
            raise BadInput(f"{self.option} needs a value such as {example}")
        return value

    def whole(self, example: str) -> int:
        """Take a whole number of up to 64 bits, which a float would round."""
        if not (self.left and re.fullmatch("[0-9]{1,20}", self.left[0])):
            raise BadInput(f"{self.option} needs a value such as {example}")
        return int(self.left.popleft())

    def shares(self, names: tuple[str, ...]) -> dict[str, float]:
        """Take a share for each of these names. The first is needed, and the rest may be left
        out."""
        found = {names[0]: self.need(_SHARE, "1%")}
        for name in names[1:]:
            if (value := self.maybe(_SHARE, "1%")) is not None:
                found[name] = value
        return found

    def no_correlation(self) -> None:
        if self.maybe(_SHARE, "25%"):
            way = "; for bursts use loss gemodel" if self.option == "loss" else ""
            raise BadInput(f"{self.option} correlation is not supported{way}")


def parse(text: str, table: str = "channel") -> dict[str, Any]:
    words = _Words(text)
    keys: dict[str, Any] = {"netem_limit": _DEFAULT_LIMIT} | _BLIND
    seed = {}  # the one key that is in no table
    while words.left:
        option = words.option = words.left.popleft()
        if option in ("delay", "latency"):
            keys["delay_ms"] = words.need(_MS, "40ms")
            keys["jitter_ms"] = words.maybe(_MS, "5ms") or 0
            words.no_correlation()
        elif option in ("loss", "drop"):
            keys |= _loss(words)
        elif option in ("duplicate", "corrupt", "reorder"):
            keys |= words.shares((option,))
            words.no_correlation()
        elif option == "distribution":
            keys["jitter_law"] = words.left.popleft() if words.left else ""
            if keys["jitter_law"] not in ("uniform", "normal"):
                raise BadInput(
                    f"distribution {keys['jitter_law']} is not supported; use uniform or normal"
                )
        elif option == "rate":
            keys["rate_kbps"] = words.need(_KBPS, "2mbit")
            if words.maybe(_BARE, "0") is not None:
                raise BadInput("rate overheads and cell sizes are not supported")
        elif option == "gap":
            keys["reorder_gap"] = words.need(_BARE, "5")
        elif option == "limit":
            keys["netem_limit"] = words.need(_BARE, "5")
        elif option == "seed":
            seed = {"seed": words.whole("42") % _SEEDS}
        elif option != "netem":
            raise BadInput(f'"{option}" is not supported; the options are {_SUPPORTED}')
    if "corrupt" in keys:  # behind netem, the receiving host drops what fails UDP's checksum
        keys["checksum"] = True
    if keys.get("rate_kbps"):  # these two still hold if another queue is put in place of netem's
        keys["loss_first"] = True
        keys["keep_order"] = not keys.get("reorder")
    else:
        keys.pop("rate_kbps", None)  # for netem, a rate of 0 is no limit
    if keys.get("reorder_gap") and not keys.get("reorder"):
        raise BadInput("gap needs reorder, such as reorder 25% gap 5")
    if keys.get("reorder_gap") == 0:  # tc then takes 1
        del keys["reorder_gap"]
    if keys.get("reorder") and not keys.get("delay_ms"):
        raise BadInput("reorder needs a delay, since a packet can only overtake delayed ones")
    return {f"{table}.{key}": value for key, value in keys.items()} | seed


def _loss(words: _Words) -> dict[str, Any]:
    model = words.left.popleft() if words.left and words.left[0].isalpha() else "random"
    if model == "random":
        keys = {"model": "bernoulli", **words.shares(("loss",))}
        words.no_correlation()
        return keys
    if model == "state":
        return {"model": "state", **words.shares(("p13", "p31", "p32", "p23", "p14"))}
    if model == "gemodel":
        given = words.shares(("good_to_bad", "bad_to_good", "loss_when_bad", "loss_when_good"))
        return {"model": "gilbert", "bad_to_good": 1 - given["good_to_bad"], **given}
    raise BadInput(f'loss "{model}" is not supported; use random, state or gemodel')
