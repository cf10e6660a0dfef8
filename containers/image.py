"""Builds the image: python containers/image.py

Where the base image cannot be pulled, one is made from Debian's packages, with the dependencies
installed from wheels that this host fetches. The build itself then needs no network.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import requirements

ROOT = Path(__file__).parents[1]
IMAGE, USUAL_BASE, OWN_BASE = "framemend", "python:3.12-slim", "framemend-base"

# The one whose Python is nearest to this host's, by which pip picks the wheels' dependencies.
_SUITE, _PYTHON, _GLIBC = (
    ("bookworm", "3.11", 36) if sys.version_info < (3, 12) else ("trixie", "3.13", 41)
)
_INSTALL = """set -e
python3 -m venv /opt/python
/opt/python/bin/pip install --quiet --no-cache-dir --no-index --find-links /wheels "$@"
"""
_HOSTS_OWN = ("./etc/apt", "./etc/resolv.conf", "./etc/hostname")  # they tell of this host


def succeeds(*words: str) -> bool:
    return subprocess.run(words, capture_output=True).returncode == 0


def call(*words: str | Path) -> None:
    if subprocess.run(words, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode:
        sys.exit(f"framemend: {Path(words[0]).name} {words[1]} failed; its own message is above")


def build() -> str:
    """Build the image, and return the base that was used. Docker's cache makes this quick if
    nothing has changed."""
    if not shutil.which("docker") or not succeeds("docker", "info"):
        sys.exit("framemend: no Docker engine answers; is it installed, running and yours to use?")
    base, needed = (
        os.environ.get("BASE") or USUAL_BASE,
        requirements.listed(ROOT / "pyproject.toml"),
    )
    own = f"{OWN_BASE}:{hashlib.sha256(repr([_SUITE, needed]).encode()).hexdigest()[:12]}"
    if base == OWN_BASE or not _is_here(base):
        made_before = _is_here(own) and base in (OWN_BASE, USUAL_BASE)
        if made_before or base == OWN_BASE or not succeeds("docker", "pull", base):
            base = own
    if base == own and not _is_here(own):
        _make_base(own, needed)
    offline = ["--network", "none"] if base == own else []
    print(f"building the image on {base}", file=sys.stderr)
    call(
        "docker", "build", "--quiet", *offline, "--build-arg", f"BASE={base}", "--tag", IMAGE, ROOT
    )
    return base


def _is_here(image: str) -> bool:
    return succeeds("docker", "image", "inspect", image)


def _make_base(name: str, needed: list[str]) -> None:
    if not shutil.which("mmdebstrap"):
        sys.exit(
            "framemend: the base image cannot be pulled, and making one needs mmdebstrap; "
            "on Debian or Ubuntu: apt install mmdebstrap"
        )
    print("making a base image from Debian's packages: a few minutes, once", file=sys.stderr)
    machine, container = platform.machine(), f"{OWN_BASE}-{os.getpid()}"
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(5, _GLIBC + 1))]
    with TemporaryDirectory(prefix="framemend-") as folder:
        wheels, whole, system = (Path(folder, n) for n in ("wheels", "whole.tar", "system.tar"))
        call(
            *("mmdebstrap", "--quiet", "--variant=essential"),
            "--include=python3,python3-venv,libstdc++6,passwd",
            *(_SUITE, whole),
        )
        _copy_without_hosts_own(whole, system)
        call(
            *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"),
            *("--only-binary=:all:", f"--python-version={_PYTHON}", f"--dest={wheels}"),
            *(f"--platform={tag}_{machine}" for tag in tags),
            *needed,
        )
        call("docker", "import", system, container)
        try:
            mounted = "--network=none", f"--volume={wheels}:/wheels:ro", container
            call(
                "docker",
                "run",
                f"--name={container}",
                *mounted,
                "sh",
                "-c",
                _INSTALL,
                "sh",
                *needed,
            )
            path = "ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin:/sbin:/bin"
            call("docker", "commit", "--change", path, "--change", 'CMD ["sh"]', container, name)
        finally:
            succeeds("docker", "rm", "--force", container)
            succeeds("docker", "rmi", container)  # its name alone, if the base was made


def _copy_without_hosts_own(source: Path, target: Path) -> None:
    """Copy an archive without this host's own files. GNU tar 1.34's `--delete` would corrupt some
    archives."""
    with tarfile.open(source) as whole, tarfile.open(target, "w") as kept:
        for member in whole:
            if not any(map(Path(member.name).is_relative_to, _HOSTS_OWN)):
                kept.addfile(member, whole.extractfile(member) if member.isreg() else None)


if __name__ == "__main__":
    build()
