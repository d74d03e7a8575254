"""Stops, threads and executors."""

import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import structured_h as sh
from tests.plants import blocks, random_plant

# Each takes many rounds, and between them they use every engine.
LONG = {
    "subsets": (random_plant(0, 40, 5, 5), 8),
    "cliques": (random_plant(0, 30, 6, 4, objective="worst"), 8),
    "directions": (random_plant(1, 30, 2, 3, structure=blocks(2, 15)), 8),
    "certificates": (random_plant(3, 18, 3, 3, structure=blocks(3, 6)), 7),
}


def answers(results):
    return [(r.n, r.status, r.measurements, r.loss, r.lower_bound, r.H.tolist()) for r in results]


@pytest.mark.parametrize("engine", LONG)
def test_threads_do_not_change_the_answer(engine):
    alone, shared = (sh.sweep(*LONG[engine], top=2, threads=threads) for threads in (1, 3))
    assert answers(alone) == answers(shared)
    assert alone[0].status == "optimal"


@pytest.mark.parametrize("engine", LONG)
def test_no_time_still_gives_a_design_and_a_true_bound(engine):
    hurried, best = sh.solve(*LONG[engine], time_limit=0), sh.solve(*LONG[engine])
    assert hurried.status == "time_limit"
    assert 0 < hurried.lower_bound <= best.loss <= hurried.loss * (1 + 1e-4)


def test_progress_shows_the_gap_closing():
    seen = []
    best = sh.solve(*LONG["directions"], progress=seen.append)
    *steps, last = [p for p in seen if not p.note]
    bounds, losses = [p.lower_bound for p in steps], [p.loss for p in steps]
    assert last.done
    assert bounds == sorted(bounds)
    assert losses == sorted(losses, reverse=True)
    assert bounds[0] < bounds[-1] <= best.loss


@pytest.mark.parametrize("engine", LONG)
def test_ctrl_c_returns_the_best_so_far(engine):
    problem, n = LONG[engine]
    pressed = []

    def press(progress):
        if not (pressed or progress.note):
            pressed.append(signal.raise_signal(signal.SIGINT))

    first, second = sh.sweep(problem, [n, n + 1], progress=press)
    assert (first.status, second.status, second.H) == ("interrupted", "interrupted", None)
    assert first.lower_bound < first.loss
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def dask_executor():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return distributed.Client(n_workers=1, threads_per_worker=2, **local)


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_any_executor_gives_the_same_results(kind):
    column, plants = sh.example("column"), [random_plant(seed, 9, 2, 2) for seed in range(3)]
    pools = {
        "threads": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(1, mp_context=get_context("spawn")),
        "dask": dask_executor,
    }
    with pools[kind]() as pool:
        executor = pool.get_executor() if kind == "dask" else pool
        swept = sh.sweep(column, "2..6", top=2, executor=executor)
        batch = sh.solve_many(plants, 4, executor=executor)
    assert answers(swept) == answers(sh.sweep(column, "2..6", top=2, threads=2))
    assert answers(batch) == answers([sh.solve(plant, 4) for plant in plants])


def test_a_size_too_small_keeps_its_entry():
    none, one = sh.sweep(random_plant(0, 6, 2, 2), "1..2")
    assert (none.n, none.status, none.loss, one.status) == (1, "infeasible", None, "optimal")


def test_clashing_rules_are_found_without_a_long_search():
    halves = {"counts": {"y1..y30": 6, "y31..y60": 6}}
    result = sh.solve(random_plant(0, 60, 9, 6, select=halves), 13, work_limit=20)
    assert result.status == "infeasible"
    assert "the count for y1..y30" in result.warnings[0]


def test_without_Juu_a_fixed_subset_still_has_its_best_H():
    known = random_plant(0, 5, 2, 2)
    unknown = sh.Problem(Gy=known.Gy, F=known.plant.F, Wd=known.Wd, Wn=known.Wn)
    result = sh.solve(unknown)
    assert result.loss is None
    assert np.linalg.matrix_rank(np.vstack([result.H, sh.solve(known).H]), tol=1e-9) == 2
    with pytest.raises(sh.InputError, match="need Juu"):
        sh.solve(unknown, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": "2..3"}, "use sweep"),
        ({"n": 7}, "more than the 6"),
        ({"n": 1}, "too few"),
        ({"gap": 1}, "below 1"),
        ({"top": 0}, "at least 1"),
        ({"time_limit": -1}, "at least 0"),
        ({"timelimit": 1}, "did you mean 'time_limit'"),
        ({"method": "mach"}, "did you mean 'match'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.solve(random_plant(0, 6, 2, 2), **options)
