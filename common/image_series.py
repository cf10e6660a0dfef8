"""The files of a source that is a series of images."""

import re
from pathlib import Path

from .settings.samples import SAMPLES

ENDINGS = {
    ".png",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".bmp",
    ".pgm",
    ".ppm",
    ".webp",
    ".heic",
    ".heif",
}


def numbered_files(name: str) -> list[Path]:
    """List a folder's images, or those that match frame%03d.png or *.png, in numeric order."""
    path = Path(name)
    if name.lower() in SAMPLES or path.is_file():
        return []
    if path.is_dir():
        files = [each for each in path.iterdir() if each.suffix.lower() in ENDINGS]
    elif path.is_symlink():  # that leads nowhere; `locate` says so
        return []
    else:
        wild = re.sub(r"%\d*d", r"\\d+", re.escape(path.name)).replace(r"\*", ".*")
        files = [each for each in path.parent.glob("*") if re.fullmatch(wild, each.name)]
    files = [each for each in files if not each.name.startswith(".")]
    return sorted(files, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))
