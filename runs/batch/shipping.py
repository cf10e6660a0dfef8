"""How the files that a run reads reach a cluster's worker."""

import hashlib
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.scenario_files import inputs

_MAX_SHIPPED_BYTES = 1 << 30


class Shipment(NamedTuple):
    """One input of a scenario, as it travels: a file, or a series of images."""

    digest: str
    name: str  # by which a scenario finds it among the files; empty for a whole folder
    files: Mapping[str, bytes]  # by name


def check_size(name: str, files: Iterable[Path]) -> None:
    if sum(file.stat().st_size for file in files) > _MAX_SHIPPED_BYTES:
        raise BadInput(f"{name}: is over the limit of 1 GB for sending to a cluster")


def pack(path: str) -> Shipment | None:
    """Read an input for shipping, or return None if there is no such file here."""
    members = [member for member in inputs.members(path) if member.is_file()]
    check_size(path, members)
    name = "" if Path(path).is_dir() else Path(path).name
    files = {member.name: member.read_bytes() for member in members}
    return Shipment(inputs.digest(path), name, files) if files else None


def unpack(shipment: Shipment, under: Path) -> Path:
    """Return the shipment's path on this machine. Each file is written only once."""
    names = "/".join([shipment.digest, *shipment.files]).encode(errors="surrogateescape")
    home = under / hashlib.sha256(names).hexdigest()
    home.mkdir(exist_ok=True)
    for name, content in shipment.files.items():
        if not (home / name).exists():
            partial = home / f".{threading.get_ident()}"
            partial.write_bytes(content)
            partial.replace(home / name)
    return home / shipment.name
