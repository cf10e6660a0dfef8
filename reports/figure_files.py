"""Charts as the files `curves.png`, `curves.pdf` and `curves.svg`."""

import io
from collections.abc import Sequence
from typing import Any

from PIL import Image

from . import column_figure, folder, plot
from .ownership import STAMP

_DPI = 200


def of_charts(charts: Sequence[column_figure.Chart]) -> dict[str, bytes]:
    """Return each file by its name. The PNG has the charts side by side, the PDF a page for each,
    and the SVG the first. They hold no date, so the same rows give the same bytes."""
    from matplotlib.backends.backend_pdf import PdfPages

    pdf, svg = io.BytesIO(), io.BytesIO()
    with plot.own_style():
        figures = [column_figure.draw(chart) for chart in charts]
        with PdfPages(pdf, metadata={"Creator": STAMP, "CreationDate": None}) as pages:
            for figure in figures:
                pages.savefig(figure)
        figures[0].savefig(svg, format="svg", metadata={"Creator": STAMP, "Date": None})
        png = _side_by_side(figures)
    return {
        folder.CURVES: png,
        folder.CURVES_PDF: pdf.getvalue(),
        folder.CURVES_SVG: svg.getvalue(),
    }


def _side_by_side(figures: Sequence[Any]) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    images = []
    for figure in figures:
        figure.set_dpi(_DPI)
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
        images.append(Image.frombytes("RGBA", size, pixels))
    width, height = images[0].size
    sheet = Image.new("RGB", (width * len(images), height), "white")
    for at, image in enumerate(images):
        sheet.paste(image, (at * width, 0))
    file = io.BytesIO()
    sheet.save(file, "png", dpi=(_DPI, _DPI))
    return file.getvalue()
