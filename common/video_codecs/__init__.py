"""The codecs that predict between frames, a record for each. `common/codecs/` has those that code
each frame by itself."""

from ..wire.formats import vp8, vp9
from .av1 import AV1
from .h264 import H264
from .h265 import H265
from .record import Codec, SentCodec

PASSTHROUGH = "passthrough"  # a value of `sender.codec`: whichever of ours the source is in

SENT_CODECS: dict[str, SentCodec] = {"h264": H264, "h265": H265, "av1": AV1}
CODECS: dict[str, Codec] = {
    **SENT_CODECS,
    "vp8": Codec(title="VP8", decoder="vp8", payload=vp8),
    "vp9": Codec(title="VP9", decoder="vp9", payload=vp9, resizes_at_any_frame=True),
}
