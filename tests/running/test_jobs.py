"""The runner on every kind of executor. Events set the order of things, and never the clock."""

import os
import signal
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from threading import Event
from types import SimpleNamespace

import pytest

from structured_h import InputError, StructuredHError
from structured_h.running import jobs
from structured_h.running.interrupts import interruptible
from structured_h.running.jobs import run_in_order, run_jobs
from structured_h.running.workers import WorkerPool


@pytest.fixture(scope="module")
def dask_client():
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.Client(n_workers=1, threads_per_worker=2, **local) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with WorkerPool(1) as pool:
        yield pool


@pytest.fixture
def thread_pool():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(params=["here", "threads", "thread_pool", "processes", "dask_client", "dask"])
def place(request):
    """The arguments that say where the jobs run."""
    if request.param == "here":
        return {}
    if request.param == "threads":
        return {"threads": 3}
    if request.param == "dask":
        return {"executor": request.getfixturevalue("dask_client").get_executor()}
    return {"executor": request.getfixturevalue(request.param)}


class ManualExecutor(Executor):
    """Runs the first few jobs at once, and leaves the rest pending."""

    def __init__(self, jobs_to_run):
        self.jobs_to_run = jobs_to_run
        self.futures = []

    def submit(self, job):
        future = Future()
        if len(self.futures) < self.jobs_to_run:
            future.set_result(job())
        self.futures.append(future)
        return future


def test_every_place_gives_the_answers_in_order(place):
    assert run_in_order(partial(pow, 2), [3, 0, 3, 5], **place) == [8, 1, 8, 32]
    assert run_in_order(abs, [], **place) == []


def test_an_error_of_the_work_passes_through(place):
    with pytest.raises(ZeroDivisionError):
        run_in_order(partial(divmod, 1), [1, 0, 2], **place)


def test_nothing_starts_after_a_stop(place):
    interrupt = Event()
    interrupt.set()
    fail = partial(divmod, 1)
    assert run_in_order(fail, [0, 0], interrupt=interrupt, **place) == [None, None]
    assert run_in_order(fail, [0, 0], seconds=0, **place) == [None, None]


def test_serial_jobs_run_in_the_callers_thread():
    assert run_in_order(lambda _: threading.current_thread(), [0]) == [threading.current_thread()]


def test_answers_come_as_they_finish(thread_pool, monkeypatch):
    # A wait that only woke up to look at the interrupt would never end.
    monkeypatch.setattr(jobs, "SECONDS_BETWEEN_CHECKS", None)
    gates = [Event(), Event()]
    finished = run_jobs(Event.wait, gates, executor=thread_pool)
    gates[1].set()
    first = next(finished)
    gates[0].set()
    assert [first, *finished] == [(1, True), (0, True)]


@pytest.mark.parametrize(("count", "batches"), [(10, 10), (128, 43), (5000, 200)])
def test_only_many_jobs_are_sent_in_batches(count, batches):
    executor = ManualExecutor(count)
    answers = dict(run_jobs(str, range(count), executor=executor, max_batch_size=25))
    assert answers == {number: str(number) for number in range(count)}
    assert len(executor.futures) == batches


def test_ctrl_c_keeps_the_running_job_and_skips_the_rest():
    def press_at_one(number):
        if number == 1:
            signal.raise_signal(signal.SIGINT)
        return number

    with interruptible() as interrupt:
        assert run_in_order(press_at_one, range(4), interrupt=interrupt) == [0, 1, None, None]


def test_an_interrupt_waits_for_the_jobs_on_our_own_threads():
    interrupt = Event()
    both_running = threading.Barrier(2, action=interrupt.set)

    def work(number):
        both_running.wait()
        return number

    assert run_in_order(work, range(4), threads=2, interrupt=interrupt) == [0, 1, None, None]


@pytest.mark.parametrize("cause", ["interrupt", "deadline"])
def test_a_stop_keeps_finished_jobs_and_cancels_the_rest(cause, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(jobs, "time", clock)
    interrupt = Event()
    executor = ManualExecutor(2)
    finished = run_jobs(str, range(4), executor=executor, interrupt=interrupt, seconds=5)
    assert next(finished) == (0, "0")
    if cause == "interrupt":
        interrupt.set()
    else:
        clock.monotonic = lambda: 5.0
    assert list(finished) == [(1, "1")]
    assert [future.cancelled() for future in executor.futures] == [False, False, True, True]


def test_an_interrupt_gives_up_a_job_that_runs_on_an_executor(thread_pool):
    interrupt = Event()
    released = Event()

    def work(_):
        interrupt.set()
        return released.wait()

    answers = run_in_order(work, [0], executor=thread_pool, interrupt=interrupt)
    released.set()
    assert answers == [None]


def test_a_job_that_ctrl_c_failed_in_its_worker_is_only_given_up():
    interrupt = Event()
    executor = ManualExecutor(1)
    finished = run_jobs(str, range(2), executor=executor, interrupt=interrupt)
    assert next(finished) == (0, "0")
    executor.futures[1].set_exception(KeyboardInterrupt())
    interrupt.set()
    assert list(finished) == []


def test_a_caller_that_fails_leaves_no_job_pending():
    executor = ManualExecutor(1)
    with pytest.raises(ZeroDivisionError):
        for _, answer in run_jobs(abs, range(3), executor=executor):
            divmod(1, answer)
    assert [future.cancelled() for future in executor.futures] == [False, True, True]


def test_a_job_that_the_executor_cancels_is_a_plain_error():
    executor = ManualExecutor(1)
    finished = run_jobs(str, range(2), executor=executor)
    next(finished)
    executor.futures[1].cancel()
    with pytest.raises(StructuredHError, match="the executor cancelled a job"):
        next(finished)


def test_a_function_that_does_not_pickle_is_a_plain_error(processes):
    with pytest.raises(InputError, match=r"does not pickle \(.*lambda.*top level of a module"):
        run_in_order(lambda number: number, range(3), executor=processes)


@pytest.mark.parametrize("kind", ["processes", "dask_client"])
def test_an_item_that_does_not_pickle_is_a_plain_error(kind, request):
    with pytest.raises(InputError, match=r"does not pickle \(.*lock"):
        run_in_order(str, [threading.Lock()], executor=request.getfixturevalue(kind))


@pytest.mark.parametrize("executor", [4, "processes", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(InputError, match="executor must be"):
        run_in_order(str, [0], executor=executor)


def test_a_lost_process_is_a_plain_error():
    with WorkerPool(1) as pool:
        # The second run meets a pool that is broken already.
        for _ in range(2):
            with pytest.raises(StructuredHError, match="a worker process died"):
                run_in_order(os._exit, [1] * 50, executor=pool)


def test_a_lost_dask_worker_is_a_plain_error(dask_client):
    with pytest.raises(StructuredHError, match="a worker process died"):
        run_in_order(os._exit, [1], executor=dask_client)
    assert run_in_order(abs, [-1], executor=dask_client) == [1]
