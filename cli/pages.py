"""The `report` command, which makes the page of any kind of stored result again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import BadInput
from ..measure import path_page
from ..reports import page, run_page
from ..studies.advice import advice_page
from ..studies.sweep import sweep_page

# Each kind is known by a field that only its report has.
_KINDS = {"path": path_page.content, "advice": advice_page.content, "sweep": sweep_page.content}


def write_again(home: Path) -> None:
    print(page.write(home, _content))


def _content(home: Path, report: Mapping[str, Any]) -> page.Content:
    if "paper" in report:
        raise BadInput(f"{home}: holds a paper's tables and plots, which have no page")
    content_of = next((_KINDS[field] for field in _KINDS if field in report), run_page.content)
    return content_of(home, report)
