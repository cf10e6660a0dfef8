"""A clip that a viewer has dropped on the page."""

from pathlib import Path

import av
from aiohttp import web
from av.error import FFmpegError

from ..common.errors import BadInput
from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..sender.source.clip import OPEN_OPTIONS
from .loop import Loop, fitted

MAX_BYTES = 200_000_000
# None of these can name another file, as a playlist can.
_FORMATS = "mov,matroska,avi,mpegts,mpeg,flv,ogg,asf,ivf,h264,hevc,yuv4mpegpipe"


async def save(request: web.Request, path: Path) -> None:
    too_large = BadInput(f"the clip is over the limit of {MAX_BYTES // 10**6} MB")
    if (request.content_length or 0) > MAX_BYTES:
        raise too_large
    with path.open("xb") as file:
        async for chunk in request.content.iter_chunked(1 << 20):
            if file.tell() + len(chunk) > MAX_BYTES:
                raise too_large
            file.write(chunk)


def load(scenario: Scenario, path: Path, name: str) -> Loop:
    """Load an uploaded clip. Errors speak of it by `name`, which is the viewer's name for it."""
    try:
        av.open(f"file:{path}", "r", options={"format_whitelist": _FORMATS}, **OPEN_OPTIONS).close()
    except FFmpegError:
        raise BadInput(f"{name}: is not a video file, such as MP4, MOV, WebM or MKV") from None
    keys = dict.fromkeys(("source.size", "source.fps", "source.frames", "source.seconds"))
    try:
        return Loop(fitted(changed(scenario, keys | {"source.path": str(path)})))
    except BadInput as error:
        raise BadInput(str(error).replace(str(path), name)) from None
