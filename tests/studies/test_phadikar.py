import pytest
import pywt
from PIL import Image

from framemend.studies.papers.findings import Table
from framemend.studies.papers.lab import Lab
from framemend.studies.papers.phadikar import reproduce


@pytest.mark.slow
def test_a_quick_reproduction_has_every_table_and_the_repair_leads(tmp_path):
    Image.fromarray(pywt.data.ascent().astype("uint8")[:384, :384]).save(tmp_path / "boat.png")
    tables = {
        finding.name: [dict(zip(finding.columns, row, strict=True)) for row in finding.rows]
        for finding in reproduce(Lab(tmp_path, quick=True))
        if isinstance(finding, Table)
    }
    assert {f"table-{n}" for n in range(5, 10)} | {"contiguous", "transforms", "adaptive"} == set(
        tables
    )
    (blocks,), (channel,), (fading,) = (tables[f"table-{n}"] for n in (5, 6, 7))
    assert blocks["published"] is None  # this is not the paper's 512x512 Boat
    assert blocks["repaired"] > max(blocks["as printed"], blocks["no hiding"]) + 2
    assert channel["measured"] == pytest.approx(5.8, rel=0.15)
    assert fading["repaired"] > fading["before"] + 6
    assert "digest" in {row["method"] for row in tables["table-9"]}
