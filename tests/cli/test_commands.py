import resource
import subprocess
import sys
import tomllib
import zipfile

import pytest

from framemend.cli.main import app
from support import FOLDERS, FRAMEMEND, ROOT, SMALL, command, report_in, sets, slow_case


def test_list_shows_what_there_is():
    words = command("list").stdout.split()
    assert {"mdc-ecdh", "gilbert", "wireless", "wired", "clean", "bikes"} <= set(words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "nowhere"], "neither a scenario file nor a built-in"),
        (["run", "--set", "channel.loss"], "is not KEY=VALUE"),
        (["sweep", "--vary", "channel.loss", "--out", "o"], "is not KEY=A,B,C, such as"),
        (["run", "wireless", "--set", "channel.loss=2"], "--set: channel.loss"),
        (["run", "--set", "source.path=none.mp4"], "does not exist"),
        (["run", "--set", "scheme=ecdh", "--set", "source.size=16x16"], "larger picture"),
        (["compare", "--schemes", "plain,best"], '"best" is unknown'),
        (["send", "--to", "nonsense"], "is not an address"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, words, cause):
    done = command(*words, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_runs_without_out_never_share_a_folder(tmp_path):
    for _ in range(2):
        done = command("run", "--offline", *sets(SMALL), cwd=tmp_path)
        assert (tmp_path / done.stdout.split("watch:")[1].split()[0]).is_file()
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_the_wheel_holds_every_source_file_under_one_name(wheel):
    sources = (path for name in FOLDERS for path in (ROOT / name).rglob("*") if path.is_file())
    files = {f"framemend/{p.relative_to(ROOT)}" for p in sources if "__pycache__" not in p.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == files


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    done = command("--version")
    assert (done.returncode, done.stdout) == (0, f"framemend {project['version']}\n")


def test_help_gives_each_commands_whole_summary():
    listed = " ".join(command("--help").stdout.split())
    for each in app.registered_commands:
        assert each.callback.__doc__ in listed


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_import_no_numeric_or_video_library(option):
    words = [sys.executable, "-X", "importtime", FRAMEMEND, option]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "framemend" in imported
    assert not imported & {"numpy", "scipy", "av", "cv2", "numba", "pywt", "PIL", "matplotlib"}


@pytest.mark.parametrize("mode", [["--offline"], slow_case([])])
def test_a_write_that_fails_leaves_a_whole_report_or_none(tmp_path, mode):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    words = [FRAMEMEND, "run", *mode, "--out", tmp_path, *sets(SMALL)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, preexec_fn=no_room)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "File too large" in done.stderr
    assert not list(tmp_path.glob(".*"))
    assert not any(tmp_path.iterdir()) or "File too large" in report_in(tmp_path)["stopped"]
