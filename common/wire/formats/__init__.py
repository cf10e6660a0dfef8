"""The RTP payload formats of video, by the names that SDP gives them. The receiver reads them all,
and the sender writes those of its own codecs."""

from . import av1, h264, h265, vp8, vp9
from .base import Format

FORMATS: dict[str, Format] = {"h264": h264, "vp8": vp8, "vp9": vp9, "h265": h265, "av1": av1}
