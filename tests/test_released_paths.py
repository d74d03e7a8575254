"""A class can still be imported from the path at which a release's manual listed it."""

import subprocess
import sys

import pytest

import structured_h as sh

LISTED = [
    "structured_h.core.design.Fallback",
    "structured_h.core.design.Spread",
    "structured_h.core.held.HeldConstraint",
    "structured_h.core.task.Progress",
    "structured_h.diagnosis.Diagnosis",
    "structured_h.dynamic.findings.Loop",
    "structured_h.explanation.loops.Loops",
    "structured_h.explanation.robustness.TradeOff",
    "structured_h.explanation.rounding.Rounding",
    "structured_h.explanation.scalings.Scalings",
    "structured_h.explanation.sensors.Addition",
    "structured_h.explanation.sensors.Failure",
    "structured_h.explanation.shares.Share",
    "structured_h.exporting.extensible.CvxpyModel",
    "structured_h.nonlinear.active_sets.region.Region",
    "structured_h.nonlinear.validation.policies.Hold",
    "structured_h.nonlinear.validation.summary.Summary",
    "structured_h.results.pairing.Pairing",
]


def run_fresh(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("path", LISTED)
def test_a_listed_path_gives_the_class(path):
    module, _, name = path.rpartition(".")
    program = f"""
import {module}
by_attribute = {path}
from {module} import {name}
assert by_attribute is {name}
if "nonlinear" not in "{module}":
    assert structured_h.{name} is {name}
print({name}.__name__)
"""
    assert run_fresh(program) == name


def test_importing_the_package_loads_no_class():
    program = "import sys, structured_h; print(*(m for m in sys.modules if 'structured_h.' in m))"
    assert run_fresh(program) == "structured_h.released_paths"


def test_other_paths_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        __import__("structured_h.explanation.nothing")


@pytest.mark.parametrize("name", sh.__all__)
def test_an_exported_name_exists(name):
    assert getattr(sh, name).__name__ == name
