"""A clip as a file of any length and size, for timing whole commands."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bare_codec import FPS
from commands import cost
from framemend.sender.source.samples import locate

FFMPEG = ("ffmpeg", "-v", "error", "-nostdin")
X264 = ("-c:v", "libx264", "-preset", "veryfast")
CIF, HD = "352x288", "1280x720"


@contextmanager
def looped(clip: str, seconds: int, size: str) -> Generator[Path]:
    """Yield an H.264 file with the clip at this length and size, in a temporary folder."""
    with TemporaryDirectory() as folder:
        path, shape = Path(folder, "source.mp4"), f"fps={FPS},scale={size}"
        again = "-stream_loop", "-1", "-i", locate(clip).absolute(), "-t", str(seconds)
        cost(*FFMPEG, *again, "-an", "-vf", shape, *X264, "-crf", "18", path)
        yield path
