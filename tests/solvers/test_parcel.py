"""A registered solver reaches the workers of any executor."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import structured_h as sh
from structured_h import solvers
from structured_h.solvers import Solution, Status

TOY = sh.example("toy").replace(objective="average")


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    monkeypatch.setattr(solvers, "_BACKENDS", dict(solvers._BACKENDS))


def solved(executor):
    return sh.solve(TOY, 2, method="miqp", solver="mine", executor=executor)


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_workers_get_the_latest_registration(kind):
    if kind == "dask":
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        pool = pytest.importorskip("distributed").Client(n_workers=1, **local)
    else:
        pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool:
        executor = pool.get_executor() if kind == "dask" else pool
        sh.register_solver("mine", lambda *job: solvers.solve("scip", *job), switches=True)
        result = solved(executor)
        assert (result.status, result.loss) == ("optimal", pytest.approx(sh.solve(TOY, 2).loss))

        sh.register_solver("mine", lambda *_: Solution(Status.FAILED, message="The second one."))
        assert "The second one." in " ".join(solved(executor).warnings)

        licence = threading.Lock()
        sh.register_solver("mine", lambda *_: licence)
        with pytest.raises(sh.InputError, match="call register_solver on each worker"):
            solved(executor)


def test_threads_use_the_solver_itself_and_not_a_copy():
    calls = []
    sh.register_solver("mine", lambda *job: calls.append(1) or solvers.solve("scip", *job))
    with ThreadPoolExecutor(1) as pool:
        assert solved(pool).status == "optimal"
    assert calls
