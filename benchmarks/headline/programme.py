"""The video of a cell. Every run shows all the clips, one after the other, so that one choice of
settings has to suit them all."""

from pathlib import Path

from framemend import scenarios
from framemend.runs.rivals.clip import PingPongClip
from framemend.sender.source import open_source
from off_grid import rescaled

from .cells import CLIPS, Cell


def made(cell: Cell, clips: Path, folder: Path) -> Path:
    """Write the video into `folder`. A clip that is too short for its share turns round and runs
    backwards, which adds no cut."""
    path = folder / "programme.y4m"
    with path.open("wb") as file:
        for name in CLIPS:
            off_grid = rescaled(clips, name, cell.setting.size, folder)
            source = open_source(scenarios.load(None, {"source.path": str(off_grid)}))
            clip = PingPongClip(source, folder / "clip.y4m")
            if not file.tell():
                file.write(clip.header)
            file.writelines(map(clip.chunk, range(clip.frames_in(cell.seconds / len(CLIPS)))))
    return path
