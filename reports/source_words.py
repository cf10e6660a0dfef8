"""What became of the source's own coding, and what the pictures were scored against."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..common.video_codecs import CODECS, PASSTHROUGH, SENT_CODECS

Report = Mapping[str, Any]


def passes_through(report: Report) -> bool:
    return report["scenario"]["sender"].get("codec") == PASSTHROUGH


def scored_against(report: Report) -> str:
    """Name the pictures that a run was scored against."""
    if report["scenario"]["source"].get("reference"):
        return "the reference"
    return "the loss-free stream" if passes_through(report) else "the source"


def own_stream(report: Report) -> str | None:
    """Describe a stream that was passed through, in a few words."""
    source = report.get("source")
    if not (source and source["passed_through"]):
        return None
    return f"its own {_title(source['codec'])} at {source['kbps']:.0f} kbit/s"


def notes(reports: Mapping[str, Report]) -> Iterator[str]:
    """Yield what holds for all these runs, once."""
    known = {name: report for name, report in reports.items() if report.get("source")}
    passed = [report for report in reports.values() if passes_through(report)]
    if passed and passed[0]["psnr_y_mean"] is not None:
        yield _on_the_reference(passed[0], is_mixed=len(passed) < len(reports))
    elif known and not passed:
        codec = next(iter(known.values()))["source"]["codec"]
        way = f'; sender.codec = "{PASSTHROUGH}" sends it as it is' if codec in SENT_CODECS else ""
        yield f"The source is {_title(codec)}, and was coded anew{way}."


def _on_the_reference(report: Report, *, is_mixed: bool) -> str:
    if not (reference := report["scenario"]["source"].get("reference")):
        return (
            "The video was sent as it is, and is scored against its own loss-free pictures. The "
            "figures show only what the network did, and 100 dB means no damage."
        )
    name = Path(reference).name
    if is_mixed:
        return f"All are scored against {name}. The schemes without passthrough coded that anew."
    return (
        f"The video was sent as it is, and is scored against {name}. The figures show what its "
        "encoder and the network did together."
    )


def _title(codec: str) -> str:
    return CODECS[codec].title if codec in CODECS else codec
