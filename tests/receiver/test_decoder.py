import random
from fractions import Fraction

import av
import numpy as np
import pytest

from framemend.common.picture import Picture, VideoFormat
from framemend.common.settings.encoding import Encoding
from framemend.common.wire import h264
from framemend.receiver.decoding.decoder import Decoder
from framemend.receiver.decoding.parameter_sets import ParameterSets
from framemend.receiver.decoding.vectors import VectorReader
from framemend.scenarios import load
from framemend.sender.coding.encoder import Encoder
from framemend.sender.source.clip import Clip
from support import flat, frame_bytes

GOP = 20  # longer than the 16 frames after which frame_num wraps


@pytest.fixture(scope="module", params=["176x144", "170x138", "640x272"])
def stream(request):
    source = Clip(load(None, {"source.size": request.param, "source.frames": 45}).source)
    encoder = Encoder(source.format, slice_bytes=150)
    frames = [encoder.encode(p, qp=18, key=n % GOP == 0) for n, p in enumerate(source)]
    return encoder.parameter_sets, [[each.payload for each in frame] for frame in frames]


def decode(stream, keep=lambda n, slices: slices, truth=None):
    parameter_sets, frames = stream
    decoder, pictures = Decoder(parameter_sets), []
    for n, slices in enumerate(frames):
        picture = decoder.decode(kept := keep(n, slices))
        if truth and kept != slices:
            decoder.write_reference(picture := truth[n])
        pictures.append(picture)
    return pictures


def whole(*frames):
    return lambda n, slices: [] if n in frames else slices


LOSSES = {
    "a frame": whole(10),
    "across the wrap": whole(15, 16, 17),
    "sixteen frames": whole(*range(2, 18)),
    "the first key frame": whole(0),
    "the start": whole(0, 1, 2),
    "a later key frame": whole(GOP),
    "around a key frame": whole(*range(GOP - 2, GOP + 3)),
    "first slices": lambda n, slices: slices[1:] if n in (0, 7, GOP) else slices,
    "last slices": lambda n, slices: slices[:-1] if n in (0, 7, GOP) else slices,
}


@pytest.mark.parametrize("loss", LOSSES)
def test_the_true_picture_written_back_stops_the_drift(stream, loss):
    clean = decode(stream)
    mended, drifting = decode(stream, LOSSES[loss], clean), decode(stream, LOSSES[loss])
    assert [flat(p) for p in mended] == [flat(p) for p in clean]
    assert sum(flat(a) != flat(b) for a, b in zip(drifting, clean, strict=True)) > 3


@pytest.mark.parametrize("references", [1, 2, 3, 5, 16])
def test_it_goes_on_exactly_from_any_earlier_or_later_state(references):
    source = Clip(load(None, {"source.size": "96x80", "source.frames": 80}).source)
    encoder = Encoder(source.format, 150, encoding=Encoding("medium", references))
    frames = [encoder.encode(p, qp=20, key=n % 45 == 0) for n, p in enumerate(source)]
    frames = [[each.payload for each in frame] for frame in frames]
    stock, sets = av.CodecContext.create("h264", "r"), encoder.parameter_sets
    packets = (av.Packet(h264.join_annex_b([*sets, *slices])) for slices in frames)
    truth = [frame_bytes(picture) for packet in packets for picture in stock.decode(packet)]

    decoder, pictures, numbers = Decoder(sets), [], []
    assert decoder.sps.references == references
    for slices in frames:
        pictures.append(decoder.decode(slices))
        numbers.append(decoder.frame_num)

    def goes_on_exactly(at, kept):
        oldest = max(at + 1 - kept, at - at % 45)
        decoder.restore(pictures[oldest : at + 1], numbers[at])
        later = range(at + 1, at + 1 + chance.randint(1, 4))
        return [flat(decoder.decode(frames[n])) for n in later] == [truth[n] for n in later]

    chance = random.Random(references)
    starts = [chance.randrange(75) for _ in range(200)]
    assert all(goes_on_exactly(at, references) for at in starts)
    assert references == 1 or not all(goes_on_exactly(at, 1) for at in starts)


def test_a_lost_frame_repeats_the_one_before_or_is_grey(stream):
    pictures = decode(stream, whole(0, 9, GOP))
    rows, columns = h264.parse_sps(stream[0][0]).macroblocks
    assert flat(pictures[0]) == flat(Picture.flat(16 * columns, 16 * rows))
    assert [flat(pictures[n]) for n in (9, GOP)] == [flat(pictures[n]) for n in (8, GOP - 1)]


def test_a_garbled_slice_costs_nothing_past_the_next_key_frame(stream):
    garbled = decode(stream, lambda n, slices: [b"\x41\x9a\xff\xff\xff"] if n == 5 else slices)
    assert [flat(p) for p in garbled[GOP:]] == [flat(p) for p in decode(stream)[GOP:]]


def test_a_vector_into_an_older_reference_is_scaled_to_one_frames_motion():
    """A texture moves 2 pixels a frame. Each other picture is noisy, and so a poor reference."""
    chance = np.random.default_rng(1)
    texture = np.kron(chance.integers(40, 210, (30, 50)), np.ones((4, 4)))
    video = VideoFormat(128, 96, Fraction(30), 1)
    encoder = Encoder(video, 1200, encoding=Encoding("medium", references=3))
    for n in range(9):
        luma = texture[:96, 2 * n : 2 * n + 128] + chance.normal(0, 12 * (n % 2), (96, 128))
        picture = Picture.flat(128, 96).with_luma(luma.clip(0, 255).astype(np.uint8))
        slices = [each.payload for each in encoder.encode(picture, qp=18, key=n == 0)]

    def quarter_pixels(references):
        reader = VectorReader(ParameterSets(encoder.parameter_sets), references)
        return np.median(reader.read(slices)[:, 4])

    assert (quarter_pixels(1), quarter_pixels(3)) == (16, 8)
