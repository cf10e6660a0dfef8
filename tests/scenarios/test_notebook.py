"""The example notebook, run as it is stored."""

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from support import ROOT


def example():
    return nbformat.read(ROOT / "examples/own_concealer.ipynb", as_version=4)


def test_it_is_stored_without_outputs_and_its_concealer_has_ten_lines():
    cells = {cell.id: cell for cell in example().cells if cell.cell_type == "code"}
    assert not any(cell.outputs or cell.execution_count for cell in cells.values())
    assert len(cells["concealer"].source.splitlines()) == 10


@pytest.mark.slow
def test_it_takes_a_concealer_to_a_figure_and_a_table(tmp_path):
    notebook = example()
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = {cell.id: cell.get("outputs") for cell in notebook.cells}
    *progress, shown = outputs["sweep"]
    assert " of 75 runs" in progress[0].text
    assert "<img" in shown.data["text/html"]
    assert "PSNR (dB) by packet loss (%)" in shown.data["text/html"]
    assert "image/png" in outputs["pictures"][-1].data

    out = tmp_path / "out/own_concealer"
    rows = pd.read_csv(out / "results.csv")
    psnr = rows.pivot_table("psnr_y_mean", index="channel.loss", columns="scheme")
    assert set(psnr) == {"plain", "bilinear", "ecdh", "mdc-amhc", "follow"}
    assert all(psnr[scheme].is_monotonic_decreasing for scheme in psnr)
    assert (psnr.follow > psnr.bilinear).all()
    assert (psnr.follow != psnr.plain).all()
    assert f"{psnr.follow[0.1]:.2f}" in (out / "table.tex").read_text()
    assert all(f">{scheme}<" in (out / "curves.svg").read_text() for scheme in psnr)
