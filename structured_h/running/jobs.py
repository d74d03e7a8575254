"""Run many jobs: in this thread, on threads of our own, or on the user's executor."""

import math
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, TypeVar

from ..core.errors import InputError, StructuredHError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# A wait ends as soon as a job does. It also looks at the interrupt after so many seconds.
SECONDS_BETWEEN_CHECKS = 0.02

# Jobs are sent in batches only if at least about so many batches remain to share among workers.
MIN_BATCH_COUNT = 64

# In a worker of our own pool, this event is set once nobody waits for the answers any more.
_pool_ended: Event | None = None


def skip_jobs_after(pool_ended: Event) -> None:
    """Let this worker process skip the rest of its batches, once the event is set."""
    global _pool_ended
    _pool_ended = pool_ended


def run_jobs(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    executor: Executor | None = None,
    threads: int = 1,
    interrupt: Event | None = None,
    seconds: float = math.inf,
    max_batch_size: int = 1,
) -> Iterator[tuple[int, Answer]]:
    """Yield the index of each item and `work(item)`, as the jobs finish.

    The jobs run on `executor`, which may be a bare Dask client, in batches of up to
    `max_batch_size`. Without one they run on `threads` threads, or else in the caller's thread.

    The run stops once `interrupt` is set or `seconds` have passed. No job starts after that, and
    every finished job is still yielded. A job that is running on the executor is given up. One
    that is running without an executor is waited for, because it can watch for the stop itself.

    An error of `work` passes through. A lost worker is a `StructuredHError`, and a job that cannot
    be sent is an `InputError`.
    """
    stop = _Stop(interrupt, seconds)
    numbered = list(enumerate(items))
    if executor is not None:
        batch_size = min(max_batch_size, 1 + len(numbered) // MIN_BATCH_COUNT)
        return _run_on_executor(work, numbered, stop, _as_executor(executor), batch_size)
    if threads > 1 and len(numbered) > 1:
        return _run_on_threads(work, numbered, stop, threads)
    return _run_here(work, numbered, stop)


def run_in_order(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    executor: Executor | None = None,
    threads: int = 1,
    interrupt: Event | None = None,
    seconds: float = math.inf,
) -> list[Answer | None]:
    """The answers of `run_jobs` in the order of the items. None stands for a job given up."""
    finished = run_jobs(
        work, items, executor=executor, threads=threads, interrupt=interrupt, seconds=seconds
    )
    answers = dict(finished)
    return [answers.get(index) for index in range(len(items))]


class _Stop:
    """When a run is to end: at an interrupt, or at a deadline."""

    def __init__(self, interrupt: Event | None = None, seconds: float = math.inf) -> None:
        self.interrupt = interrupt
        self.deadline = time.monotonic() + seconds

    def is_interrupted(self) -> bool:
        return self.interrupt is not None and self.interrupt.is_set()

    def is_due(self) -> bool:
        """Whether the run must end now: it is interrupted, or its deadline has passed."""
        return self.is_interrupted() or time.monotonic() >= self.deadline


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):
        # This is a Dask client. It must not take two equal jobs for one, nor reuse an old answer.
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), or a "
            f"Dask client, not {executor!r}"
        )
    return executor


def _run_here(
    work: Callable[[Item], Answer], numbered: Iterable[tuple[int, Item]], stop: _Stop
) -> Iterator[tuple[int, Answer]]:
    for index, item in numbered:
        if stop.is_due():
            return
        yield index, work(item)


def _run_on_threads(
    work: Callable[[Item], Answer], numbered: list[tuple[int, Item]], stop: _Stop, threads: int
) -> Iterator[tuple[int, Answer]]:
    def run_unless_stopped(job: tuple[int, Item]) -> list[tuple[int, Answer]]:
        return list(_run_here(work, [job], stop))

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(run_unless_stopped, job) for job in numbered]
        # This wait never stops early, because each job looks at `stop` before it starts.
        for future in _wait_for_each(futures, _Stop()):
            yield from future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _run_on_executor(
    work: Callable[[Item], Answer],
    numbered: list[tuple[int, Item]],
    stop: _Stop,
    executor: Executor,
    batch_size: int,
) -> Iterator[tuple[int, Answer]]:
    """Send the jobs in batches, and yield each index and answer. The rest are then cancelled.

    `numbered` has each item with its index. `stop` is due at an interrupt, and at its deadline.
    """
    futures: list[Future[list[tuple[int, Answer]]]] = []
    try:
        for first in range(0, len(numbered), batch_size):
            # Sending can be slow, as each of the first batches may start a process.
            if stop.is_due():
                break
            batch = numbered[first : first + batch_size]
            futures.append(executor.submit(partial(_run_batch, work, batch)))

        for future in _wait_for_each(futures, stop):
            # Ctrl-C at a terminal also reaches the user's own workers, and fails their jobs.
            if stop.is_interrupted() and (future.cancelled() or future.exception()):
                continue
            yield from future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor):
            # A broken pool is failing its futures, and would trip over one that we cancelled.
            futures.clear()
        # The work and the items are what was sent, and so what may have failed to pickle.
        _raise_if_executor_failed(error, (work, numbered))
        raise
    finally:
        for future in futures:
            future.cancel()


def _run_batch(
    work: Callable[[Item], Answer], batch: list[tuple[int, Item]]
) -> list[tuple[int, Answer]]:
    return list(_run_here(work, batch, _Stop(_pool_ended)))


def _wait_for_each(futures: list[Future[Answer]], stop: _Stop) -> Iterator[Future[Answer]]:
    """Yield the futures as they finish. At a stop, yield only those that have finished by then."""
    # `concurrent.futures.wait` would go through all the pending futures for each that finishes.
    finished: SimpleQueue[Future[Answer]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)

    pending = dict.fromkeys(futures)
    while pending and not stop.is_due():
        try:
            future = finished.get(timeout=SECONDS_BETWEEN_CHECKS)
        except Empty:
            continue
        del pending[future]
        yield future
    yield from [future for future in pending if future.done()]


def _raise_if_executor_failed(error: Exception, payload: object) -> None:
    """Raise a plain error if the fault lies in sending or running the jobs, and not in the work.

    `payload` is what was sent to the workers. It is pickled again to find why sending failed.
    """
    if _is_lost_worker(error):
        raise StructuredHError(
            "a worker process died. It may have run out of memory, which fewer workers would "
            "mend, or been unable to import the model"
        ) from error
    if isinstance(error, CancelledError):
        raise StructuredHError(
            "the executor cancelled a job. It may have been shut down before the work was done"
        ) from error
    if cause := _find_pickling_fault(error, payload):
        raise InputError(
            f"the work cannot be sent to another process, as it does not pickle ({cause}). "
            "Define its functions and classes at the top level of a module, or use threads"
        ) from error


def _is_lost_worker(error: Exception) -> bool:
    # Dask is optional, and its error can only occur once it has been imported.
    dask = sys.modules.get("distributed")
    if dask is not None and isinstance(error, dask.KilledWorker):
        return True
    return isinstance(error, BrokenExecutor)


def _find_pickling_fault(error: Exception, payload: object) -> str:
    """Why the payload of the jobs does not pickle, if `error` is about pickling; or else ""."""
    # Pickling fails with errors of many types, so only the text tells them from the work's own.
    if isinstance(error, StructuredHError) or not re.search("pickl|serializ", repr(error), re.I):
        return ""
    try:
        pickle.dumps(payload)
    except Exception as fault:
        return str(fault)
    return ""
