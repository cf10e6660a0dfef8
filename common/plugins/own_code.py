"""Tells the user's own modules from those that are installed, which every worker has too."""

import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

_FRAMEMEND = __name__.partition(".")[0]


def is_own(module_name: str | None) -> bool:
    """Whether this is a script, a notebook, or a module of Python source that is not installed."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not isinstance(file, str) or str(module_name).partition(".")[0] == _FRAMEMEND:
        return False
    return file.endswith(".py") and not _is_installed(file)


def own_modules() -> list[ModuleType]:
    """Return the user's own modules that have been imported."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and vars(module).get("__name__") == name and is_own(name)
    ]


@cache
def _is_installed(file: str) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return in_packages or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
