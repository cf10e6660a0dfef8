from pathlib import Path

import pytest

from framemend import scenarios
from framemend.common.scenario_files.reading import built_in


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[channel]\nlos = 0.1", "channel.los is not a scenario key; did you mean channel.loss?"),
        ("loss = 0.1", "loss is not a scenario key; .*channel.loss"),
        ("[channel]\nloss = 10", "channel.loss = 10 is not allowed; use a fraction from 0 to 1"),
        ("[channel]\nloss = nan", "channel.loss = NaN is not allowed"),
        ("[sender]\ngop = true", "sender.gop = true is not allowed; use a whole number from 0"),
        ("[source]\nsize = 'big'", 'source.size = "big" is not allowed; use a size such as'),
        ("scheme = 'amhc'", 'scheme = "amhc" is unknown; .*plain, copy'),
        ("[channel]\nmodel = 'x'", 'channel.model = "x" is unknown; .*none, bernoulli'),
        ("[receiver]\nconceal = 'x'", 'receiver.conceal = "x" is unknown; .*ffmpeg, copy'),
        ("[receiver]\nblend = 'x'", "receiver.blend .* use one of: none, constant, adaptive"),
        (
            "[channel]\nloss = '80%'\nburst = 2",
            "channel.burst = 2 is too short for 80% loss; use 4 ",
        ),
        ("[channel]\nmodel = 'gilbert'", "channel.model .* needs channel.loss"),
        ("[sender]\nqp = 30\nwire_kbps = 500", "sender.qp and sender.wire_kbps cannot both be set"),
        ("seed = 1\nSeed = 2", "seed is given twice"),
        ("[channel\n", "is not valid TOML: .*line 1"),
    ],
)
def test_a_mistake_is_refused_with_the_file_the_key_and_the_way_out(tmp_path, text, expected):
    (tmp_path / "wifi.toml").write_text(text)
    with pytest.raises(scenarios.BadInput, match=r"wifi\.toml: " + expected):
        scenarios.load(tmp_path / "wifi.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_however_it_was_saved(tmp_path, encoding):
    text = 'Scheme = "MDC-DD"\r\n\r\n[Source]\r\npath = "é.mp4"\r\n[channel]\r\nloss = "2.5 %"\r\n'
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    scenario = scenarios.load(tmp_path / "a.toml")
    assert (scenario.scheme, scenario.sender.descriptions) == ("mdc-dd", 2)
    assert (scenario.channel.model, scenario.channel.loss) == ("bernoulli", 0.025)
    assert scenario.source.path == str(tmp_path / "é.mp4")


def test_values_beat_the_file_which_beats_the_preset():
    scenario = scenarios.load("marked", {"sender.wire_kbps": "900", "receiver.blend": "none"})
    assert (scenario.sender.qp, scenario.sender.wire_kbps) == (None, 900)
    assert (scenario.receiver.blend, scenario.mark.kind) == ("none", "ecdh")


@pytest.mark.parametrize("name", built_in())
def test_built_in_scenarios_load(name):
    assert scenarios.load(name).description


@pytest.mark.parametrize(
    ("base", "key", "value", "model"),
    [
        ("wireless", "pattern", "losses.txt", "pattern"),
        ("wireless", "loss", 0.2, "gilbert"),
        ("wireless", "ber", 0.001, "gilbert"),
        ("wireless", "loss_sd", 0.01, "gaussian"),
        ("wireless", "blocks", 3, "count"),
        ("wired", "burst", 8, "gilbert"),
        ("fading", "loss", 0.1, "bernoulli"),
    ],
)
def test_a_loss_key_on_top_is_never_ignored(tmp_path, monkeypatch, base, key, value, model):
    monkeypatch.chdir(tmp_path)
    Path("losses.txt").write_text("001")
    assert scenarios.load(base, {f"channel.{key}": value}).channel.model == model


def test_a_report_repeats_its_run_and_takes_changes_as_its_scenario_would(tmp_path):
    keys = {"source.path": "carphone", "source.frames": 8, "sender.peak_kbps": 900}
    first = scenarios.run(
        scenarios.load("wireless", keys | {"scheme": "auto"}), out=tmp_path, offline=True
    )
    stored = tmp_path / "report.json"
    assert scenarios.run(scenarios.load(stored), out=tmp_path / "again", offline=True) == first
    plain = scenarios.run(scenarios.load(stored, {"scheme": "plain"}), offline=True)
    assert plain.frames == scenarios.run(scenarios.load("wireless", keys), offline=True).frames


@pytest.mark.parametrize("scheme", ["auto", "fec"])
@pytest.mark.parametrize(
    "channel",
    [
        {"blocks": 10},
        {"trace": "link.csv"},
        {"timeline": [{"at_s": 0.01, "loss": 0.1}, {"at_s": 9, "loss": 1}]},
        {"model": "parts.py:tenth"},
    ],
)
def test_fec_is_planned_for_the_loss_however_it_is_stated(tmp_path, monkeypatch, scheme, channel):
    monkeypatch.chdir(tmp_path)
    Path("link.csv").write_text("duration_s,loss\n1,0.05\n1,0.15\n")
    Path("parts.py").write_text(
        "def tenth(channel, random):\n    while True:\n        yield random.random() < 0.1\n"
    )
    keys = {"source.path": "carphone", "source.frames": 10, "scheme": scheme}
    keys |= {"sender.feedback": False, "sender.wire_kbps": 600}
    stated, plain = (
        scenarios.run(scenarios.load(None, keys | {"channel": each}), offline=True).report
        for each in (channel, {"loss": 0.1})
    )
    assert stated["parity_bytes"] == pytest.approx(plain["parity_bytes"], rel=0.3)
    assert plain["parity_bytes"] > 0
