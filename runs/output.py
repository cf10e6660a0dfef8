"""The one rule by which every command claims its output folder.

A new result is made apart, and takes the place of an earlier one only when it is whole. Only the
files that the earlier result lists are then removed, and never one that the command reads. Whatever
would stand in the way is refused before the work begins.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..common.errors import BadInput, FramemendError
from ..reports import folder, ownership

_UNFINISHED = "unfinished"  # the subfolder for a result that must not replace the earlier one yet
# These are of use without the rest of their result, so one that is read can stay while that goes.
_STAND_ALONE = (
    *(folder.CAPTURED, folder.CAPTURED_STREAM, folder.CAPTURE, folder.LOSSES),
    *(folder.RECEIVED, folder.REFERENCE, folder.RECEIVED_STILL, folder.REFERENCE_STILL),
)


@dataclass(frozen=True)
class Request:
    """What a command asks of its output folder."""

    out: Path | None  # with none, nothing is kept
    overwrite: bool
    reads: Collection[Path] = ()
    writes: Collection[str] = ()  # the names that it may write, beside report.json

    def is_read(self, path: Path) -> bool:
        """Whether the command reads this file, by whatever name or link."""
        return _identity(path) in self._read_identities

    @cached_property
    def _read_identities(self) -> set[tuple[int, int] | None]:
        return {_identity(path) for path in self.reads} - {None}


class Claim:
    """A folder that a command has been granted. It makes its files in `stage`, and they move to
    `home` when the `with` block ends. `scratch` is for files that are not kept."""

    def __init__(self, out: Path | None, stage: Path, scratch: Path, *, replaces: bool) -> None:
        self.stage, self.scratch = stage, scratch
        self.home = out or stage
        self._replaces = replaces
        self._is_aside = False
        self.is_precious = False  # the stage cannot be made again, so even an error keeps it

    def stopped_early(self) -> None:
        """Keep the new result beside an earlier one, and not in its place."""
        if self._replaces and not self._is_aside:
            self.home, self._is_aside = _new_folder(self.home, _UNFINISHED), True


@contextmanager
def claim(request: Request) -> Generator[Claim]:
    """Claim a folder for a result that is made in one go. Raises BadInput if it cannot be had."""
    out = request.out
    with _writing_to(out, BadInput):
        made = [] if out is None else [path for path in (out, *out.parents) if not path.exists()]
        replaces = bool(out and check(request))
        if out:
            out.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".framemend-", dir=out)).absolute()
    granted = Claim(out, scratch / "stage", scratch, replaces=replaces)
    try:
        with _writing_to(out or scratch, FramemendError):
            granted.stage.mkdir()
            try:
                yield granted
            except BaseException:
                if out and granted.is_precious:
                    _publish(granted, request, is_whole=False)
                raise
            if out:
                _publish(granted, request, is_whole=(granted.stage / folder.REPORT).exists())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in [granted.home, *made] if granted.home != out else made:
            with suppress(OSError):
                path.rmdir()  # only if nothing came of the run


class Resumable:
    """A folder granted to a sweep or an advice, which keeps each finished run in `stage`. That is
    the folder itself, unless an earlier result must stay there until this one is whole."""

    def __init__(self, request: Request, stage: Path) -> None:
        assert request.out
        self._request, self._out = request, request.out
        self.stage = stage

    def home(self, *, is_whole: bool) -> Path:
        """Return the folder in which the result ends up."""
        return self._out if is_whole else self.stage

    def finish(self) -> None:
        """Put the result, which is whole, in the earlier one's place."""
        if self.stage != self._out:
            files = ownership.own_files(self.stage)
            _replace(self._out, files, self.stage, self._request)
            ownership.remove(files, self._out)
            with suppress(OSError):
                self.stage.rmdir()


