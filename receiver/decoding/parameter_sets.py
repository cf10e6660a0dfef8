"""An H.264 stream's parameter sets. Other programs send new ones in mid-stream."""

from collections.abc import Iterable
from contextlib import suppress

from ...common.errors import Malformed
from ...common.wire import h264


class ParameterSets:
    """Holds a stream's current parameter sets. `Playback` updates it, and each decoder takes `nals`
    anew when `version` has changed."""

    def __init__(self, nals: Iterable[bytes]) -> None:
        self.nals, self.version = list(nals), 0
        self.sps = h264.parse_sps(self.nals[0] if self.nals else b"")

    def news_in(self, nals: Iterable[bytes]) -> list[bytes]:
        return [nal for nal in nals if h264.is_parameter_set(nal) and nal not in self.nals]

    def update(self, news: Iterable[bytes]) -> bool:
        """Take new parameter sets, or return False if they are of another kind of picture. Damaged
        ones are passed over."""
        for nal in news:
            with suppress(Malformed):
                if h264.nal_type(nal) == h264.SPS:
                    sps = h264.parse_sps(nal)
                    if sps._replace(id=self.sps.id, references=self.sps.references) != self.sps:
                        return False
                    self.sps = sps
                others = [each for each in self.nals if h264.set_id(each) != h264.set_id(nal)]
                self.nals = sorted([*others[-64:], nal], key=h264.nal_type)
                self.version += 1
        return True


def shared(sets: "Iterable[bytes] | ParameterSets") -> ParameterSets:
    return sets if isinstance(sets, ParameterSets) else ParameterSets(sets)
