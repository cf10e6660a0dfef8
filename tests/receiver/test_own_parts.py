"""Users' concealers, interpolators, blends and watermarks, as docs/extending.md describes them."""

import re
import runpy
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import pywt
from scipy import ndimage

from framemend import scenarios
from framemend.common import plugins
from framemend.receiver.conceal.offers import OFFERS
from framemend.receiver.decoding.warmup import warm_up
from support import ROOT, VERYFAST, decibels, flat, play, slow_case, small, trial, write_video

OURS = Path(__file__).with_name("ours_as_own.py")
EXAMPLES = ROOT / "examples/my_parts.py"
MANUAL = (ROOT / "docs/extending.md").read_text()
LOSSY = VERYFAST | {"channel__loss": 0.12, "sender__packet_bytes": 300, "source__frames": 30}
STILL = {"source__path": "camera", "source__size": "128x128", "channel__loss": 0.2}
LARGE = {"source__size": "640x360", "source__frames": 10, "channel__loss": 0.03}
MOVING = LOSSY | {"source__frames": 90, "sender__gop": 30, "channel__loss": 0.05}
SHORT = LOSSY | {"source__frames": 8, "channel__loss": 0.3}


def run(**values):
    return scenarios.run(small(**values), offline=True)


def own(tmp_path, code, name="mine"):
    (tmp_path / "own.py").write_text(f"import numpy as np\n{code}\n")
    return f"{tmp_path}/own.py:{name}"


def spy(tmp_path, *names):
    """A concealer that changes nothing, and a dict of what it was given by frame."""
    code = f"def mine(*, number, picture, {', '.join(names)}):\n"
    code += "    mine.seen[number] = locals()\n    return picture\nmine.seen = {}"
    reference = own(tmp_path, code)
    return reference, plugins.load(reference).seen


@cache
def sent(scheme="plain"):
    return trial(scheme=scheme, source__frames=16, sender__packet_bytes=300, **VERYFAST)


@pytest.mark.parametrize(
    ("keys", "key", "ours", "name"),
    [
        ({"sender__references": 1, "sender__gop": 12}, "receiver__conceal", "motion", "motion"),
        ({"sender__references": 3}, "receiver__conceal", "motion", "motion"),
        ({"scheme": "repair", "channel__burst": 4}, "receiver__conceal", "motion", "motion"),
        ({"scheme": "mdc-amhc"}, "receiver__conceal", "interpolate", "interpolate"),
        ({"scheme": "mdc-amhc"}, "receiver__interpolator", "obmc", "overlapped"),
        ({"scheme": "mdc-pixel"}, "receiver__interpolator", "obmc", "overlapped"),
        slow_case({"scheme": "mdc-amhc"} | LARGE, "receiver__interpolator", "obmc", "overlapped"),
        ({"scheme": "mdc-dd"}, "receiver__blend", "adaptive", "adaptive"),
        slow_case({"scheme": "mdc-dd"} | LARGE, "receiver__blend", "adaptive", "adaptive"),
        (SHORT | {"scheme": "mdc-ecdh", "channel__loss": 0.1}, "mark__kind", "ecdh", "Ecdh"),
        (SHORT | {"source__size": "170x130"}, "mark__kind", "ecsi", "Ecsi"),
        (
            STILL | {"digest__expected_loss": 0.2, "sender__packet_bytes": 1200},
            *("mark__kind", "digest", "Digest"),
        ),
    ],
)
def test_our_part_gives_the_same_figures_as_a_users(keys, key, ours, name):
    built_in, theirs = (run(**LOSSY | keys | {key: each}) for each in (ours, f"{OURS}:{name}"))
    if key == "mark__kind":  # the session message names it by another word
        del theirs.frames[0]["sent_kbps"], built_in.frames[0]["sent_kbps"]
    assert theirs.frames == built_in.frames
    assert theirs.report["mark"] == built_in.report["mark"]
    assert built_in.report["part_ms"] is None
    timed = "mark.conceal" if key == "mark__kind" else key.replace("__", ".")
    assert theirs.report["part_ms"][timed]["frames"] > 0
    assert key != "mark__kind" or theirs.report["mark"]["frames_mended"] > 0


