"""Braces in a rival's commands, and where its browser is looked for."""

import sys

import pytest

from framemend import scenarios
from framemend.common.errors import BadSetting
from framemend.runs import rivals
from framemend.runs.rivals import chromium, placeholders


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("text=%{pts}:%{eif:n:d}", "text=%{pts}:%{eif:n:d}"),
        ("${x} ${HOME} ${x:-{kbps}}", "${x} ${HOME} ${x:-400}"),
        ('{"a":{"rate":{kbps}},"b":{}}', '{"a":{"rate":400},"b":{}}'),
        ("format={I420,NV12} {RGB} {print $1}", "format={I420,NV12} {RGB} {print $1}"),
        ("{{print}} ${{kbps}} ${kbps}", "{print} ${kbps} $400"),
    ],
)
def test_other_braces_reach_the_program(word, meant):
    placeholders.check("rival.send", [word])
    assert placeholders.filled([word], {"kbps": 400}) == [meant]


@pytest.mark.parametrize("name", ["kpbs", "KBPS", "send-port"])
def test_a_mistyped_placeholder_is_refused_with_its_escape(name):
    with pytest.raises(BadSetting, match="did you mean") as refusal:
        placeholders.check("rival.send", [f"-b{{{name}}}k"])
    escape = str(refusal.value).split()[-1]
    assert placeholders.filled([escape], {}) == [f"{{{name}}}"]
    assert not placeholders.used(["{{gop}}"])


@pytest.mark.parametrize("app", ["Chromium", "Google Chrome"])
def test_a_browser_is_found_in_its_app_on_macos(tmp_path, monkeypatch, app):
    scenario = scenarios.load(None, {"scheme": "webrtc"})
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(chromium, "_APP_FOLDERS", [str(tmp_path)])
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "/Applications" in rivals.missing(scenario)
    program = tmp_path / f"{app}.app/Contents/MacOS/{app}"
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    assert rivals.missing(scenario) is None
