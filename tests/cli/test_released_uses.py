"""The checks that every command shares leave alone what is harmless."""

import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import read_example_text


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    done = CliRunner().invoke(application(), line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_evaluate_ignores_a_rank_beside_formulas():
    Path("toy.yaml").write_text(read_example_text("toy"), "utf-8")
    done = run("evaluate toy.yaml --cv y3 --rank 2")
    assert "--cv ignores it" in done.stderr
    assert done.stdout == run("evaluate toy.yaml --cv y3").stdout


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="this system has no names for pipes")
def test_a_piped_problem_with_an_output_that_exists():
    Path("old.yaml").write_text("old")
    reading, writing = os.pipe()
    with open(writing, "w", encoding="utf-8") as stream:
        stream.write(read_example_text("toy"))
    with open(reading):
        run(f"classic /dev/fd/{reading} --out old.yaml")
    assert sh.load("old.yaml").measurements == sh.example("toy").measurements


def test_a_finished_checkpoint_may_be_read_only():
    Path("model.yaml").write_text(read_example_text("evaporator-model"), "utf-8")
    line = "validate model.yaml --samples 2 --checkpoint kept.jsonl --json"
    first = json.loads(run(line).stdout)
    Path("kept.jsonl").chmod(0o444)
    assert json.loads(run(line).stdout)["designs"] == first["designs"]
