"""An editor and a type checker see the same public API as a running program."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import pytest

import structured_h as sh
from structured_h.running.options import SolveOptions
from structured_h.running.task import Options

PROGRAM = """
import structured_h as sh

problem = sh.example("toy")
model = sh.nonlinear.load_model("plant.yaml")
reveal_type(sh.solve(problem, 2, gap=0.1))  # expect: result.Result"
reveal_type(sh.sweep(problem, "2..3", time_limit=None))  # expect: result.Results"
reveal_type(sh.nonlinear.linearize(model).problem)  # expect: problem.Problem"
reveal_type(sh.classic.compare(problem, threads=2))  # expect: comparison.Comparison"
sh.data.optimal, sh.rules.no_sharing, sh.solvers.available
sh.sovle(problem)  # expect: [attr-defined]
sh.nonlinear.linearise(model)  # expect: [attr-defined]
sh.solve(problem, time_limt=1)  # expect: [arg-type]
sh.sweep(problem, top="3")  # expect: [arg-type]
sh.solve_many([problem], thread=2)  # expect: [arg-type]
sh.full_counterparts([], time_limt=1)  # expect: [call-arg]
sh.classic.compare(problem, time_limt=1)  # expect: [call-arg]
sh.nonlinear.regions(model, time_limt=1)  # expect: [call-arg]
sh.nonlinear.retrofit(model, ["y1"], time_limt=1)  # expect: [call-arg]
"""


def test_mypy_knows_the_names_the_options_and_the_results(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--no-color-output", program]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    said = dict(re.findall(r"program\.py:(\d+): ((?:error|note: Revealed).*)", done.stdout))
    lines = enumerate(PROGRAM.splitlines(), start=1)
    expected = {str(i): line.split("# expect: ")[1] for i, line in lines if "# expect" in line}
    assert said.keys() == expected.keys(), done.stdout + done.stderr
    for line, ending in expected.items():
        assert said[line].endswith(ending)


def test_the_typed_names_are_those_that_are_imported_on_first_use():
    block = next(node for node in ast.parse(inspect.getsource(sh)).body if isinstance(node, ast.If))
    typed = {alias.name: node.module for node in block.body for alias in node.names}
    lazy = {name: home for home, names in sh._HOMES.items() for name in names}
    assert typed == lazy | dict.fromkeys(sh._MODULES)
    assert sorted(sh.__all__) == sorted(lazy)
    for name, home in lazy.items():
        assert getattr(sh, name) is getattr(import_module(f"structured_h.{home}"), name)


@pytest.mark.parametrize("function", [sh.solve, sh.sweep, sh.solve_many])
def test_every_option_is_declared_and_described(function):
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert defaults.keys() == SolveOptions.__annotations__.keys()
    assert defaults.items() >= asdict(Options()).items()
    headings = re.findall(r"(?m)^([\w, ]+)(?: : .*)?\n    ", inspect.getdoc(function))
    assert defaults.keys() <= set(", ".join(headings).split(", "))
