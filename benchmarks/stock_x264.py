"""Stock x264 at its best for a clip, a budget and a delay, in MPEG-TS. `stock_srt.py` sends it.

None of framemend's rate control takes part. The search changes one setting at a time, and compares
encodes at equal wire bytes by the clip's own slope, which two rate factors measure.
"""

import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.error import InvalidDataError
from av.video.reformatter import VideoReformatter

import store
from framemend.common.convert import to_yuv420
from framemend.common.picture import Picture
from framemend.scoring.decibels import psnr
from framemend.scoring.quality import mse
from framemend.sender.source import Source

DATAGRAM_BYTES = 7 * 188

_REORDER = 2  # frames, with x264's pyramid of B-frames
_FIRST_PTS = 10  # so that no decoding time is negative, for which the muxer would shift all
_HEADER_BYTES = 16 + 28  # SRT's, UDP's and IP's
# Only the rate that is aimed at rests on these two. The live run counts every byte.
_RESENT = 1.04
_CONTROL_KBPS = 12
_LOOKAHEADS = (12, 20, 35, 50)  # frames
_BUFFERS_S = (0, 1, 2)
_FIRST_CRF = 26.0
_CRF_PER_DOUBLING = 5.5  # of the bytes; the search corrects what it misses by
_SLOPE_STEP = 1.5  # of the rate factor, or a fifth of the bytes
_CLOSE = 0.02  # to the budget
_SAME_DB = 0.02  # a longer look-ahead that gains less is not worth SRT's latency
# Tables only with key frames, no padding to a constant rate, and each frame ends where it says.
_LEAN_TS = {"pat_period": "1000", "sdt_period": "1000", "omit_video_pes_length": "0"}
_LEAN_TS |= {"flush_packets": "1"}


class Recipe(NamedTuple):
    """x264's settings, beside its preset and `--tune psnr`."""

    lookahead: int
    control: str  # "crf", or "rate" in one pass
    value: float  # the rate factor, or kbit/s
    b_frames: int = 3
    key_s: int = 0  # between key frames; 0 for only one
    buffer_s: int = 0  # with which the rate is constant (CBR); 0 for an average (ABR)

    def __str__(self) -> str:
        keys = f"key frames every {self.key_s} s" if self.key_s else "one key frame"
        rate = f"{'CRF' if self.control == 'crf' else 'ABR'} {self.value:g}"
        if self.buffer_s:
            rate = f"CBR {self.value:g} with a buffer of {self.buffer_s} s"
        return f"{rate}, look-ahead {self.lookahead}, {self.b_frames} B-frames, {keys}"


class Encode(NamedTuple):
    """The clip in one recipe, with nothing lost."""

    recipe: Recipe
    file: str
    frame_bytes: list[int]  # of MPEG-TS, in the order of decoding
    held: int  # pictures that went in after one before its slot came out, as measured
    reorder: int  # likewise
    video_kbps: float  # without the container
    ts_kbps: float
    wire_kbps: float  # expected
    decibels: float

    def slots(self) -> list[list[bytes]]:
        """Return each frame's datagrams. A frame leaves at once, so its last one may be short."""
        data = Path(self.file).read_bytes()
        frames = (data[a:b] for a, b in pairwise(accumulate(self.frame_bytes, initial=0)))
        return [
            [frame[at : at + DATAGRAM_BYTES] for at in range(0, len(frame), DATAGRAM_BYTES)]
            for frame in frames
        ]


def pictures_in(stream: bytes, fps: Fraction) -> Iterator[tuple[int, Picture]]:
    """Yield what FFmpeg decodes of MPEG-TS, each picture with its number."""
    scaler = VideoReformatter()
    with av.open(io.BytesIO(stream), "r", "mpegts") as container:
        for packet in container.demux(video=0):
            try:
                frames = packet.decode()
            except InvalidDataError:
                continue
            for frame in frames:
                assert isinstance(frame, av.VideoFrame)
                if frame.pts is not None:
                    picture = to_yuv420(frame, frame.width, frame.height, scaler)
                    yield round(frame.time * fps) - _FIRST_PTS, picture


def container_free_kbps(encode: Encode, wire_kbps: float) -> float:
    """Return a wire rate without what MPEG-TS adds."""
    return wire_kbps - (encode.ts_kbps - encode.video_kbps)


