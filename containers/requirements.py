"""Prints what the image needs from PyPI: python requirements.py pyproject.toml"""

import sys
import tomllib
from pathlib import Path


def listed(pyproject: Path) -> list[str]:
    tables = tomllib.loads(pyproject.read_text())
    project, to_build = tables["project"], [*tables["build-system"]["requires"], "wheel"]
    return [*to_build, *project["dependencies"], *project["optional-dependencies"]["cluster"]]


if __name__ == "__main__":
    print(*listed(Path(sys.argv[1])), sep="\n")