@pytest.mark.parametrize(("references", "scheme"), [(1, "plain"), (3, "plain"), (1, "mdc-dd")])
def test_vectors_point_to_the_source_in_each_planes_pixels(tmp_path, references, scheme):
    scene = ndimage.gaussian_filter(pywt.data.ascent(), 1)
    views = [scene[100 - 2 * n :, 100 + 4 * n :][:96, :128] for n in range(12)]
    clip = write_video(tmp_path / "pan.mkv", [np.dstack([view] * 3) for view in views])
    code = """
def mine(plane, lost, previous, *, motion, earlier_motion, later_motion):
    mine.seen.append((plane.shape, lost, motion, earlier_motion, later_motion))
    return plane
mine.seen = []"""
    reference = own(tmp_path, code)
    keys = {"source__path": str(clip), "sender__references": references, "sender__qp": 16}
    stream = trial(scheme=scheme, sender__packet_bytes=200, **keys, **VERYFAST)
    play(stream, lambda frame, _: frame != 6, receiver__conceal=reference)
    step, seen = (2 if scheme == "mdc-dd" else 1), plugins.load(reference).seen
    for (shape, lost, motion, earlier, later), scale in zip(seen, (1, 0.5, 0.5), strict=True):
        assert lost.all() and motion.lost.all() and not motion.known.any()
        assert [each.frames_apart for each in earlier] == [*range(1, 6 // step)]
        assert later[0].frames_apart == 1
        for field in (earlier[0], later[0]):
            assert field.vectors.shape == (*shape, 2) and not field.lost.any()
            typical = np.median(field.vectors[field.known], axis=0)
            assert typical.tolist() == [4 * step * scale, -2 * step * scale]


def test_the_pictures_on_offer_are_those_that_were_shown(tmp_path):
    reference, seen = spy(tmp_path, "earlier", "previous", "lost", "lost_blocks", "age", "is_key")
    shown = play(sent(), lambda f, i: (f, i) not in ((10, 0), (12, 1)), receiver__conceal=reference)
    assert list(seen) == [10, 12]
    given = seen[12]
    earlier = [b"".join(map(bytes, planes)) for planes in given["earlier"]]
    assert earlier == [flat(shown[n].picture) for n in range(11, 3, -1)]
    assert np.array_equal(given["previous"][0], shown[11].picture.y)
    assert np.array_equal(given["lost_blocks"], shown[12].lost) and not given["is_key"]
    assert np.array_equal(given["lost"], np.kron(shown[12].lost, np.ones((16, 16), bool)))
    assert np.array_equal(given["age"] == 0, given["lost"])
    assert set(np.unique(given["age"])) <= {0, 2, 255} and 2 in given["age"]


@pytest.mark.parametrize("scheme", ["plain", "mdc-dd"])
def test_the_next_frame_is_its_real_decode_and_asking_changes_nothing(tmp_path, scheme):
    """The spy leaves FFmpeg's guesses, so the next frame as shown later is what it must be."""
    reference, seen = spy(tmp_path, "following", "following_lost")

    def keep(frame, index):
        return (frame, index) not in ((5, 0), (6, 1)) and frame not in (10, 11)

    plain = play(sent(scheme), keep, receiver__conceal="ffmpeg")
    shown = play(sent(scheme), keep, receiver__conceal=reference)
    assert [flat(each.picture) for each in shown] == [flat(each.picture) for each in plain]
    assert list(seen) == [5, 6, 10, 11]
    assert seen[10]["following"] is None and seen[10]["following_lost"] is None
    for frame in (6, 11):
        assert b"".join(map(bytes, seen[frame]["following"])) == flat(plain[frame + 1].picture)
    assert np.array_equal(seen[5]["following_lost"][::16, ::16], plain[6].lost)


def test_nothing_of_later_frames_is_offered_without_the_delay_for_it(tmp_path):
    reference, seen = spy(tmp_path, "following", "later_motion")
    play(sent(), lambda f, _: f != 5, receiver__conceal=reference, receiver__delay_ms=30)
    assert (seen[5]["following"], seen[5]["later_motion"]) == (None, ())


VANDAL = """
def wreck(value):
    if isinstance(value, np.ndarray):
        value[...] = 1
    elif isinstance(value, tuple):
        for each in value:
            wreck(each)
    elif hasattr(value, "vectors"):
        wreck((value.vectors, value.known, value.lost, value.with_guesses))
def mine(*, NAMES):
    given = tuple(locals().values())
    kept = [plane.copy() for plane in previous or picture]
    wreck(given + mine.returned)
    mine.returned = tuple(kept)
    return kept
mine.returned = ()
""".replace("NAMES", ", ".join(OFFERS))


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "repair", "parity__share": 0.1},
        {"scheme": "mdc-pixel"},
        {"sender__codec": "tcode"},
        {
            "sender__codec": "raw",
            "sender__packet_bytes": 1200,
            "channel__ber": 1e-4,
            "receiver__detect": "impulse",
        },
        {
            "scheme": "auto",
            "source__frames": 40,
            "channel__delay_ms": 100,
            "channel__rate_kbps": 60,
            "sender__wire_kbps": 200,
        },
    ],
)
def test_writing_into_arguments_or_old_results_harms_nothing(tmp_path, keys):
    keys = LOSSY | {"source__frames": 12, "channel__loss": 0.25} | keys
    wrecked = run(**keys, receiver__conceal=own(tmp_path, VANDAL))
    assert wrecked.report["damaged_frames"] > 1
    assert wrecked.frames == run(**keys, receiver__conceal="copy").frames


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def mine(a, b, c): pass", r"array of shape \(144, 176\), not None"),
        ("def mine(a, b, c): return a.T", r"not an array of uint8 with shape \(176, 144\)"),
        ("def mine(a, b, c): return b", "integers or floats from 0 to 255, not an array of bool"),
        ("def mine(a, b, c): return a * 1j", "not an array of complex128"),
        ("def mine(a, b, c): return np.where(b, np.nan, a)", r"returned nan in row \d+, column"),
        ("def mine(*, picture): return picture[0]", r"tuple of planes with the shapes \(144, 176"),
        ("def mine(*, picture): return picture[:2]", "not a tuple of 2"),
        ("def mine(*, picture, motoin): pass", '"motoin", which is not on offer.*mean motion'),
        ("def mine(a, b, c, motion): pass", r"\(a, b, c, motion\); write f\(.*\*, NAMES\)"),
    ],
)
def test_a_wrong_concealer_is_told_why(tmp_path, code, cause):
    with pytest.raises(scenarios.FramemendError, match=f"receiver.conceal .*{cause}"):
        play_or_refuse(receiver__conceal=own(tmp_path, code))


