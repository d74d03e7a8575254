"""The user's time limit, on a clock that only the test moves."""

import time
from types import SimpleNamespace

import pytest

import structured_h as sh
from structured_h import solvers
from structured_h.core.status import Status
from structured_h.running.task import Options, Task
from tests.plants import blocks, random_plant

# Its proof takes many rounds, each of which reports its progress.
HARD = random_plant(5, 30, 3, 4, structure=blocks(3, 10))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    return clock


def test_a_task_and_its_part_run_out_of_time_together(clock):
    task = Task(HARD.instance, 7, Options(time_limit=10))
    clock.now = 4
    part = task.part(HARD.instance)
    assert (task.seconds_left, part.seconds_left, part.stop) == (6, 6, None)

    clock.now = 11
    assert (task.seconds_left, task.stop, part.stop) == (0, Status.TIME_LIMIT, Status.TIME_LIMIT)


def test_the_time_limit_ends_a_search_that_is_under_way(clock):
    best = sh.solve(HARD, 7)
    assert (best.status, best.seconds) == ("optimal", 0)

    def let_time_run_out(progress):
        if not (progress.note or progress.done):
            clock.now = 61

    stopped = sh.solve(HARD, 7, progress=let_time_run_out)
    assert (stopped.status, stopped.seconds) == ("time_limit", 61)
    assert stopped.lower_bound <= best.loss <= stopped.loss * (1 + 1e-4)


def test_a_solver_is_given_the_time_that_is_left(clock, monkeypatch):
    limits = []

    def take_a_minute(name, model, request):
        limits.append((request.time_limit, request.node_limit))
        clock.now += 60
        return solvers.Solution(Status.TIME_LIMIT, request.start)

    monkeypatch.setattr(solvers, "solve", take_a_minute)
    result = sh.solve(random_plant(0, 6, 2, 2), 3, method="miqp", time_limit=45)
    assert (result.status, limits) == ("time_limit", [(45, None)])
