"""Parts of a search on an executor, on a clock that only the test moves."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import structured_h as sh
from structured_h.search.shared import remote, tree
from tests.plants import blocks, random_plant


def test_a_workers_compilation_does_not_count_against_the_time_limit(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    monkeypatch.setattr(tree, "MIN_SECONDS_FOR_EXECUTOR", 0.02)
    usual_job = remote.Job

    def compile_and_make_job(task, *arguments):
        if clock.now == 0:
            clock.now = 5000.0
            task.clock.take_off(5000.0)
        return usual_job(task, *arguments)

    monkeypatch.setattr(remote, "Job", compile_and_make_job)
    problem = random_plant(2, 27, 3, 3, structure=blocks(3, 9))
    with ThreadPoolExecutor(1) as pool:
        result = sh.solve(problem, 8, executor=pool, time_limit=1000)
    assert clock.now == 5000
    assert (result.status, result.seconds) == ("optimal", 0)