class Chooser:
    """Holds one clip's encodes, which it keeps in a folder, and finds the best for each delay."""

    def __init__(self, source: Source, preset: str, budget_kbps: float, stem: Path) -> None:
        """The names of its files begin with `stem`."""
        self._source, self._preset, self._budget = source, preset, budget_kbps
        self._stem, self._index = stem, stem.with_suffix(".jsonl")

    def slope(self) -> float:
        """Return the dB for each doubling of the wire rate, near the budget."""
        near = self._first()
        coarser = self._encode(near.recipe._replace(value=near.recipe.value + _SLOPE_STEP))
        return (near.decibels - coarser.decibels) / math.log2(near.wire_kbps / coarser.wire_kbps)

    def best(self, most_frames: int) -> Encode:
        """Return the best encode at the budget that adds at most so many frames to the delay."""
        crf = self._first()
        crf = self._best_of([crf, self._varied(crf, b_frames=7)])
        crf = self._best_of([crf, self._varied(crf, key_s=2)])
        rated = self._best_of(
            self._varied(crf, control="rate", value=round(crf.video_kbps), buffer_s=each)
            for each in _BUFFERS_S
        )
        fitting = (each for each in _LOOKAHEADS if each + _REORDER <= most_frames)
        splits = [self._varied(base, lookahead=each) for each in fitting for base in (crf, rated)]
        enough_db = self._merit(self._best_of(splits)) - _SAME_DB
        best = self._at_budget(next(each for each in splits if self._merit(each) >= enough_db))
        assert best.held + best.reorder <= most_frames, "x264 holds more frames than it was told to"
        return best

    def _first(self) -> Encode:
        return self._at_budget(self._encode(Recipe(_LOOKAHEADS[1], "crf", _FIRST_CRF)))

    def _varied(self, encode: Encode, **settings: Any) -> Encode:
        return self._encode(encode.recipe._replace(**settings))

    def _best_of(self, encodes: Iterable[Encode]) -> Encode:
        return max(encodes, key=self._merit)

    def _merit(self, encode: Encode) -> float:
        return encode.decibels - self.slope() * math.log2(encode.wire_kbps / self._budget)

    def _at_budget(self, encode: Encode) -> Encode:
        """Correct an encode's rate once, if it is off. The slope makes up for the rest."""
        factor, recipe = self._budget / encode.wire_kbps, encode.recipe
        if abs(factor - 1) <= _CLOSE:
            return encode
        rest_kbps = encode.wire_kbps - encode.video_kbps * _RESENT
        factor = max(self._budget - rest_kbps, 1) / (encode.wire_kbps - rest_kbps)
        if recipe.control != "crf":
            return self._varied(encode, value=round(recipe.value * factor))
        crf = recipe.value - _CRF_PER_DOUBLING * math.log2(factor)
        return self._varied(encode, value=round(crf, 1))

    def _encode(self, recipe: Recipe) -> Encode:
        name, known = json.dumps([self._preset, *recipe]), store.read(self._index)
        if name in known:
            return Encode(recipe, *known[name])
        encode = _encode(self._source, self._preset, recipe, Path(f"{self._stem}-{len(known)}.ts"))
        store.append(self._index, {name: encode[1:]})
        figures = f"{encode.decibels:.2f} dB, {encode.wire_kbps:.0f} kbit/s"
        print(f"{self._stem.name}: {recipe}: {figures}", flush=True)
        return encode


def _options(preset: str, recipe: Recipe, fps: Fraction) -> dict[str, str]:
    keyint = round(recipe.key_s * fps) or "infinite"
    params = [f"keyint={keyint}", f"bframes={recipe.b_frames}", f"rc-lookahead={recipe.lookahead}"]
    params.append("threads=1:sync-lookahead=0:force-cfr=1")  # or it would hold more frames
    if recipe.control == "crf":
        params.append(f"crf={recipe.value}")
    else:
        params.append(f"bitrate={(kbps := round(recipe.value))}")
        if recipe.buffer_s:
            params.append(f"vbv-maxrate={kbps}:vbv-bufsize={recipe.buffer_s * kbps}")
    return {"preset": preset, "tune": "psnr", "x264-params": ":".join(params)}


def _encode(source: Source, preset: str, recipe: Recipe, file: Path) -> Encode:
    video, written = source.format, io.BytesIO()
    ends, held, reorder, video_bytes = [0], 0, 0, 0
    with av.open(written, "w", "mpegts", _LEAN_TS) as container:
        stream = container.add_stream("libx264", video.fps, _options(preset, recipe, video.fps))
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = video.width, video.height
        for fed, frame in enumerate(_frames(source)):
            for packet in stream.encode(frame):
                slot = len(ends) - 1
                held = max(held, fed - slot) if frame else held
                reorder = max(reorder, slot + _FIRST_PTS - (packet.pts or 0))
                video_bytes += packet.size
                container.mux(packet)
                ends.append(written.tell())
    file.write_bytes(written.getvalue())

    sizes = [after - before for before, after in pairwise(ends)]
    datagrams = sum(math.ceil(size / DATAGRAM_BYTES) for size in sizes)
    per_byte = 8 / 1000 * float(video.fps) / len(sizes)
    wire_kbps = _RESENT * (ends[-1] + _HEADER_BYTES * datagrams) * per_byte + _CONTROL_KBPS
    decoded = (picture for _, picture in pictures_in(written.getvalue(), video.fps))
    decibels = float(np.mean(scores(source, decoded)))
    rates = video_bytes * per_byte, ends[-1] * per_byte, wire_kbps
    return Encode(recipe, str(file), sizes, held, reorder, *rates, decibels)


def _frames(source: Source) -> Iterator[av.VideoFrame | None]:
    """Yield the source's frames, and then None, which empties an encoder."""
    for number, picture in enumerate(source):
        frame = picture.to_frame()
        frame.pts, frame.time_base = _FIRST_PTS + number, 1 / source.format.fps
        yield frame
    yield None


def scores(source: Source, shown: Iterable[Picture]) -> Sequence[float]:
    """Return each frame's luma PSNR, as a report has it."""
    return [psnr(mse(true.y, each.y)) for true, each in zip(source, shown, strict=True)]
