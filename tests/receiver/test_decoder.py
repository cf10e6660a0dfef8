import pytest

from framemend.common.picture import Picture
from framemend.common.wire import h264
from framemend.receiver.decoding.decoder import Decoder
from framemend.scenarios import load
from framemend.sender.coding.encoder import Encoder
from framemend.sender.source.clip import Clip
from support import flat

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


def test_a_lost_frame_repeats_the_one_before_or_is_grey(stream):
    pictures = decode(stream, whole(0, 9, GOP))
    rows, columns = h264.parse_sps(stream[0][0]).macroblocks
    assert flat(pictures[0]) == flat(Picture.flat(16 * columns, 16 * rows))
    assert [flat(pictures[n]) for n in (9, GOP)] == [flat(pictures[n]) for n in (8, GOP - 1)]


def test_a_garbled_slice_costs_nothing_past_the_next_key_frame(stream):
    garbled = decode(stream, lambda n, slices: [b"\x41\x9a\xff\xff\xff"] if n == 5 else slices)
    assert [flat(p) for p in garbled[GOP:]] == [flat(p) for p in decode(stream)[GOP:]]
