"""report.html. Each kind of result supplies its content, from nothing but its stored files."""

import base64
import io
import json
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import jinja2

from ..common.errors import BadInput
from ..common.scenario_files import formats
from ..common.scenario_files.reading import to_toml
from ..common.text import read_text
from . import folder, ownership, plot

Content = dict[str, Any]  # the variables of templates/report.html, or of its own `template`
ContentOf = Callable[[Path, Mapping[str, Any]], Content]  # from a folder and its report


def write_with_report(home: Path, report: dict[str, Any], content_of: ContentOf | None) -> None:
    """Finish a result in a folder that holds nothing else: list its files in its report, and write
    that and its page, if it has one."""
    last = [folder.REPORT, folder.PAGE] if content_of else [folder.REPORT]
    report["files"] = sorted([*ownership.names_under(home), *last])
    folder.write_json(home / folder.REPORT, report)
    if content_of:
        write(home, content_of)


def write(home: Path, content_of: ContentOf) -> Path:
    """Write the page of the result in this folder, and return its path. The content's
    `attachments`, which map names to bytes, are written beside it."""
    try:
        if not (home / folder.REPORT).exists():
            raise BadInput(f"{home}: holds no {folder.REPORT}; give a run's --out")
        report = json.loads(read_text(home / folder.REPORT))
        formats.check(report, home)
        content = content_of(home, report)
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise BadInput(f"{home}: its results are damaged: {error!r}") from None
    templates = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=templates, autoescape=True, trim_blocks=True)
    title, _, more = content["verdict"].partition(". ")
    content |= {"verdict": f"{title}." if more else title, "more": more}
    template = environment.get_template(content.get("template", "report.html"))
    text = template.render(stopped=report["stopped"], **content)
    _attach(home, content.get("attachments", {}))
    folder.write_whole(home / folder.PAGE, text)
    return home / folder.PAGE


def _attach(home: Path, files: Mapping[str, bytes]) -> None:
    """Write these files, but never over one that is not the result's own."""
    own = ownership.own_files(home) if files else []
    for name, data in files.items():
        if os.path.lexists(path := home / name) and path not in own:
            print(f"{path} is not this result's, so it stays; move it to get ours", file=sys.stderr)
        else:
            folder.write_whole(path, data)


def as_toml(scenario: Mapping[str, Any]) -> str:
    """Return a report's scenario as a file. One up to format 3 may hold secrets, which go."""
    return to_toml(formats.without_secrets(scenario))


def drawn(panels: list[plot.Panel]) -> str:
    """Return a plot as a PNG image in Base64."""
    return drawn_by(lambda file: plot.write(file, "", panels, width=11))


def drawn_by(draw: Callable[[BinaryIO], None]) -> str:
    """Return the image that `draw` writes, in Base64."""
    image = io.BytesIO()
    draw(image)
    return base64.b64encode(image.getvalue()).decode()


def stored(path: Path) -> str | None:
    """Return an image file in Base64, unless it has been removed."""
    return base64.b64encode(path.read_bytes()).decode() if path.exists() else None
