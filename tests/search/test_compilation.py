"""The kernels give the same answers however they are run."""

import json
import os
import subprocess
import sys

import pytest

import structured_h as sh
from tests.plants import blocks, random_plant

ENGINES = {
    "subsets": (random_plant(0, 8, 2, 2), 3),
    "subsets, square": (random_plant(0, 8, 3, 2), 3),
    "cliques": (random_plant(0, 8, 4, 2, objective="worst"), 5),
    "directions": (random_plant(0, 6, 2, 2, structure=blocks(2, 3)), 4),
    "certificates": (random_plant(0, 6, 3, 1, structure=blocks(3, 2)), 5),
}
SOLVE = """
import json, sys, structured_h as sh
results = [sh.solve(sh.Problem(**keys), n) for keys, n in json.load(sys.stdin)]
print(json.dumps([result.to_dict() for result in results]))
"""
WITHOUT_PATCHES = """
import numba, numpy as np
numba.version_info = numba.version_info._replace(short=(99, 0))
from structured_h.search.compiled import numba_patches
from structured_h.search.shared.limits import FREE, IN, Limits, narrow
state = np.array([IN, FREE, FREE])
narrow(Limits(np.ones((1, 3)), np.ones(1), np.ones(1)), state)
print(numba_patches.TESTED, state.tolist(), sum(narrow.stats.cache_hits.values()))
"""


def python(code, given="", **environment):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    return subprocess.check_output(command, input=given, text=True, env=os.environ | environment)


def test_every_engine_runs_without_the_compiler():
    cases = json.dumps([(problem.to_dict(), n) for problem, n in ENGINES.values()])
    answers = json.loads(python(SOLVE, cases, NUMBA_DISABLE_JIT="1"))
    for case, plain in zip(ENGINES.values(), answers, strict=True):
        compiled = sh.solve(*case)
        assert (plain["status"], tuple(plain["measurements"])) == ("optimal", compiled.measurements)
        assert plain["loss"] == pytest.approx(compiled.loss, rel=1e-6)


def test_an_unknown_numba_compiles_and_caches_without_the_patches(tmp_path):
    for hits in (0, 1):
        printed = python(WITHOUT_PATCHES, NUMBA_CACHE_DIR=str(tmp_path))
        assert printed.strip() == f"False [1.0, 0.0, 0.0] {hits}"
