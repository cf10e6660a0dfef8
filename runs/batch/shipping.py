"""How the files that a run reads reach a cluster's worker."""

import hashlib
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ...common.errors import BadInput
from ...common.scenario_files import inputs

_MAX_SHIPPED_BYTES = 1 << 30


class Shipment(NamedTuple):
    digest: str
    name: str  # by which a scenario finds it among the files; empty for a whole folder
    files: Mapping[str, bytes]  # by name


def pack(path: str) -> Shipment | None:
    """Return None if there is no such file here."""
    members = [member for member in inputs.members(path) if member.is_file()]
    if sum(member.stat().st_size for member in members) > _MAX_SHIPPED_BYTES:
        raise BadInput(f"{path}: is over the limit of 1 GB for sending to a cluster")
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
