"""What each varied key is to a reader: an axis, a set of rivals, or a condition with its panel."""

from collections.abc import Collection, Sequence

from ...reports import labels
from ...reports.key_words import Varied

Cell = tuple[str, ...]  # the varied keys' values

# These set the task, so that no value of theirs is the best. Any other key is part of a method.
_CONDITIONS = (
    *("source.", "channel.", "reply.", "links.", "description"),
    *("sender.wire_kbps", "sender.peak_kbps", "sender.qp", "receiver.delay_ms"),
)


class Roles:
    """Holds the role of each of a sweep's keys. Its verdict, figure and table all follow them."""

    def __init__(self, keys: Sequence[str], cells: Collection[Cell]) -> None:
        self.keys, self._cells = list(keys), cells
        self.varied = {
            key: Varied(key, list(dict.fromkeys(cell[at] for cell in cells)))
            for at, key in enumerate(keys if cells else ())
        }
        counts = {key: len(each.values) for key, each in self.varied.items()}
        # A key with one value tells nothing apart, but a lone scheme still has a name to give.
        self.telling = [key for key, count in counts.items() if count > 1]
        self.telling += ["scheme"] if counts.get("scheme") == 1 else []
        self.telling = self.telling or list(counts)[:1]
        methods = [key for key in self.telling if not _is_condition(key)]
        numeric = [k for k in self.telling if self.varied[k].numbers and k not in labels.PARTS]
        self.axis = min(numeric, key=lambda key: (key in methods, -counts[key]), default=None)
        if counts.get("scheme", 0) > 1:  # a key that replaces a part makes another scheme
            self.rivals = [key for key in methods if key == "scheme" or key in labels.PARTS]
        else:
            self.rivals = sorted(methods, key=lambda key: (counts[key] == 1, key == self.axis))[:1]
        contenders = [key for key in self.rivals if key != self.axis and counts[key] > 1]
        self.series = contenders or self.without(self.axis)[:1]

    def without(self, *taken: str | None) -> list[str]:
        """Return the keys that tell cells apart, other than these."""
        return [key for key in self.telling if key not in taken]

    def value(self, cell: Cell, key: str) -> str:
        return cell[self.keys.index(key)]

    def heading(self, keys: Sequence[str]) -> str:
        """Return what stands over the names that these keys give."""
        return "Scheme" if "scheme" in keys or not keys else self.varied[keys[0]].heading

    def name(self, cell: Cell, keys: Sequence[str]) -> str:
        """Return what these keys call a cell under their heading."""
        if len(keys) == 1:
            return self.varied[keys[0]].word(self.value(cell, keys[0]))
        return self.title(cell, keys)

    def title(self, cell: Cell, keys: Sequence[str]) -> str:
        """Return what these keys call a cell where no heading explains them."""
        return ", ".join(self.varied[k].phrase(self.value(cell, k)) for k in self.said(cell, keys))

    def said(self, cell: Cell, keys: Sequence[str]) -> list[str]:
        """Return the keys that a cell's name must give, with the scheme first. A scheme's label may
        already tell which part replaced its own."""
        if "scheme" not in keys:
            return list(keys)
        scheme = self.value(cell, "scheme")

        def is_told(key: str) -> bool:
            alike = (each for each in self._cells if self.value(each, "scheme") == scheme)
            return f" {key}=" in scheme and len({self.value(each, key) for each in alike}) <= 1

        return ["scheme", *(key for key in keys if key != "scheme" and not is_told(key))]

    def in_order(self, keys: Sequence[str]) -> list[Cell]:
        """Return the cells sorted by these keys: numbers rising, and names as they were given."""
        places = [{v: at for at, v in enumerate(self.varied[key].values)} for key in keys]
        return sorted(
            self._cells,
            key=lambda cell: [p[self.value(cell, k)] for p, k in zip(places, keys, strict=True)],
        )


def _is_condition(key: str) -> bool:
    return any(key.startswith(each) if each.endswith(".") else key == each for each in _CONDITIONS)
