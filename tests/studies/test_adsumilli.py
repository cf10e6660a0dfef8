import pytest
import pywt
from PIL import Image

from framemend.studies.papers.adsumilli import reproduce
from framemend.studies.papers.findings import Table
from framemend.studies.papers.lab import Lab


@pytest.mark.slow
def test_a_quick_reproduction_finds_what_the_docs_say(tmp_path):

    camera = pywt.data.camera()[::2, ::2]
    Image.fromarray(camera).save(tmp_path / "cameraman.png")
    Image.merge("RGB", [Image.fromarray(camera // n) for n in (1, 2, 3)]).save(tmp_path / "a.png")
    findings = list(reproduce(Lab(tmp_path, quick=True)))
    assert len({finding.name for finding in findings}) == len(findings) == 13
    tables = {
        table.name: [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        for table in findings
        if isinstance(table, Table)
    }

    published, printed, repaired = tables["table-1"]
    assert published["local"] == 28.90
    assert repaired["poisson"] > repaired["bilinear"] > printed["local"] > printed["received"]
    assert all(row["repaired +%"] > 15 > row["wrong bits %"] for row in tables["bytes"][1:])
    extra = {row["scheme"]: row["extra bytes"] for row in tables["ecdh-ecsi"]}
    assert extra["ecsi"] > 64 * 64 / 8 > extra["ecdh"]
