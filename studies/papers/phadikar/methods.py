"""The methods that the tables compare, and how one is scored."""

from ....common.picture import Picture
from ....runs.drive.trial import Trial
from ....scoring.decibels import psnr
from ....scoring.quality import mse
from ..lab import Keys

PRINTED: Keys = {
    "scheme": "qim",
    "qim.form": "printed",
    "receiver.fill": "subband",
    "receiver.conceal": "bilinear",
}
REPAIRED: Keys = {"scheme": "qim"}
NO_HIDING: Keys = {
    "scheme": "bilinear",
    "sender.codec": "raw",
    "receiver.detect": "impulse",
    "receiver.conceal": "restore",
}
METHODS = {"as printed": PRINTED, "repaired": REPAIRED, "no hiding": NO_HIDING}


def decibels(sent: Trial, picture: Picture) -> float:
    """Return a picture's PSNR against the still as it was before any watermark."""
    return psnr(mse(sent.source[0].y, picture.y))


def captioned(name: str, sent: Trial, picture: Picture | None) -> tuple[str, Picture | None]:
    return (f"{name}: {decibels(sent, picture):.1f} dB" if picture else name), picture
