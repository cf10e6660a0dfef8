"""A user's own program on a cluster's worker that shares no files."""

import shutil
import subprocess
import sys
import threading

import pytest

from framemend.runs.batch import program_files, runner
from framemend.runs.batch.run import Run
from framemend.runs.batch.workers import Cluster

FILES = {
    "bin/send.sh": '#!/bin/sh\ncat "${1#--settings=}"\n',
    "my settings.txt": "hello\n",
    "receive.py": "import helper, package.part\nprint(helper.WORD, package.part.WORD)\n",
    "helper.py": "WORD = 'good'\n",
    "package/__init__.py": "",
    "package/part.py": "WORD = 'morning'\n",
    "../common/tool.sh": "echo above\n",
    "private.txt": "not named\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        path = (tmp_path / "here/work" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    (tmp_path / "here/work/bin/send.sh").chmod(0o755)
    return tmp_path / "here/work"


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        (["bin/send.sh", "--settings=my settings.txt"], "hello"),
        (["HERE/bin/send.sh", "--settings=HERE/my settings.txt"], "hello"),
        (["sh", "-c", "./bin/send.sh 'my settings.txt' 2>/dev/null"], "hello"),
        ([sys.executable, "receive.py"], "good morning"),
        ([sys.executable, "-m", "receive"], "good morning"),
        (["sh", "../common/tool.sh"], "above"),
        (["echo", "x" * 300], "x" * 300),
    ],
    ids=range(7),
)
def test_a_command_runs_where_its_folder_is_not(tmp_path, folder, command, printed):
    words = [word.replace("HERE", str(folder)) for word in command]
    values = {"rival.folder": str(folder), "rival.send": words}
    program = program_files.pack(values)
    shutil.rmtree(folder.parent)
    there = program_files.unpack(program, values, tmp_path / "worker")
    said = subprocess.check_output(there["rival.send"], cwd=there["rival.folder"], text=True)
    assert said.strip() == printed
    assert not list(tmp_path.rglob("private.txt"))


def test_a_shared_folder_is_used_unless_a_file_there_is_another(tmp_path, folder):
    values = {"rival.folder": str(folder), "rival.send": ["bin/send.sh"]}
    program = program_files.pack(values)
    assert program_files.unpack(program, values, tmp_path / "worker") == values
    (folder / "bin/send.sh").write_text("an older one")
    assert program_files.unpack(program, values, tmp_path / "worker") != values


@pytest.mark.slow
@pytest.mark.real_clock
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg on the PATH")
def test_a_program_runs_on_a_dask_worker_without_its_folder(tmp_path, folder):
    from distributed import LocalCluster

    (folder / "ffmpeg.sh").write_text('#!/bin/sh\nexec ffmpeg -nostdin -v error "$@"\n')
    (folder / "ffmpeg.sh").chmod(0o755)
    coded = "-c:v libx264 -tune zerolatency -b:v {kbps}k -f mpegts udp://{host}:{send_port}"
    played = "-probesize 2000 -i udp://{host}:{receive_port}?timeout=2000000 {output}"
    values = {
        "scheme": "program",
        "source.path": "carphone",
        "source.frames": 20,
        "receiver.delay_ms": 2000,
        "rival.kbps": 300,
        "rival.folder": str(folder),
        "rival.send": f"./ffmpeg.sh -i {{clip}} {coded}".split(),
        "rival.receive": f"./ffmpeg.sh {played}".split(),
    }
    how = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    how |= {"worker_dashboard_address": None, "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=1, **how) as cluster:
        workers = Cluster(cluster.scheduler_address)
        try:
            workers.ship(values)
            shutil.rmtree(folder.parent)
            runs = [Run(varied={}, seed=1, values=values, name="program", stream=None)]
            [(_, figures)] = runner.results(runs, workers, threading.Event(), live=True, vmaf=False)
        finally:
            workers.close()
    assert (figures.get("error"), figures.get("frames")) == (None, 20)
    assert figures["psnr_y_mean"] > 25
