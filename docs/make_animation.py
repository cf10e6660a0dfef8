"""Makes the README's animation of one outage, from the video that `framemend compare` writes."""

import tempfile
from itertools import islice
from pathlib import Path

import av
from PIL import Image

from framemend import scenarios

ANIMATION = Path(__file__).with_name("outage.gif")
_OUTAGE_MS = 3340, 3420  # it takes two frames, in the middle of a scene
_FRAMES = range(79, 94)
_WIDTH = 800
_SHOWN_MS = 200  # for each frame, which is a fifth of the clip's speed


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        pattern = Path(folder, "outage.txt")
        pattern.write_text("[outages]\n{} {}\n".format(*_OUTAGE_MS))
        keys = {"source.seconds": 4.4, "channel.pattern": pattern, "channel.delay_ms": 30}
        scenario, out = scenarios.load(None, keys), Path(folder, "out")
        scenarios.compare(scenario, ["plain", "auto"], out=out, offline=True, seeds=1)
        with av.open(str(out / "side-by-side.mp4")) as video:
            frames = islice(video.decode(video=0), _FRAMES.start, _FRAMES.stop)
            first, *rest = (_without_the_source(frame.to_image()) for frame in frames)
    first.save(ANIMATION, save_all=True, append_images=rest, duration=_SHOWN_MS, loop=0)


def _without_the_source(picture: Image.Image) -> Image.Image:
    schemes = picture.crop((picture.width // 3, 0, picture.width, picture.height))
    schemes.thumbnail((_WIDTH, _WIDTH))
    return schemes.quantize(256, dither=Image.Dither.NONE)


if __name__ == "__main__":
    main()