@contextmanager
def resume(
    request: Request, is_same: Callable[[Path, Mapping[str, Any]], bool], kind: str
) -> Generator[Resumable]:
    """Claim a folder for work that goes on after a stop. `is_same` tells from a folder and its
    report whether they hold this very work, and `kind` is what a message calls other such work."""
    out = request.out
    assert out

    def can_resume(home: Path) -> bool:
        report = ownership.report_in(home)
        if report is None or not is_same(home, report):
            return False
        return bool(report["stopped"]) or not request.overwrite

    with _writing_to(out, BadInput):
        stage, earlier = out, ownership.report_in(out)
        if can_resume(out):
            _refuse_what_is_in_the_way(out, request, ownership.own_files(out))
        elif earlier and kind in earlier and not request.overwrite:
            raise BadInput(
                f"{out} holds {'a sweep' if kind == 'sweep' else kind} with other settings, "
                "files or functions, or from an earlier release; repeat its command to resume it, "
                "choose another --out, or pass --overwrite"
            )
        elif check(request):
            stage = out / f"{_UNFINISHED}-{kind}"
            unfinished = ownership.own_files(stage)
            _refuse_what_is_in_the_way(stage, request, unfinished)
            if not can_resume(stage):
                ownership.remove(_replaceable(stage, request), stage)
        stage.mkdir(parents=True, exist_ok=True)
    with _writing_to(out, FramemendError):
        yield Resumable(request, stage)


def check(request: Request) -> list[Path]:
    """Return the files of the earlier result that the new one would replace.

    Raises BadInput if that is not wanted, or if an input or a stranger's file would be lost.
    """
    out = request.out
    assert out
    own = ownership.own_files(out)
    _refuse_what_is_in_the_way(out, request, own)
    for path in own:
        if request.is_read(path) and path.name not in _STAND_ALONE:
            raise BadInput(
                f"{path} is read by this command, and belongs to the earlier result in {out}; "
                "choose another --out"
            )
    if own and not request.overwrite:
        raise BadInput(f"{own[-1]} exists; choose another --out, or pass --overwrite")
    return own


def _refuse_what_is_in_the_way(home: Path, request: Request, own: Iterable[Path]) -> None:
    ours = set(own)
    for target in (home / name for name in (folder.REPORT, *request.writes)):
        if request.is_read(target):
            raise BadInput(f"{target} is read by this command; choose another --out")
        if obstacle := _obstacle(home, target, ours):
            raise BadInput(
                f"{obstacle} exists, and no framemend result in {home} lists it; "
                "move it, or choose another --out"
            )


def _obstacle(home: Path, target: Path, ours: Collection[Path]) -> Path | None:
    """Return the stranger's file that stands where `target` or its subfolder must be."""
    if target.parent != home and os.path.lexists(target.parent) and not target.parent.is_dir():
        return target.parent
    return target if os.path.lexists(target) and target not in ours else None


def _publish(granted: Claim, request: Request, *, is_whole: bool) -> None:
    files = [granted.stage / name for name in ownership.names_under(granted.stage)]
    if not files:
        return
    if not is_whole:
        granted.stopped_early()
    _replace(granted.home, files, granted.stage, request)


def _replace(home: Path, files: list[Path], stage: Path, request: Request) -> None:
    """Move the staged files to `home`, in place of the earlier result there."""
    moves = {home / path.relative_to(stage): path for path in files}
    earlier = _replaceable(home, request) if request.overwrite else []
    ours = set(earlier)
    if obstacle := next(filter(None, (_obstacle(home, target, ours) for target in moves)), None):
        aside = _new_folder(home, "also")
        _replace(aside, files, stage, request)
        raise FramemendError(f"{obstacle} is another's file, so these results are in {aside}")
    for target in sorted(moves, key=lambda path: path == home / folder.REPORT):  # the report last
        target.parent.mkdir(exist_ok=True)
        moves[target].replace(target)
    ownership.remove((path for path in earlier if path not in moves), home)


def _replaceable(home: Path, request: Request) -> list[Path]:
    return [path for path in ownership.own_files(home) if not request.is_read(path)]


def _new_folder(home: Path, prefix: str) -> Path:
    new = home / Path(tempfile.mkdtemp(prefix=f"{prefix}-", dir=home)).name
    shutil.copymode(home, new)
    return new


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


@contextmanager
def _writing_to(out: Path | None, kind: type[FramemendError]) -> Generator[None]:
    try:
        yield
    except FileExistsError:
        raise kind(f"cannot write results to {out}: it is a file") from None
    except OSError as error:
        raise kind(f"cannot write results to {out}: {error.strerror or error}") from None
