"""An advice moves with its inputs, and notices when one has changed."""

from pathlib import Path

import pytest

from framemend import scenarios


@pytest.mark.slow
def test_advised_toml_moves_with_its_trace_and_notices_a_change(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    Path("link.csv").write_text("duration_s,loss\n60,0.05\n")
    keys = {"source.path": "carphone", "source.size": "64x48", "source.frames": 10}
    scenario = scenarios.load(None, keys | {"channel.trace": "link.csv"})
    scenarios.advise(scenario, ["nack"], seeds=3, out="out/advice", jobs=1)
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert not any(bytes(tmp_path) in path.read_bytes() for path in files)

    monkeypatch.chdir(tmp_path)
    Path("study").rename("moved")
    assert Path(scenarios.load("moved/out/advice/advised.toml").channel.trace).samefile(
        "moved/link.csv"
    )
    Path("moved/link.csv").write_text("duration_s,loss\n60,0.3\n")
    with pytest.raises(scenarios.BadInput, match=r"link\.csv has changed"):
        scenarios.load("moved/out/advice/advised.toml")
