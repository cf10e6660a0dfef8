"""The entry of each service in docker-compose.yml: a command, with options from the environment.

`prepare` runs before the others. It refuses a bad scenario before anything waits for it, and clears
/out: an earlier run moves to a folder of its own, unless it is to be overwritten.
"""

import os
import re
import shutil
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from ..common.settings.scenario import KEYS

OUT = Path("/out")
_ANY_KEY = "|".join({re.sub(r"\..*", r"\\.\\w+", key) for key in KEYS})  # a misspelt one too
_NEXT_KEY = re.compile(rf"[\s,;]+(?=(?:{_ANY_KEY})=)", re.I)


def pairs(text: str) -> list[str]:
    """Each KEY=VALUE. A value may hold spaces and commas, since only a key ends it."""
    return [pair for pair in _NEXT_KEY.split(text.strip()) if pair]


def prepare(name: str, sets: list[str]) -> None:
    from ..common.errors import FramemendError
    from ..scenarios.reports import folder
    from ..sender.stream import Stream
    from .arguments import scenario_from

    try:
        Stream(scenario_from(name, sets))
    except FramemendError as error:
        print(f"framemend: {error}", file=sys.stderr)
        sys.exit(2)
    if not os.access(OUT, os.W_OK):
        sys.exit(f"framemend: user {os.getuid()} may not write to the output folder; unset RUN_AS")
    own = [path for path in (OUT / "received", OUT / folder.ROUTER_COUNTS) if path.exists()]
    if os.environ.get("FRAMEMEND_OVERWRITE", "0").lower() in ("1", "true", "yes", "on"):
        folder.remove([*folder.earlier(OUT), *folder.earlier(OUT / "received")], OUT)
    elif earlier := [*own, *folder.earlier(OUT)]:
        made_at = time.localtime(earlier[0].stat().st_mtime)
        aside = Path(mkdtemp(prefix=time.strftime("earlier-%Y%m%d-%H%M%S-", made_at), dir=OUT))
        shutil.copymode(OUT, aside)
        for path in earlier:
            os.renames(path, aside / path.relative_to(OUT))
        print(f"the earlier run is now in {aside.name}")


def main(command: str, *words: str) -> None:
    if os.getuid() == 0 and not os.environ.get("RUN_AS"):
        owner = OUT.stat()
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)
    os.environ["HOME"] = "/tmp"
    sets = pairs(os.environ.get("SET", ""))
    if command == "prepare":
        return prepare(words[0], sets)
    varied = pairs(os.environ.get("VARY", "")) if command == "sweep" else []
    options = [*(f"--set={pair}" for pair in sets), *(f"--vary={pair}" for pair in varied)]
    os.execvp("framemend", ["framemend", command, *words, *options])


if __name__ == "__main__":
    main(*sys.argv[1:])
