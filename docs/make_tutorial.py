"""Runs the tutorial's commands. As a script, it then renews the output and the pictures there.

A `sh` block holds commands, and a `text` block after it quotes some of the lines that they print.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from PIL import Image

PAGE = Path(__file__).with_name("tutorial.md")
PICTURES = {  # in docs/tutorial/, each from a file that the commands write
    "plain.jpg": "first/worst-frames.png",
    "descriptions.jpg": "two/worst-frames.png",
    "far.jpg": "far/worst-frames.png",
    "advice.png": "advice/curves.png",
}
_BLOCK = re.compile(r"```(sh|text)\n(.*?)```", re.S)
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)*")
_HOST_JITTER = re.compile(r" [\d.]+ms distribution normal")  # in a netem line, on a busy host
_WIDTH = 1200  # of a picture, at most
_PATIENCE_S = 600


class Step(NamedTuple):
    commands: str
    quoted: list[str]


def steps(page: str) -> list[Step]:
    found: list[Step] = []
    for kind, text in _BLOCK.findall(page):
        if kind == "sh":
            found.append(Step(text, []))
        else:
            found[-1].quoted.extend(filter(None, text.splitlines()))
    return found


def run(commands: str, folder: Path) -> list[str]:
    """What they print. Raises CalledProcessError if one fails. Nothing of them is left running."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-c", commands],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdout=output,
            start_new_session=True,
        )
        try:
            if status := shell.wait(_PATIENCE_S):
                raise subprocess.CalledProcessError(status, commands)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        output.seek(0)
        return output.read().splitlines()


def numbers(line: str) -> list[float]:
    return [float(each.replace(",", "")) for each in _NUMBER.findall(line)]


def counterpart(quoted: str, printed: list[str]) -> str:
    """The first printed line that differs from the quoted one in its numbers at most, once
    the host's own jitter is taken out."""
    for line in (_HOST_JITTER.sub("", each) for each in printed):
        if _NUMBER.sub("#", line).split() == _NUMBER.sub("#", quoted).split():
            return line
    raise LookupError(f"nothing like this is printed: {quoted}\n" + "\n".join(printed))


def main() -> None:
    page = PAGE.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        at = 0
        for step in steps(page):
            printed = run(step.commands, Path(folder))
            at = page.index(step.commands, at)
            for line in step.quoted:
                at = page.index(line, at)
                page = page[:at] + counterpart(line, printed) + page[at + len(line) :]
        PAGE.with_suffix("").mkdir(exist_ok=True)
        for name, made in PICTURES.items():
            with Image.open(Path(folder, made)) as picture:
                picture.thumbnail((_WIDTH, _WIDTH))
                picture.convert("RGB").save(PAGE.with_suffix("") / name, quality=85)
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
