import numpy as np
import pytest

from framemend import scenarios
from framemend.common.codecs.edge.classes import Hints
from framemend.common.picture import Picture
from framemend.receiver.conceal import bilinear, edge
from framemend.receiver.conceal.damage import Damage
from framemend.runs.drive.trial import Trial
from support import decibels, trial

Y, X = np.mgrid[:40, :40] - 19.5
MIDDLE = np.s_[16:24, 16:24]


def concealed(conceal, truth, *, angle=None, printed=False, lost=None):
    if lost is None:
        lost = np.zeros((5, 5), bool)
        lost[2, 2] = True
    picture, none = Picture.from_array(truth.astype(np.uint8)), np.zeros((5, 5), bool)
    picture.y[MIDDLE] = 0
    hints = None
    if angle is not None:
        hints = Hints(np.full((5, 5), angle), ~none, picture, none, none, none, printed)
    return conceal(Damage(picture, lost, lost, None, None, None, hints=hints)).y[MIDDLE]


@pytest.mark.parametrize("hinted", [True, False])
@pytest.mark.parametrize("angle", np.radians([0, 30, 45, 90, 120]))
def test_an_edge_is_continued(angle, hinted):
    truth = 128 + 90 * np.tanh((Y * np.cos(angle) - X * np.sin(angle)) / 1.5)
    ours = decibels(truth[MIDDLE], concealed(edge.conceal, truth, angle=angle if hinted else None))
    assert ours > max(35, decibels(truth[MIDDLE], concealed(bilinear.conceal, truth)) + 10)


def test_the_hidden_class_overrules_surroundings_that_mislead():
    stripes = 128 + 90 * np.sin(Y)
    stripes[:, 18:22] = 100
    block = concealed(edge.conceal, stripes, angle=np.pi / 2)
    assert (block[:, 2:6] == 100).all()


def test_a_ramp_is_restored_but_not_by_the_printed_weights():
    truth = 128 + 4 * X + 2 * Y
    assert (concealed(edge.conceal, truth, angle=np.nan) == truth[MIDDLE]).all()
    # The corner is 1 from its left and upper neighbours and 8 from the others.
    corner = (truth[16, 15] + truth[15, 16] + 8 * truth[16, 24] + 8 * truth[24, 16]) / 18
    assert concealed(edge.conceal, truth, angle=np.nan, printed=True)[0, 0] == round(corner)


def test_a_loss_map_of_pixels_and_a_wholly_lost_picture():
    truth, pixels = 128 + 4 * X, np.zeros((40, 40), bool)
    pixels[MIDDLE] = True
    assert (concealed(edge.conceal, truth, angle=0.0, lost=pixels) == truth[MIDDLE]).all()
    assert not concealed(edge.conceal, truth, lost=np.ones((5, 5), bool)).any()  # left as it came


@pytest.mark.parametrize("path", ["camera", "rabbit"])
def test_concealment_gains_two_decibels_under_bit_errors(path):
    def quality(values, conceal):
        sent = Trial(scenarios.load(None, {"source.path": path, "source.size": "203x197"} | values))
        channel = {"channel.ber": 0.001, "receiver.conceal": conceal}
        return np.mean([sent.psnr(channel | {"seed": seed}) for seed in range(3)])

    ours = quality({"scheme": "edge"}, "edge")
    assert ours > quality({"scheme": "edge"}, "ffmpeg") + 2
    assert ours > quality({"sender.codec": "tcode"}, "ffmpeg") + 2


@pytest.mark.parametrize("form", ["repaired", "printed"])
def test_video_survives_any_error_rate_with_packet_loss(form):
    sent = trial(scheme="edge", source__frames=3, edge__form=form)
    assert sent.psnr({}) > 33
    for rate in (0.001, 0.03, 0.5):
        assert len(list(sent.send({"channel.ber": rate, "channel.loss": 0.2}))) == 3


def test_it_conceals_h264_too():
    sent = trial(source__frames=4, sender__gop=1, sender__packet_bytes=300)
    values = {"channel.loss": 0.1, "receiver.conceal": "edge"}
    assert 20 < sent.psnr(values) < sent.psnr({})
