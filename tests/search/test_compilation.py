"""The kernels give the same answers however they are run, and the compiler is off the clock."""

import json
import os
import pkgutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h import search
from structured_h.cli import application
from structured_h.examples import example_path
from structured_h.running.task import Task
from structured_h.search.compiled import jit, plain
from structured_h.search.compiled.jit import kernel, run
from structured_h.solving.compiling import compile_all
from tests.clock import STOP_CLOCKS
from tests.plants import blocks, random_plant

ENGINES = {
    "subsets": (random_plant(0, 8, 2, 2), 3),
    "subsets, square": (random_plant(0, 8, 3, 2), 3),
    "cliques": (random_plant(0, 8, 4, 2, objective="worst"), 5),
    "directions": (random_plant(0, 6, 2, 2, structure=blocks(2, 3)), 4),
    "certificates": (random_plant(0, 6, 3, 1, structure=blocks(3, 2)), 5),
}
COMMAND = """
import sys
from structured_h.cli import application
application()(sys.argv[1:], standalone_mode=False)
print("numba" in sys.modules)
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code, *map(str, arguments)]
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_plain_python_gives_the_same_ranking(engine):
    with jit.force_mode(jit.COMPILED):
        compiled = sh.sweep(*ENGINES[engine], top=2)
    with jit.force_mode(jit.PLAIN):
        before = plain.total_turns()
        uncompiled = sh.sweep(*ENGINES[engine], top=2, time_limit=None)
    assert plain.total_turns() > before
    for ours, theirs in zip(uncompiled, compiled, strict=True):
        assert (ours.status, ours.measurements) == ("optimal", theirs.measurements)
        assert (theirs.status, theirs.loss) == ("optimal", pytest.approx(ours.loss, rel=1e-6))


def test_the_readmes_command_needs_no_compiler_on_a_new_install(tmp_path):
    caches = dict.fromkeys(("NUMBA_CACHE_DIR", "LOCALAPPDATA"), tmp_path)
    arguments = "solve", example_path("column-disjoint"), "--n", 4, "--json"
    done = python(STOP_CLOCKS + COMMAND, *arguments, **caches, STRUCTURED_H_KERNELS="auto")
    document, imported = done.stdout.splitlines()
    (result,) = json.loads(document)["results"]
    assert (result["status"], result["loss"]) == ("optimal", pytest.approx(0.341846, abs=1e-6))
    assert (imported, done.stderr, os.listdir(tmp_path)) == ("False", "", [])


def test_the_compile_command_leaves_no_entry_out():
    """If this names your entry, give `compiling.list_samples` a problem that reaches it."""
    for module in pkgutil.walk_packages(search.__path__, f"{search.__name__}."):
        import_module(module.name)
    compiled = """
