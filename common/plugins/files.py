"""A user's file of parts, run as a module.

The module must be in `sys.modules`, under the same name in every process: numba's cache stores
that name, and imports it again. It is the name that the user's own `import` would give the file,
since the two share that cache.
"""

import re
import sys
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

_registered: dict[str, ModuleType] = {}  # what this module last put in sys.modules, by name


def names_in(file: str) -> dict[str, Any]:
    """Return the names that a file defines. It is run once, and again after each edit."""
    return vars(_module(file, Path(file).stat().st_mtime_ns))


@cache
def _module(file: str, _version: int) -> ModuleType:
    name = _name_for(Path(file))
    spec = spec_from_file_location(name, file)
    assert spec
    earlier, module = sys.modules.get(name), module_from_spec(spec)
    sys.modules[name] = module
    try:
        # Python's loader would take its cached bytecode after an edit within the same second.
        exec(compile(Path(file).read_bytes(), file, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        if earlier and earlier is not _registered.get(name):  # the user's own import stays
            sys.modules[name] = earlier
    _registered[name] = module
    return module


def _name_for(file: Path) -> str:
    """Return the file's stem, or another name where that would hide a different module."""
    name = re.sub(r"\W", "_", file.stem)
    found = PathFinder.find_spec(name)
    is_other = found and Path(found.origin or "").resolve() != file.resolve()
    is_taken = is_other or name in sys.stdlib_module_names or name.startswith("__")
    return f"framemend_own_{name}" if is_taken else name
