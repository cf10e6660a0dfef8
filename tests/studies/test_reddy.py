import pytest
import pywt
from PIL import Image

from framemend.studies.papers import reddy
from framemend.studies.papers.findings import Plot, Sheet, Table
from framemend.studies.papers.lab import Lab


@pytest.mark.slow
def test_a_quick_reproduction_shows_the_main_claims(tmp_path):
    Image.fromarray(pywt.data.camera()[60:260, 150:350]).save(tmp_path / "cameraman.png")
    findings = list(reddy.reproduce(Lab(tmp_path, quick=True)))
    assert {type(finding) for finding in findings} == {Table, Plot, Sheet}
    tables = [finding for finding in findings if isinstance(finding, Table)]
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)
    first = {table.name: dict(zip(table.columns, table.rows[0], strict=True)) for table in tables}

    ratios, quality = first["compression"], first["concealment"]
    assert ratios["Huffman"] >= ratios["search"] > ratios["Huffman"] / 1.1 > ratios["longest"]
    assert first["synchronisation"]["search"] < 3
    assert first["embedding"]["repaired %"] == 0 < first["embedding"]["printed %"]
    assert quality["repaired"] > quality["repaired, unconcealed"] + 2
    assert first["baseline"]["baseline bytes"] <= first["baseline"]["repaired bytes"]
