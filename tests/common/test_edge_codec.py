import io
from contextlib import suppress
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from framemend.common.codecs.base import Slice
from framemend.common.codecs.edge import bch
from framemend.common.codecs.edge.classes import classify
from framemend.common.codecs.edge.codec import HuffmanCodec, Quantiser, TCodeCodec
from framemend.common.codecs.edge.hiding import scramble_table
from framemend.common.errors import BadSetting, Malformed
from framemend.common.picture import Picture, VideoFormat, to_pixels
from framemend.common.settings.layers import resolve
from framemend.common.settings.scenario import framing_of
from support import decibels, flat

seeded = settings(deadline=None, derandomize=True, max_examples=40)
PHOTO = Picture.from_array(pywt.data.camera()[80:208, 180:308])
KINDS = st.sampled_from([TCodeCodec, HuffmanCodec])


def scenario(**values):
    return resolve({"scheme": "edge"} | {k.replace("__", "."): v for k, v in values.items()})


def codec_for(picture, kind=TCodeCodec, sets=None, **values):
    chosen, (height, width) = scenario(**values), picture.y.shape
    video = VideoFormat(width, height, Fraction(1), layout=picture.layout)
    own = chosen.edge, framing_of(chosen)
    return kind(*own, video, kind.parameter_sets(*own, picture) if sets is None else sets)


def noise(width, height, layout):
    picture, random = Picture.flat(width, height, layout), np.random.default_rng(1)
    for plane in picture.planes:
        plane[:] = 255 * random.integers(0, 2, plane.shape)
    return picture


def flipped(each, bit):
    payload = bytearray(each.payload)
    payload[bit // 8] ^= 128 >> bit % 8
    return each._replace(payload=bytes(payload))


@pytest.mark.parametrize("quality", [10, 75, 95])
def test_without_hiding_the_picture_is_that_of_jpeg(quality):
    file = io.BytesIO()
    Image.fromarray(PHOTO.y).save(file, "JPEG", quality=quality)
    codec = codec_for(PHOTO, edge__hide=False, edge__quality=quality)
    assert decibels(Image.open(file), codec.decode(codec.encode(PHOTO)).picture.y) > 45


@pytest.mark.parametrize("selection", ["search", "thesis", "shortest", "longest"])
def test_every_code_gives_the_same_picture(selection):
    codecs = codec_for(PHOTO, HuffmanCodec), codec_for(PHOTO, edge__selection=selection)
    assert len({flat(codec.decode(codec.encode(PHOTO)).picture) for codec in codecs}) == 1


@seeded
@given(KINDS, st.integers(1, 30), st.integers(1, 30), st.sampled_from(["grey", "rgb", "yuv420"]))
def test_noise_of_any_size_passes_through_tables_made_for_a_flat_picture(kind, w, h, layout):
    codec = codec_for(Picture.flat(w, h, layout), kind, edge__hide=False, edge__quality=100)
    decoded = codec.decode(codec.encode(picture := noise(w, h, layout)))
    assert not decoded.lost.any() and not decoded.corrupt.any()
    for sent, got in zip(picture.planes, decoded.picture.cropped(w, h).planes, strict=True):
        assert np.abs(sent.astype(int) - got).max() <= 3


@pytest.mark.parametrize("selection", ["search", "longest"])
def test_blocks_too_large_for_a_packet_are_cut_to_fit(selection):
    picture = noise(24, 24, "rgb")
    codec = codec_for(
        picture, edge__quality=100, sender__packet_bytes=200, edge__selection=selection
    )
    slices = codec.encode(picture)
    assert max(len(each.payload) for each in slices) <= 172
    assert not codec.decode(slices).lost.any()


@pytest.mark.parametrize("form", ["repaired", "printed"])
@pytest.mark.parametrize("luma", [0, 128, 255])
def test_flat_and_saturated_pictures(luma, form):
    picture = Picture.flat(17, 9, "grey", luma=luma)
    codec = codec_for(picture, edge__form=form)
    decoded = codec.decode(codec.encode(picture))
    assert not decoded.lost.any() and decibels(luma, decoded.picture.y) > 38


def test_a_picture_too_small_to_hide_in_is_refused():
    with pytest.raises(BadSetting, match="four 8x8 blocks"):
        codec_for(Picture.flat(24, 8, "grey"))


@seeded
@given(KINDS, st.integers(-1, 260), st.integers(0, 24), st.binary(max_size=200), st.booleans())
def test_any_payload_decodes_and_harms_only_its_own_blocks(kind, first, count, payload, printed):
    codec = codec_for(PHOTO, kind, edge__form="printed" if printed else "repaired")
    decoded = codec.decode([Slice(first, count, payload)])
    outside = np.ones(codec.grid, bool)
    outside.flat[max(first, 0) : first + count] = False
    assert decoded.lost[outside].all()
    assert (decoded.picture.y[to_pixels(outside, PHOTO.y)] == 128).all()


@seeded
@given(KINDS, st.integers(0, 175), st.integers(0, 9), st.binary(max_size=9))
def test_a_spoilt_table_is_refused_or_works(kind, at, cut, junk):
    (table,) = kind.parameter_sets(scenario().edge, framing_of(scenario()), PHOTO)
    slices = codec_for(PHOTO, kind).encode(PHOTO)
    assert not codec_for(PHOTO, kind, [table]).decode(slices).lost.any()
    for sets in ([table[:at] + junk + table[at + cut :]], [table + junk], [junk], []):
        with suppress(Malformed):
            assert codec_for(PHOTO, kind, sets).decode(slices).picture.y.shape == (128, 128)


def test_bch_corrects_any_two_errors():
    data = np.random.default_rng(1).integers(0, 2, 60).astype(np.uint8)
    coded = bch.encode(data)
    for pair in combinations(range(0, len(coded), 2), 2):
        wrong = coded.copy()
        wrong[list(pair)] ^= 1
        decoded, failed = bch.decode(wrong, len(data))
        assert (decoded == data).all() and not failed.any()


def test_one_wrong_bit_stays_local_is_noticed_and_is_mostly_put_right():
    codec = codec_for(PHOTO)
    first, *others = codec.encode(PHOTO)
    clean = codec.decode([first, *others]).picture.y
    spoilt, missed, restored = [], 0, 0
    for bit in range(0, 8 * len(first.payload), 61):
        decoded = codec.decode([flipped(first, bit), *others])
        wrong = (decoded.picture.y != clean).reshape(16, 8, 16, 8).any(axis=(1, 3))
        assert decoded.corrupt.sum() == first.blocks
        spoilt.append(wrong.sum())
        missed += (wrong & ~decoded.lost).any()
        restored += (decoded.hints.best.y == clean).all()
    assert max(spoilt) <= 3 and missed <= 2 and restored > 0.85 * len(spoilt)


@pytest.mark.parametrize("degrees", range(0, 180, 30))
def test_the_class_of_a_straight_edge(degrees):
    y, x = np.mgrid[:24, :24] - 11.5
    across = y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))
    assert classify((128 + 90 * np.tanh(across)).astype(np.uint8), 8, 6)[4] == 1 + degrees // 30