from structured_h.solving.compiling import compile_all, jit
compile_all()
print(*(entry.name for entry in jit.ENTRIES if entry.is_compiled))
"""
    done = CliRunner().invoke(application(), ["compile", "--json"], catch_exceptions=False)
    assert os.listdir(json.loads(done.stdout)["folders"][0])
    assert {entry.name for entry in jit.ENTRIES} == set(
        python(STOP_CLOCKS + compiled).stdout.split()
    )


def test_no_entry_gets_a_second_signature():
    for case in ENGINES.values():
        sh.solve(*case)
    fault = sh.load(Path(__file__).with_name("faults") / "second-compile.json")
    assert sh.solve(fault, 3, work_limit=0.3).H is not None
    assert [e.name for e in jit.ENTRIES if e.code and e.code.signature_count > 1] == []


@pytest.mark.parametrize(
    ("variable", "value"), [("NUMBA_DISABLE_JIT", "1"), ("STRUCTURED_H_KERNELS", "quick")]
)
def test_a_setting_that_cannot_be_followed_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(sh.InputError, match=variable):
        sh.solve(*ENGINES["subsets"])
        compile_all()


@kernel
def count_up(counts, turns):
    for _ in range(turns):
        counts[0] += 1


def counting(parts, rounds, turns):
    for _ in range(rounds):
        count_up(parts[0], turns)
    return parts[0][0]


def ratio(a, b):
    return a / b


@pytest.fixture
def new_install(monkeypatch, tmp_path):
    """A process that has done no work yet, and has no cache. It gives a task and its notes."""
    monkeypatch.setenv(jit.MODE_VARIABLE, jit.AUTO)
    for variable in ("NUMBA_CACHE_DIR", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    fresh = {
        "ENTRIES": [],
        "_announced": threading.Event(),
        "MAX_TURNS_BEFORE_COMPILING": 1e4,
        "MIN_TURNS_WORTH_COMPILING": 1e3,
    }
    for name, value in fresh.items():
        monkeypatch.setattr(jit, name, value)
    monkeypatch.setattr(plain, "_total_turns", 0)
    notes = []
    return Task(
        sh.example("toy").instance, 1, progress=lambda event: notes.append(event.note)
    ), notes


def test_a_long_call_is_undone_and_compiled(new_install):
    (task, notes), entry, counts = new_install, jit.entry(counting), np.zeros(1)
    assert run(task, entry, (counts,), 2, 10) == 20
    assert (entry.is_compiled, notes) == (False, [])
    assert run(task, entry, (counts,), 10**3, 10**3) == 20 + 10**6
    assert entry.is_compiled
    assert plain.total_turns() < 2 * jit.MAX_TURNS_BEFORE_COMPILING
    assert notes == [jit.COMPILING + jit.KEPT]


def test_busy_entries_are_compiled_together_and_idle_ones_are_not(new_install):
    task, notes = new_install
    early, late, idle = jit.entry(counting), jit.entry(count_up.py_func), jit.entry(ratio)
    run(task, early, (np.zeros(1),), 5, 1000)
    run(task, late, np.zeros(1), 10**5)
    assert run(task, idle, 1.0, 2.0) == 0.5
    assert (early.is_compiled, late.is_compiled, idle.is_compiled) == (True, True, False)
    assert len(notes) == 1


def test_what_python_refuses_is_left_to_compiled_code(new_install, tmp_path):
    (tmp_path / "cache").touch()
    task, notes = new_install
    assert run(task, jit.entry(ratio), 1.0, 0.0) == np.inf
    assert notes == [jit.COMPILING + jit.NOT_KEPT]


def test_cached_code_is_loaded_once_the_work_is_worth_it(new_install):
    task, _ = new_install
    run(task, jit.entry(counting), (np.zeros(1),), 10**3, 10**3)
    jit.ENTRIES.clear()
    plain._total_turns, later = 0, jit.entry(counting)
    assert (run(task, later, (np.zeros(1),), 2, 3), later.code) == (6, None)
    assert run(task, later, (np.zeros(1),), 10**3, 10**3) == 10**6
    assert later.is_compiled
    assert not later.code.call.stats.cache_misses


def test_the_clock_stops_for_plain_python_and_for_every_signature(new_install, monkeypatch):
    (task, _), entry = new_install, jit.entry(counting)
    monkeypatch.setattr(jit, "time", SimpleNamespace(perf_counter=count().__next__))
    task.clock.started, excused = 0, []
    for kind, turns in ((float, 1), (float, 10**5), (float, 10**5), (int, 10**5), (int, 10**5)):
        assert run(task, entry, (np.zeros(1, kind),), 1, turns) == turns
        excused.append(task.clock.started)
    assert excused == [1, 2, 2, 3, 3]


def test_threads_that_wait_together_are_excused_once(new_install, monkeypatch):
    (task, _), entry, together = new_install, jit.entry(counting), threading.Barrier(4)
    mine = threading.local()

    def clock():  # every thread arrives at 0, and leaves at 7
        if not hasattr(mine, "arrived"):
            mine.arrived = together.wait()
            return 0
        return 7

    monkeypatch.setattr(jit, "time", SimpleNamespace(perf_counter=clock))
    task.clock.started = 0
    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(lambda k: run(task, entry, (np.zeros(1),), k, 3000), range(1, 5)))
    assert (totals, task.clock.started) == ([3000, 6000, 9000, 12000], 7)


def test_subsets_that_zeros_make_singular_leave_no_doubt_on_either_path():
    rng = np.random.default_rng(14)
    problem = random_plant(14, 9, 3, 1, Gy=rng.normal(size=(9, 3)) * (rng.random((9, 3)) < 0.4))
    for how in (jit.COMPILED, jit.PLAIN):
        with jit.force_mode(how):
            assert [result.status for result in sh.sweep(problem, 5, top=200)] == ["optimal"] * 100
