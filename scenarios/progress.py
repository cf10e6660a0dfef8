"""One line that counts a study's runs, in a terminal or a notebook."""

import math
import sys
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console

_REDRAW_S = 1.0  # a notebook is sent each line, and stores them until the cell ends
_WIDTH = 50


@contextmanager
def counting_runs() -> Generator[Callable[[int, int], None]]:
    """Yield a function that takes the runs done and their total. The line is wiped at the end.

    It is plain text on standard error, since rich's bar needs ipywidgets in a notebook.
    """
    console = Console(stderr=True)
    is_watched = console.is_terminal or console.is_jupyter
    started_s, drawn_s = time.monotonic(), -math.inf
    resumed: int | None = None  # the runs that were done before, which tell nothing of the speed

    def draw(text: str) -> None:
        if is_watched:
            print(f"\r{text:{_WIDTH}}\r", end="", file=sys.stderr, flush=True)

    def update(done: int, total: int) -> None:
        nonlocal drawn_s, resumed
        now_s = time.monotonic()
        resumed = done if resumed is None else resumed
        if now_s - drawn_s < _REDRAW_S:
            return
        text = f"{done} of {total} runs"
        if done > resumed:
            left_s = (now_s - started_s) / (done - resumed) * (total - done)
            text += f", {timedelta(seconds=math.ceil(left_s))} left"
        draw(text)
        drawn_s = now_s

    try:
        yield update
    finally:
        draw("")