@seeded
@given(st.text(max_size=5), st.integers(4, 1000))
def test_a_block_and_its_three_carriers_are_far_apart(key, blocks):
    places = [np.arange(blocks), *scramble_table(key, blocks)]
    assert all(len(set(row.tolist())) == blocks for row in places)
    for one, other in combinations(places, 2):
        assert np.minimum((one - other) % blocks, (other - one) % blocks).min() >= blocks / 8


def test_the_repaired_rule_carries_every_copy_and_the_printed_one_does_not():
    for form, low, high in (("repaired", 0, 0), ("printed", 0.2, 1)):
        quantiser = Quantiser(scenario(edge__form=form).edge, "framemend", PHOTO)
        hider, (_, levels) = quantiser.hider, quantiser.levels(PHOTO)
        wrong = hider.copies(levels) != classify(PHOTO.y, 8, hider.parity.directions)
        assert low <= wrong.mean() <= high
        unmarked = Quantiser(scenario(edge__hide=False).edge, "framemend", PHOTO).levels(PHOTO)[1]
        assert (levels[:, :2] == unmarked[:, :2]).all() and np.abs(levels - unmarked).max() == 1


def test_a_wrong_key_reads_noise_which_is_ignored():
    sets = TCodeCodec.parameter_sets(scenario().edge, framing_of(scenario()), PHOTO)
    slices = [flipped(each, 8 * len(each.payload) - 40) for each in codec_for(PHOTO).encode(PHOTO)]
    right, wrong, blind = (
        codec_for(PHOTO, sets=sets, **values).decode(slices)
        for values in ({}, {"mark__key": "another"}, {"edge__hide": False})
    )
    assert right.hints.known.mean() > 0.95 and not wrong.hints.known.any()
    assert (wrong.lost == blind.lost).all()
