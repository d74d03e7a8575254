"""The command on users' machines. What differs on Windows is imitated."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import process
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.core
from typer.testing import CliRunner

import structured_h as sh
from structured_h import cli
from structured_h.cli.shared import streams
from structured_h.examples import read_example_text
from structured_h.files.text import write_text
from structured_h.running import interrupts, workers
from tests.clock import HANG_SECONDS, STOP_CLOCKS

COMMAND = [sys.executable, "-m", "structured_h"]
GREEK = """
inputs: {u: 0}
disturbances: {d: 0}
Wd: 1
cost: (u - d)^2
measurements: {θ: u + d, y: u - 2*d}
Wn: 0.1
"""
unix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and devices")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("column.yaml").write_text(read_example_text("column"), "utf-8")
    Path("greek.yaml").write_text(GREEK, "utf-8")


def test_redirected_output_is_utf8_whatever_the_code_page():
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with open("p.yaml", "wb") as file:
        subprocess.run([*COMMAND, "linearize", "greek.yaml"], stdout=file, env=windows, check=True)
    assert sh.load("p.yaml").measurements == ("θ", "y")
    done = subprocess.run([*COMMAND, "check", "θ.yaml"], capture_output=True, env=windows)
    assert "θ.yaml" in done.stderr.decode()


def test_windows_expands_the_home_folder_and_no_wildcard(monkeypatch, capsys, tmp_path):
    Path("2 of T1").touch()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    words = ["structured-h", "evaluate", "~/column.yaml", "--cv", "2*T1", "--cv", "T30", "--json"]
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(streams, "sys", SimpleNamespace(platform="win32", argv=words))
    monkeypatch.setattr(sys, "argv", words)
    monkeypatch.setattr(cli, "prepare_output", lambda: None)
    monkeypatch.setattr(cli, "gc", SimpleNamespace(set_threshold=id, freeze=list))
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main()
    assert json.loads(capsys.readouterr().out)["measurements"] == ["T1", "T30"]


@pytest.mark.parametrize(
    "line",
    [
        "solve column.yaml --n 2 --out kept.json",
        "solve column.yaml --n 2 --out kept.xlsx",
        "solve column.yaml --n 2 --report kept.html",
        "export column.yaml kept.lp --n 2",
        "example toy --force --out kept.yaml",
        "linearize greek.yaml --out kept.yaml",
        "validate greek.yaml --corners --plot kept.png",
    ],
)
def test_a_read_only_file_is_refused_and_kept(line):
    """Even for root, whom the system would allow."""
    kept = Path(next(word for word in line.split() if word.startswith("kept")))
    kept.write_text("precious")
    kept.chmod(0o444)
    before = os.listdir()
    done = CliRunner().invoke(cli.application(), line.split(), catch_exceptions=False)
    assert (done.exit_code, done.stdout) == (2, "")
    assert f"{kept}: cannot write the file: it is read-only" in done.stderr
    assert (kept.read_text(), os.listdir()) == ("precious", before)


def test_a_file_that_windows_holds_open_gives_a_plain_error(monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(sh.InputError, match=r"r\.json: cannot write the file: Access is denied"):
        write_text("r.json", "{}")


@unix_only
def test_a_full_disk_gives_a_plain_error():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "example"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "No space left" in done.stderr


def test_a_pool_on_windows_keeps_to_its_limit_and_hides_ctrl_c_from_new_workers(monkeypatch):
    calls = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda _, ignore: calls.append(ignore))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    for module in (interrupts, workers, process):  # the standard pool then refuses 62
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    with workers.WorkerPool(64) as pool:
        assert pool.submit(abs, -1).result() == 1
    assert calls == [True, False]


def validating():
    """A run of `validate`, and its two workers, which have only just been started."""
    psutil = pytest.importorskip("psutil")
    program = STOP_CLOCKS + "from structured_h.cli import main; main()"
    arguments = ["validate", "greek.yaml", "--cv", "y", "--samples=20000", "--workers=2"]
    command = [sys.executable, "-c", program, *arguments]
    parent = psutil.Popen(command, stdout=-1, stderr=-1, text=True, start_new_session=True)
    while parent.poll() is None:
        started = [c for c in parent.children() if "spawn_main" in " ".join(c.cmdline())]
        if len(started) == 2:
            return parent, started
        time.sleep(0.005)
    pytest.fail(parent.communicate()[1])


@unix_only
def test_ctrl_c_while_the_workers_start():
    parent, started = validating()
    for worker in started:  # at every stage of its start, until it has imported the model
        while not any("casadi" in part.path for part in worker.memory_maps()):
            assert worker.status() != "zombie"
            worker.send_signal(signal.SIGINT)
            time.sleep(0.005)
    os.killpg(parent.pid, signal.SIGINT)  # as a terminal does
    errors = parent.communicate(timeout=HANG_SECONDS)[1]
    assert (parent.returncode, "Traceback" in errors) == (130, False), errors


@unix_only
def test_a_worker_that_dies_gives_a_plain_error():
    parent, (worker, _) = validating()
    worker.kill()
    errors = parent.communicate(timeout=HANG_SECONDS)[1]
    assert parent.returncode == 3
    assert errors.startswith("error: a worker process died"), errors


@unix_only
def test_the_workers_end_when_the_command_is_killed():
    parent, _ = validating()
    parent.kill()
    parent.communicate(timeout=HANG_SECONDS)  # returns only when no worker holds the pipes open
    assert parent.returncode == -signal.SIGKILL
