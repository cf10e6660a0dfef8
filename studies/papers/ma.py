"""Ma, Au, Guo, Chan and Wong 2008: multihypothesis error concealment."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ...reports.plot import Panel
from .findings import Finding, Plot, Table
from .lab import Keys, Lab, Subject, over_seeds, trial
from .ma_probes import estimate_decay, recovery_curves

_CLIPS = {"Paris": ["paris"], "Sign Irene": ["sign", "irene"], "Foreman": ["foreman"]}
_CLIPS |= {"Hall": ["hall"]}
_AS_QCIF = {"source.size": "176x144", "source.fps": 15}  # the paper has these two clips so
_SETTING = {
    "scheme": "mdc-dd",
    "sender.qp": 30,
    "sender.gop": 0,
    "sender.packet_bytes": 65000,
    "channel.paths": 2,
    "channel.spare_frames": 2,
    "receiver.delay_ms": 200,
    "receiver.interpolator": "umcti",
}
_QPS = (22, 26, 30, 34, 38, 42)
_PUBLISHED_DECAY = {  # Table II, the means of its five CIF and five QCIF training clips
    "published, CIF": (0.283, 0.227, 0.191, 0.164, 0.126, 0.101),
    "published, QCIF": (0.192, 0.170, 0.164, 0.161, 0.150, 0.148),
}
_PUBLISHED_GAIN = {0.03: 0.50, 0.05: 0.76, 0.10: 0.77, 0.20: 0.64}  # section III-B: the largest
_PUBLISHED_CMHC_GAIN = {"Paris": 0.35, "Sign Irene": 0.36}  # section III-A: N = 1, h1 = 0.5
_REFRESH_FRAMES = 33  # 3 % of the macroblocks a frame
_DD, _AMHC, _OBMC = {}, {"scheme": "mdc-amhc"}, {"receiver.interpolator": "obmc"}

_Job = tuple[Subject, Keys, Sequence[Keys]]  # a clip, how it is sent, and ways to receive it


def reproduce(lab: Lab) -> Iterator[Finding]:
    clips = lab.subjects("clip", _CLIPS)
    yield _decay(lab, clips)
    yield from _weights(lab, clips[:2])
    yield _recovery(lab, clips[0])
    yield from _loss_rates(lab, clips)
    yield _key_frames(lab, clips[-2:])
    yield _intra_refresh(lab, clips[-2:])


def _setting(lab: Lab, clip: Subject) -> dict[str, Any]:
    keys = _SETTING | {"source.frames": 48 if lab.quick else 120}
    if clip.label in ("Foreman", "Hall"):
        return keys | _AS_QCIF
    width, height = trial(clip, {"source.frames": 1}).source[0].y.shape[::-1]
    shrink = min(1, (352 * 288 / (width * height)) ** 0.5)  # to no more pixels than CIF
    return keys | {
        "source.size": f"{round(width * shrink / 2) * 2}x{round(height * shrink / 2) * 2}"
    }


def _measure(seeds: Sequence[int], job: _Job) -> tuple[float, list[float]]:
    """The wire rate, and the mean dB over seeds of each way to receive."""
    clip, keys, ways = job
    sent = trial(clip, keys)
    scores = [over_seeds(sent, way, seeds) for way in ways]
    return sent.wire_kbps, scores


def _run(lab: Lab, seeds: int, jobs: Sequence[_Job]) -> list[tuple[float, list[float]]]:
    whole = [(clip, _setting(lab, clip) | dict(keys), ways) for clip, keys, ways in jobs]
    return lab.map(partial(_measure, lab.seeds(seeds)), whole)


def _decay(lab: Lab, clips: Sequence[Subject]) -> Table:
    frames = {"source.frames": 12 if lab.quick else 48}
    jobs = [(c, _setting(lab, c) | frames | {"sender.qp": qp}) for c in clips for qp in _QPS]
    values = np.reshape(lab.map(estimate_decay, jobs), (len(clips), len(_QPS)))
    rows = [(clip.label, row) for clip, row in zip(clips, values, strict=True)]
    rows += [("mean", values.mean(axis=0)), *_PUBLISHED_DECAY.items()]
    return Table(
        "table-2",
        "Table II: λ, estimated from the clips",
        ["clip", *(f"QP {qp}" for qp in _QPS)],
        [[label, *(f"{value:.3f}" for value in row)] for label, row in rows],
        "The paper trains on ten other clips, finds 0.173 overall and settles on 0.2. To use an "
        "estimate of your own, set receiver.decay.",
    )


def _weights(lab: Lab, clips: Sequence[Subject]) -> Iterator[Finding]:
    spans, h1s = ((1, 4), (0.5, 0.8)) if lab.quick else ((1, 4, 7, 10), (0.3, 0.5, 0.7, 0.8, 0.9))
    loss = {"channel.loss": 0.1 if lab.quick else 0.03}

    def ways(span: int) -> list[Keys]:
        blend = {"receiver.blend_frames": span}
        constant = [blend | {"scheme": "mdc-cmhc", "receiver.h1": h1} for h1 in h1s]
        return [*constant, blend | _AMHC, _DD]

    results = _run(lab, 3, [(clip, loss, ways(span)) for clip in clips for span in spans])
    scores = np.reshape([scores for _, scores in results], (len(clips), len(spans), -1))
    by_weight, by_span, rows = [], [], []
    for clip, table in zip(clips, scores, strict=True):
        gains = table[:, :-1] - table[:, -1:]
        curves = {
            f"CMHC, N = {n}": [*zip(h1s, g, strict=False), (1, 0)]
            for n, g in zip(spans, gains, strict=True)
        }
        by_weight.append(Panel(clip.label, "h1", "dB over direct decoding", curves))
        names = [*(f"CMHC, h1 = {h1}" for h1 in h1s), "AMHC"]
        curves = {
            name: [*zip(spans, g, strict=True)] for name, g in zip(names, gains.T, strict=True)
        }
        by_span.append(Panel(clip.label, "N", "dB over direct decoding", curves))
        published = _PUBLISHED_CMHC_GAIN.get(clip.label)
        constant, adaptive = gains[:, :-1], gains[:, -1]
        measured = constant[0, h1s.index(0.5)]
        rows.append([clip.label, published, measured, constant.max(), adaptive.max()])
    columns = ["clip", "published, N 1, h1 0.5", "measured", "best CMHC", "best AMHC"]
    at = f"at {loss['channel.loss']:.0%} loss"
    yield Table("weights", f"Section III-A: dB over direct decoding {at}", columns, rows)
    yield Plot("figure-4", f"Figure 4: the constant weight, {at}", by_weight)
    yield Plot("figure-5", f"Figure 5: the number of blended frames, {at}", by_span)


def _recovery(lab: Lab, clip: Subject) -> Plot:
    span = {"receiver.blend_frames": 7}
    ways = {"direct decoding": _DD, "AMHC, N = 7": _AMHC | span}
    ways |= {
        f"CMHC, h1 = {h1}": span | {"scheme": "mdc-cmhc", "receiver.h1": h1} for h1 in (0.6, 0.8)
    }
    starts = (4,) if lab.quick else range(4, 50, 8)
    keys = _setting(lab, clip) | {"source.frames": starts[-1] + 61}
    curves = lab.map(partial(recovery_curves, clip, keys, starts), ways.values())
    panel = Panel(
        clip.label, "frames since the first loss", "dB", dict(zip(ways, curves, strict=True))
    )
    return Plot(
        "figure-6", "Figure 6: one description after losses at 0, 19 (the other) and 40", [panel]
    )


def _loss_rates(lab: Lab, clips: Sequence[Subject]) -> Iterator[Finding]:
    losses = (0.1,) if lab.quick else tuple(_PUBLISHED_GAIN)
    cells = list(product(clips, losses))
    ways = [_DD, _AMHC, _OBMC, _AMHC | _OBMC]
    results = _run(lab, 4, [(clip, {"channel.loss": loss}, ways) for clip, loss in cells])

    gops, at_losses = (3, 5, 10), [{"channel.loss": loss} for loss in losses]
    rates = {clip: kbps for (clip, _), (kbps, _) in zip(cells, results, strict=True)}
    plain = {"scheme": "plain", "sender.qp": None}
    jobs = [
        (c, plain | {"sender.wire_kbps": rates[c], "sender.gop": g}, at_losses)
        for c in clips
        for g in gops
    ]
    baseline = np.reshape([s for _, s in _run(lab, 4, jobs)], (len(clips), len(gops), -1)).max(
        axis=1
    )

    scores = np.reshape([s for _, s in results], (len(clips), len(losses), -1))
    names = ("DD", "AMHC", "DD obmc", "AMHC obmc", "plain")
    rows = []
    for index, loss in enumerate(losses):
        by_way = [*scores[:, index].T, baseline[:, index]]
        direct, blended = by_way[:2]
        gain, means = blended - direct, [way.mean() for way in by_way]
        rows.append([f"{loss:.0%}", _PUBLISHED_GAIN[loss], gain.max(), gain.mean(), *means])
    yield Table(
        "loss-rates",
        "Section III-B: AMHC against direct decoding (DD), dB",
        ["loss", "published gain", "best gain", "mean gain", *names],
        rows,
        "The paper gives its largest gain, and so does `best gain`. The rest are means over the "
        "clips, with the paper's UMCTI unless marked obmc. `plain` is one stream at the same wire "
        "rate, with its best key-frame interval of 3, 5 and 10.",
    )
    percent = [100 * loss for loss in losses]
    panels = [
        Panel(
            clip.label,
            "loss, %",
            "dB",
            {
                name: [*zip(percent, curve, strict=True)]
                for name, curve in zip(names, [*table.T, single], strict=True)
            },
        )
        for clip, table, single in zip(clips, scores, baseline, strict=True)
    ]
    yield Plot("figure-8", "Figure 8: quality against loss, at equal wire bytes", panels)


def _key_frames(lab: Lab, clips: Sequence[Subject]) -> Plot:
    gops, losses = ((10, 24), (0.2,)) if lab.quick else ((20, 50, 100, 120), (0.05, 0.2))
    ways = {
        f"{name}, {loss:.0%}": way | {"channel.loss": loss}
        for loss in losses
        for name, way in (("DD", _DD), ("AMHC", _AMHC))
    }
    rates = [
        kbps for kbps, _ in _run(lab, 1, [(clip, {"sender.gop": 50}, [_DD]) for clip in clips])
    ]
    panels = []
    for clip, kbps in zip(clips, rates, strict=True):
        budget = {"sender.qp": None, "sender.wire_kbps": kbps}
        results = _run(
            lab, 4, [(clip, budget | {"sender.gop": gop}, [*ways.values()]) for gop in gops]
        )
        columns = zip(*(scores for _, scores in results), strict=True)
        curves = {
            name: [*zip(gops, column, strict=True)]
            for name, column in zip(ways, columns, strict=True)
        }
        panels.append(
            Panel(f"{clip.label}, {kbps:.0f} kbit/s", "frames between key frames", "dB", curves)
        )
    return Plot("figure-9", "Figure 9: the key-frame interval, at a fixed wire rate", panels)


def _intra_refresh(lab: Lab, clips: Sequence[Subject]) -> Plot:
    qps = (26, 34) if lab.quick else (24, 28, 32, 36)
    panels = []
    for clip in clips:
        curves = {}
        for suffix, period in (("", None), (" with refresh", _REFRESH_FRAMES)):
            keys = {"channel.loss": 0.1, "sender.refresh_frames": period}
            results = _run(lab, 4, [(clip, keys | {"sender.qp": qp}, [_DD, _AMHC]) for qp in qps])
            for index, name in enumerate(("DD", "AMHC")):
                curves[name + suffix] = [(kbps, scores[index]) for kbps, scores in results]
        panels.append(Panel(clip.label, "wire kbit/s", "dB", curves))
    title = "Figure 7: at 10 % loss. x264 refreshes 3 % a frame as a moving column, not at random"
    return Plot("figure-7", title, panels)
