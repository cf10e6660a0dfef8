"""The one name of each figure, and how it is written. Every table takes its headings from here."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Figures = Mapping[str, Any]
Rows = list[list[str]]  # the first row holds the headings


class Column(NamedTuple):
    """A heading that makes sense alone, with its unit, and the format of the figures under it."""

    heading: str
    spec: str


class Table(NamedTuple):
    """Rows under a title. The terminal and the page both show these."""

    title: str
    rows: Rows


COLUMNS = {  # by a report's field, where the figure is one
    "psnr_y_mean": Column("mean PSNR, dB", ".2f"),
    "psnr_y_pooled": Column("pooled PSNR, dB", ".2f"),
    "psnr_y_p5": Column("5th percentile PSNR, dB", ".1f"),
    "psnr_y_worst": Column("worst PSNR, dB", ".1f"),
    "psnr_colour_mean": Column("colour PSNR, dB", ".2f"),
    "psnr_y_any_delay": Column("PSNR with no deadline, dB", ".2f"),
    "ssim_mean": Column("SSIM", ".3f"),
    "mae_y_mean": Column("mean absolute error", ".2f"),
    "vmaf_mean": Column("VMAF", ".1f"),
    "freezes": Column("freezes", "d"),
    "frozen_s": Column("frozen time, s", ".2f"),
    "damaged_frames": Column("damaged frames", "d"),
    "identical_frames": Column("identical frames", "d"),
    "late_frames": Column("late frames", "d"),
    "incomplete_frames": Column("incomplete frames", "d"),
    "skipped_frames": Column("skipped frames", "d"),
    "wire_kbps": Column("wire rate, kbit/s", ".0f"),
    "carried_kbps": Column("carried rate, kbit/s", ".0f"),
    "wire_kilobytes": Column("wire size, kB", ".0f"),
    "measured_loss": Column("packet loss", ".1%"),
    "measured_burst": Column("mean burst, packets", ".1f"),
    "link_use": Column("link capacity used", ".0%"),
    "queue_ms_p95": Column("95th percentile queueing delay, ms", ".0f"),
    "frame_delay_ms_p50": Column("median frame delay, ms", ".0f"),
    "frame_delay_ms_p95": Column("95th percentile frame delay, ms", ".0f"),
    "display_delay_ms": Column("capture to display, ms", ".0f"),
    "round_trip_ms": Column("round trip, ms", ".0f"),
    "share": Column("share of bytes", ".0%"),
    "packets": Column("packets sent", "d"),
    "down_s": Column("time down, s", ".1f"),
    "repaired_by_fec": Column("packets repaired by FEC", "d"),
    "repaired_by_retransmission": Column("packets resent in time", "d"),
    "repaired_late": Column("packets repaired late", "d"),
    "never_repaired": Column("packets never repaired", "d"),
    "fec_share": Column("FEC share of bytes", ".1%"),
    "resent_share": Column("resent share of bytes", ".1%"),
    "back_share": Column("feedback per byte sent", ".1%"),
    "encoder_kbps": Column("encoder rate, kbit/s", ".0f"),
    "gop": Column("key-frame interval, frames", ""),
    "deadline_ms": Column("deadline, ms", ".0f"),
    "cpu_s": Column("CPU time, s", ".1f"),
}


def quality_field(is_pooled: bool) -> str:
    return "psnr_y_pooled" if is_pooled else "psnr_y_mean"


def heading(field: str) -> str:
    """Return a figure's name. One that no table of ours shows keeps the name of its field."""
    return COLUMNS[field].heading if field in COLUMNS else field


def cell(field: str, value: Any) -> str:
    if value is None:
        return "-"
    spec = COLUMNS[field].spec
    is_mean_of_counts = spec == "d" and isinstance(value, float)
    return format(value, ".1f" if is_mean_of_counts else spec)


def rows(corner: str, named: Mapping[str, Figures], fields: Iterable[str]) -> Rows:
    """Return the headings, and a row for each name. A figure that no row has gets no column."""
    known = [f for f in fields if any(each.get(f) is not None for each in named.values())]
    body = [[name, *_cells(figures, known)] for name, figures in named.items()]
    return [[corner, *map(heading, known)], *body]


def _cells(figures: Figures, fields: Sequence[str]) -> list[str]:
    return [cell(field, figures.get(field)) for field in fields]
