"""The encoder's settings for a scenario: the keys that were given, and a fixed rule for the rest.

The rule looks at the video's format and never at the host, so a run repeats on any machine.
At 1080p its choice scores 0.8 dB less than `veryfast` with CABAC, which would make 2 to 10 % of the
frames late on two cores.
"""

from typing import Any, NamedTuple

from ..picture import VideoFormat
from ..video_codecs import SENT_CODECS
from ..video_codecs.record import Structure
from .keys import offsets_of
from .layers import changed
from .lookahead import structure_of
from .scenario import PRESETS, Scenario

FLAT = (0,)

# A plain x264, which `reproduce` uses.
BASIC_KEYS = {"sender.preset": "veryfast", "sender.references": 1, "sender.qp_pattern": "flat"}


class Encoding(NamedTuple):
    """The encoder's settings for a stream. The encoders and rate control read it, and a report
    states it."""

    preset: str = "veryfast"
    references: int = 1
    qp_pattern: tuple[int, ...] = FLAT  # added to the quantisers of successive frames
    small_partitions: bool = False  # motion for blocks of under 8x8, which x264 leaves to `slower`
    cavlc: bool = False  # in place of CABAC: a fifth less time, for 0.25 dB up to over 1
    codec: str = "h264"
    structure: Structure = Structure()
    threads: int = 1  # of an encoder of whole frames, on any host, since they change its bytes

    def as_reported(self) -> dict[str, Any]:
        reported = self._asdict() | {
            "preset": SENT_CODECS[self.codec].own_preset(self.preset, self.structure),
            "qp_pattern": list(self.qp_pattern),
            "lookahead_frames": self.structure.lookahead,
            "b_frames": self.structure.b_frames,
        }
        del reported["structure"], reported["threads"]
        return reported


class _Effort(NamedTuple):
    up_to_pixels_per_s: float
    preset: str
    references: int


# Each is the most at which one core codes a busy clip's largest frames in well under a frame's
# time. At 720p `fast` would gain another 0.4 dB, but falls behind at a few Mbit/s. The presets
# beyond these gain next to nothing from more references.
_EFFORTS = (
    _Effort(3.2e6, "slow", references=3),  # CIF at 30 frames a second
    _Effort(5e6, "medium", references=3),
    _Effort(8e6, "fast", references=3),  # 640x360
    _Effort(28e6, "faster", references=1),  # 1280x720. More references make concealment too slow
)
_LARGE_PIXELS_PER_S = 16e6
_LEAST_REFERENCES = 2  # with B-frames, which have one on each side


def encoding_of(scenario: Scenario, video: VideoFormat) -> Encoding:
    sender = scenario.sender
    default = _default(scenario, video)
    preset = default.preset if sender.preset == "auto" else sender.preset
    references = sender.references or default.references
    effort = PRESETS.index(preset)
    codec = sender.codec if sender.codec in SENT_CODECS else "h264"
    record, structure = SENT_CODECS[codec], structure_of(scenario, video)
    pattern = offsets_of(sender.qp_pattern) if sender.qp_pattern else default.qp_pattern
    threads = 2 if is_large(video) else 1
    if structure.held or not record.takes_offsets:  # the encoder has a pattern of its own
        references = sender.references or max(references, _LEAST_REFERENCES)
        return Encoding(preset, references, codec=codec, structure=structure, threads=threads)
    if not record.closed_loop:
        return Encoding(preset, references, pattern, codec=codec, threads=threads)
    is_rushed = video.needs_two_cores and effort <= PRESETS.index("veryfast")
    return Encoding(
        preset=preset,
        references=1 if why_one_reference(scenario) else references,
        qp_pattern=pattern,
        small_partitions=effort >= PRESETS.index("medium"),
        cavlc=is_rushed and not video.still,
    )


def is_large(video: VideoFormat) -> bool:
    """Whether the video is beyond 960x540 at 30 frames a second, where the sender leaves the
    receiver little of two cores."""
    return video.width * video.height * video.fps > _LARGE_PIXELS_PER_S


def with_preset(scenario: Scenario, video: VideoFormat) -> Scenario:
    """Return the scenario with the x264 preset that it will run, the same for every scheme."""
    return changed(scenario, {"sender.preset": encoding_of(scenario, video).preset})


def why_one_reference(scenario: Scenario) -> str | None:
    """Say why the stream must keep to one reference picture, or return None. FFmpeg gives a block's
    motion vector, but not which reference it points into. So damage is followed from frame to frame
    only if there is one."""
    sender = scenario.sender
    if sender.descriptions == 2:
        return "two descriptions follow damage from frame to frame"
    if sender.side_share or scenario.mark.kind != "none":
        return "a watermark or a side stream replaces damage that is followed from frame to frame"
    if sender.refresh_frames:
        return "x264 cannot refresh a picture gradually with more"
    return None


def _default(scenario: Scenario, video: VideoFormat) -> Encoding:
    if video.still:
        return Encoding()
    pattern = offsets_of("cascade") if _suits_a_pattern(scenario) else FLAT
    pixels_per_s = video.width * video.height * video.fps
    for effort in _EFFORTS:
        if pixels_per_s <= effort.up_to_pixels_per_s:
            return Encoding(effort.preset, effort.references, pattern)
    return Encoding("superfast" if video.needs_two_cores else "veryfast", qp_pattern=pattern)


def _suits_a_pattern(scenario: Scenario) -> bool:
    """Whether the quantiser may follow a pattern. A fixed quantiser is meant for every frame, and a
    watermark's strength follows it."""
    return not scenario.sender.qp and scenario.mark.kind == "none"