def play_or_refuse(**values):
    return run(**SHORT | {"source__frames": 4} | values)


def test_pixels_that_are_not_used_may_be_anything_and_defaults_are_left_alone(tmp_path):
    code = "def mine(picture, b, c, *, motion=7): return np.where(b, motion, np.nan)"
    shown = play(sent(), lambda f, i: (f, i) != (5, 0), receiver__conceal=own(tmp_path, code))
    assert np.all(shown[5].picture.y[:16, :16] == 7)
    assert decibels(play(sent())[5].picture.y[-8:], shown[5].picture.y[-8:]) > 50


MARK = """
class mine:
    def payload(self, *, subject): return subject[0][::16, ::16] > 100
    def embed(self, *, picture): return picture
    def read(self, *, picture): return picture[0][::16, ::16] > 100
    def conceal(self, *, picture): return picture
    """


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("del read", "mark.kind made a mine, which has no method read"),
        ("def payload(self): return [2, 3]", "mark.payload must return an array of bits"),
        ("def embed(self): pass", "mark.embed must return a tuple of planes"),
        ("def read(self): return [1]", r"mark.read .* shape of every payload, \(9, 11\)"),
        ("def read(self): return {'bit': 1}", "it must have bits"),
        ("def read(self): return {'bits': 1, 'error_rate': np.nan}", "error_rate of nan"),
        ("def side_data(self): return b'a'", "must return a list of up to 4096 packets"),
        ("def side_data(self): return [bytes(300)]", "packet of 300 bytes; use 1 to packet_bytes"),
        ("def conceal(self, *, subject): pass", 'mark.conceal asks for "subject"'),
        ("def read(self, *, subject): pass", 'mark.read asks for "subject"'),
    ],
)
def test_a_wrong_watermark_is_told_why(tmp_path, method, cause):
    with pytest.raises(scenarios.FramemendError, match=cause):
        play_or_refuse(mark__kind=own(tmp_path, MARK + method))


def test_a_watermark_that_gives_no_estimate_is_reported_with_none(tmp_path):
    result = play_or_refuse(mark__kind=own(tmp_path, MARK))
    assert {row["mark_pilot_errors"] for row in result.frames} == {None}
    assert 0 < result.report["mark"]["bit_errors_all"] < 1


