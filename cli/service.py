"""The entry of each service in docker-compose.yml: a command, with options from the environment.

`prepare` runs before the others. It refuses a bad scenario before anything waits for it, and moves
an earlier run in /out to a folder of its own. If that is to be overwritten, `score` removes it once
the new run is whole.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from ..common.settings.scenario import KEYS

OUT = Path("/out")
_RECEIVED, _TO_BE_REPLACED = "received", "to-be-replaced"  # subfolders
_ANY_KEY = "|".join({re.sub(r"\..*", r"\\.\\w+", key) for key in KEYS})  # a misspelt one too
_LINK_KEY = r"links\.[\w.-]+"
_NEXT_KEY = re.compile(rf"[\s,;]+(?=(?:{_ANY_KEY}|{_LINK_KEY})=)", re.I)


def pairs(text: str) -> list[str]:
    """Return each KEY=VALUE. A value may hold spaces and commas, since only a key ends it."""
    return [pair for pair in _NEXT_KEY.split(text.strip()) if pair]


def prepare(name: str, sets: list[str]) -> None:
    from ..common.errors import FramemendError
    from ..sender.stream import Stream
    from .arguments import scenario_from

    try:
        still = Stream(scenario_from(name, sets)).source.format.still
        if not os.access(OUT, os.W_OK):
            sys.exit(
                f"framemend: user {os.getuid()} may not write to the output folder; unset RUN_AS"
            )
        earlier = _earlier_run(still=still)
    except FramemendError as error:
        print(f"framemend: {error}", file=sys.stderr)
        sys.exit(2)
    if earlier:
        made_at = time.strftime("%Y%m%d-%H%M%S", time.localtime(earlier[0].stat().st_mtime))
        kind = _TO_BE_REPLACED if _overwrites() else "earlier"
        aside = Path(mkdtemp(prefix=f"{kind}-{made_at}-", dir=OUT))
        shutil.copymode(OUT, aside)
        for path in earlier:
            os.renames(path, aside / path.relative_to(OUT))
        print(f"the earlier run is now in {aside.name}")


def _earlier_run(*, still: bool) -> list[Path]:
    """Return the files of an earlier run. Raises BadInput if a stranger's file is in the new run's
    way."""
    from ..common.errors import BadInput
    from ..reports import folder
    from ..runs import output
    from ..runs.results import files

    scored = files.names(still=still, has_router=False)
    received = files.names(still=still, has_router=False, has_source=False, lossless=True)
    earlier = output.check(output.Request(OUT, overwrite=True, writes=scored))
    earlier += output.check(output.Request(OUT / _RECEIVED, overwrite=True, writes=received))
    if (counts := OUT / folder.ROUTER_COUNTS).exists():
        # A router that was killed leaves it empty.
        if (content := counts.read_bytes()) and b'"at_risk"' not in content:
            raise BadInput(f"{counts} exists, and is not a router's; move it, or set OUT")
        earlier.append(counts)
    return earlier


def _remove_replaced() -> None:
    from ..reports import folder, ownership

    report = ownership.report_in(OUT)
    for aside in OUT.glob(f"{_TO_BE_REPLACED}-*") if report and not report["stopped"] else ():
        own = [*ownership.own_files(aside), *ownership.own_files(aside / _RECEIVED)]
        ownership.remove([*own, aside / folder.ROUTER_COUNTS], aside)
        with suppress(OSError):  # someone has put a file there
            aside.rmdir()


def _overwrites() -> bool:
    return os.environ.get("FRAMEMEND_OVERWRITE", "0").lower() in ("1", "true", "yes", "on")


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
    arguments = ["framemend", command, *words, *options]
    if command == "score" and _overwrites():
        if status := subprocess.run(arguments).returncode:
            sys.exit(status)
        return _remove_replaced()
    os.execvp("framemend", arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
