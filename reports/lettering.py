"""Text for a figure: which letters its font has, how wide they are, and where lines break."""

import textwrap
from functools import cache

FONT = "DejaVu Sans"  # it comes with Matplotlib, so a figure is the same on every machine
LINE = 1.25 / 72  # inches from one line to the next, for each point of type size


def drawable(text: str) -> str:
    """Return the text with its code point, such as `[U+4E2D]`, for each letter that the font lacks.
    Those would all be drawn as the same box."""
    letters = " ".join(text.split())
    return "".join(each if _advance(each) is not None else code_point(each) for each in letters)


def code_point(letter: str) -> str:
    return f"[U+{ord(letter):04X}]"


def width(text: str, points: float) -> float:
    """Return the inches that the longest line takes in type of this size."""
    ems = max(sum(_advance(letter) or 0 for letter in line) for line in text.split("\n"))
    return ems * points / 72


def height(text: str, points: float) -> float:
    return len(text.splitlines()) * points * LINE


def fitted(text: str, points: float, inches: float) -> str:
    """Return the text as it can be drawn, in lines that are no wider than `inches`."""
    lines = text = drawable(text)
    letters = min(len(text), 120)
    while letters > 1 and width(lines, points) > inches:
        letters -= 1
        lines = "\n".join(textwrap.wrap(text, letters))
    return lines


@cache
def _advance(letter: str) -> float | None:
    """Return a letter's width in ems, or None if the font lacks it."""
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=FONT, size=1)
    if not get_font(findfont(font)).get_char_index(ord(letter)):
        return None
    between, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return between - without
