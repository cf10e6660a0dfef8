"""The contest's tables, in Markdown."""

from collections.abc import Iterable, Iterator, Sequence

from .cells import AUTO, CLIPS, THRIFTY, Cell
from .figures import Figures
from .rows import BY_CLIP, SCORED, Row, setting_of

TITLES = {
    AUTO: "`auto`",
    "srt": "SRT",
    "rist": "RIST",
    "webrtc": "Chromium",
    "ffmpeg": "FFmpeg over SRT",
    "window": "`window`, a model",
}
_CODECS = {"h264": "H.264", "h265": "H.265", "av1": "AV1", "vp8": "VP8", "vp9": "VP9"}
_WORDS = {
    "rival.kbps": "{} kbit/s",
    "sender.lookahead_ms": "{} ms of look-ahead",
    "rival.gop": "a key frame in {}",
    "latency_ms": "a latency of {} ms",
    "rival.tuning": "`{}`",
    "rival.options": "`{}`",
    "rival.weights": "weights `{}`",
}


def title_of(cell: Cell) -> str:
    return f"{cell.setting.title}, {cell.title}"


def aims(cells: Sequence[Figures]) -> str:
    """Return each cell's best rival beside our aim."""
    headings = ["Setting and link", "Best rival", "`auto`'s lead, dB"]
    headings += ["Its bytes for the same picture, times `auto`'s"]
    headings += ["Frozen seconds in a minute: its, and `auto`'s", "Aim met"]
    rows = []
    for each in cells:
        rival = each.best_rival
        rows.append(
            [
                title_of(each.cell),
                TITLES[rival],
                f"{each.lead(rival):+.2f}",
                str(each.bytes_of(rival)),
                f"{each.frozen_s(rival):.1f} and {each.frozen_s(AUTO):.1f}",
                "Yes" if each.meets_the_aim(rival) else "**No**",
            ]
        )
    return _table(headings, rows)


def contestants(cells: Sequence[Figures]) -> str:
    headings = ["Setting and link", "Contestant", "Wire kbit/s", "PSNR, dB", "`auto`'s lead, dB"]
    headings += ["5th percentile, dB", "Frozen seconds in a minute", "More than `auto`'s"]
    headings += ["Bytes for the same picture, times `auto`'s"]
    rows = [
        [
            title_of(each.cell),
            TITLES[entry],
            f"{each.mean_of(entry, 'wire_kbps'):.0f}",
            f"{each.decibels(entry):.1f}",
            "-" if entry == AUTO else f"{each.lead(entry):+.2f}",
            f"{each.decibels(entry, 'psnr_y_p5'):.1f}",
            f"{each.frozen_s(entry):.1f}",
            "-" if entry == AUTO else f"{each.longer_frozen_s(entry):+.1f}",
            "-" if entry == AUTO else str(each.bytes_of(entry)),
        ]
        for each, entry in _entries(cells)
    ]
    return _table(headings, rows)


def by_clip(cells: Sequence[Figures]) -> str:
    headings = ["Setting and link", "Rival", *(f"Lead on {title}" for title in CLIPS.values())]
    rows = [
        [title_of(each.cell), TITLES[entry], *(f"{each.lead(entry, c):+.1f}" for c in BY_CLIP)]
        for each, entry in _entries(cells)
        if entry != AUTO
    ]
    return _table(headings, rows)


def settings(cells: Sequence[Figures]) -> str:
    rows = [
        [title_of(each.cell), TITLES[entry], _in_words(each.runs[entry][0])]
        for each, entry in _entries(cells)
    ]
    return _table(["Setting and link", "Contestant", "What was chosen for it"], rows)


def record(rows: Sequence[Row]) -> str:
    scored = [row for row in rows if row["purpose"] == SCORED]
    thrifty = sum(row["entry"] == THRIFTY for row in scored)
    repeats = sum(int(row["repeats"]) for row in scored)
    versions = sorted({row["version"].partition(" Copyright")[0] for row in scored}, key=str.lower)
    hosts = sorted({row["processor"] for row in scored})
    return (
        f"The settings were chosen in {len(rows) - len(scored)} runs. Then {len(scored)} runs were "
        f"scored, of which {thrifty} are `auto` at a lower rate. A disturbed host made us repeat "
        f"{repeats} of them. The programs were {', '.join(versions)}, on {' or '.join(hosts)}."
    )


def _entries(cells: Sequence[Figures]) -> Iterator[tuple[Figures, str]]:
    return ((each, entry) for each in cells for entry in (AUTO, *each.cell.setting.rivals))


def _in_words(row: Row) -> str:
    setting = setting_of(row)
    codec = _CODECS[setting.get("sender.codec") or setting["rival.codec"]]
    others = (words.format(setting[key]) for key, words in _WORDS.items() if key in setting)
    return ", ".join([codec, *others])


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])