def test_the_time_for_a_frame_covers_its_planes_and_the_median_leaves_loading_out(tmp_path):
    code = """
import functools, time
@functools.cache
def network():
    time.sleep(0.3)
def mine(plane, lost, previous):
    network()
    time.sleep(0.004)
    return plane"""
    report = run(**SHORT, receiver__conceal=own(tmp_path, code)).report
    timed = report["part_ms"]["receiver.conceal"]
    assert timed["frames"] == report["damaged_frames"] > 2
    assert 12 <= timed["median"] < 300 <= timed["worst"]


@pytest.mark.slow
def test_a_part_that_is_slow_to_load_is_loaded_once_and_before_a_live_stream(tmp_path):
    code = f"""
import functools, time
@functools.cache
def network(shape):
    with open({str(tmp_path / "loads")!r}, "a") as loads:
        print(shape, file=loads)
    time.sleep(2)
def mine(*, picture, following):
    network(picture[0].shape)
    return picture"""
    keys = LOSSY | {"receiver__conceal": own(tmp_path, code), "receiver__delay_ms": 500}
    report = scenarios.run(small(**keys), offline=False).report
    assert (tmp_path / "loads").read_text() == "(144, 176)\n"
    assert report["driver"] == "live" and report["late_frames"] == 0
    assert report["part_ms"]["receiver.conceal"]["worst"] < 1000


def test_an_object_or_a_partial_asks_as_a_function_does():
    class Older:
        def __call__(self, *, picture, earlier, back):
            return earlier[back] if earlier else picture

    copied = run(**SHORT, receiver__conceal=partial(Older(), back=0))
    assert copied.frames == run(**SHORT, receiver__conceal="copy").frames
    assert copied.report["part_ms"]["receiver.conceal"]["frames"] > 2


def test_a_part_that_is_never_called_is_warned_of():
    report = play_or_refuse(receiver__blend=f"{EXAMPLES}:fading").report
    assert any("receiver.blend was never called" in each for each in report["warnings"])


def test_the_warm_up_calls_each_part_at_the_streams_size_with_all_its_neighbours(tmp_path):
    code = """
def conceal(*, picture, following, later_motion, earlier):
    conceal.seen.append((picture[0].shape, bool(following and later_motion and earlier)))
    return picture
def between(before, after):
    conceal.seen.append("between")
    return before
def blend(plane, interpolated, age):
    conceal.seen.append("blend")
    return plane
conceal.seen = []"""
    file = own(tmp_path, code, "")
    keys = {"receiver__interpolator": file + "between", "receiver__blend": file + "blend"}
    keys |= {"receiver__conceal": file + "conceal", "source__size": "200x100", "source__frames": 2}
    stream = trial(scheme="mdc-dd", **keys).stream
    warm_up(stream.scenario, stream.source.format)
    seen = plugins.load(file + "conceal").seen
    assert seen == [((112, 208), True), *["between"] * 3, *["blend"] * 3]


@pytest.mark.parametrize(
    ("keys", "key", "name", "baseline"),
    [
        (MOVING, "receiver__conceal", "follow", "copy"),
        (LOSSY | {"scheme": "mdc-dd"}, "receiver__blend", "fading", "none"),
        (STILL | {"receiver__conceal": "bilinear"}, "mark__kind", "BlockMeans", "none"),
    ],
)
def test_an_example_beats_doing_without_it(keys, key, name, baseline):
    with_it, without = (run(**keys, **{key: each}) for each in (f"{EXAMPLES}:{name}", baseline))
    assert with_it.report["psnr_y_mean"] > without.report["psnr_y_mean"] + 0.1


def test_the_example_interpolator_follows_a_pan():
    scene = ndimage.gaussian_filter(pywt.data.ascent(), 1)
    before, true, after = (scene[100 + 2 * n :, 100 - 3 * n :][:96, :128].copy() for n in range(3))
    made = runpy.run_path(str(EXAMPLES))["halfway"](before, after)
    assert decibels(true[16:-16, 16:-16], made[16:-16, 16:-16]) > 35


def test_the_manuals_concealer_beats_copying(tmp_path):
    code = next(
        each for each in re.findall(r"```python\n(.*?)```", MANUAL, re.S) if "follow" in each
    )
    results = (
        run(**MOVING, receiver__conceal=it) for it in (own(tmp_path, code, "follow"), "copy")
    )
    with_it, without = (each.report["psnr_y_mean"] for each in results)
    assert with_it > without + 0.1


def test_the_manual_describes_all_that_is_on_offer():
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", MANUAL, re.M))
    assert [name for name in OFFERS if f"`{name}`" not in first_cells] == []
