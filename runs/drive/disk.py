"""The guard for a stream of unknown length whose pictures go to disk."""

import shutil
from pathlib import Path

NEARLY_FULL = "the disk is nearly full"

SPARE_BYTES = 300 << 20  # for the report, beside a tenth of the pictures' size for their video


def is_nearly_full(folder: Path, written_bytes: int) -> bool:
    return shutil.disk_usage(folder).free < SPARE_BYTES + written_bytes // 10
