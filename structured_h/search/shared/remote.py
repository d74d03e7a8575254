"""Run parts of a search on the user's executor, which our clock and interrupt cannot reach."""

import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

from ...core.arrays import Array
from ...core.instance import Instance
from ...running.jobs import run_in_order
from ...running.task import Clock, Options, Task
from .job import Job, Setting
from .ranking import Ranking

Answer = TypeVar("Answer")

# The parts have the task's time limit too. After it, they get this long to send their answers.
SECONDS_TO_RETURN = 0.5

# Workers that share their cores may take so many times as long to compile as this process did.
MAX_COMPILING_SLOWDOWN = 2.0

# These are the clocks of the tasks that have already sent parts.
_has_sent: WeakSet[Clock] = WeakSet()


class _SentPart(NamedTuple):
    """A job without its task, which does not pickle, and the part of the search that it is for."""

    setting: Setting
    state: Array
    ranking: Ranking
    allowance: float
    part: Any


class _Reply(NamedTuple):
    """A part's answer, the process and thread that found it, and their seconds of compiling."""

    answer: Any
    worker: tuple[int, int]
    seconds_off: float


def run_on_executor(
    task: Task, work: Callable[[Job, Any], Answer], jobs: list[Job], parts: list[Any]
) -> list[Answer | None]:
    """The answers of `work(job, part)` for each job and its part, in order.

    An answer is None if its part was given up because the task was stopped. The time that the
    workers take to load or compile the search is taken off the task's clock.
    """
    time_limit = None if task.options.time_limit is None else task.seconds_left
    options = replace(task.options, threads=1, time_limit=time_limit)
    sent = [
        _SentPart(job.setting, job.state, job.ranking, job.allowance, part)
        for job, part in zip(jobs, parts, strict=True)
    ]
    seconds = task.seconds_left + SECONDS_TO_RETURN
    if task.clock not in _has_sent:
        # A worker tells of its compiling only with its answer, so the first wait allows for that.
        _has_sent.add(task.clock)
        seconds += MAX_COMPILING_SLOWDOWN * task.clock.seconds_off

    sent_at = time.perf_counter()
    replies = run_in_order(
        partial(_run_part, work, task.instance, task.n, options),
        sent,
        executor=task.executor,
        interrupt=task.interrupt,
        seconds=seconds,
    )
    seconds_waited = time.perf_counter() - sent_at
    task.clock.take_off(min(seconds_waited, _find_longest_compiling(replies)))
    return [None if reply is None else reply.answer for reply in replies]


def _find_longest_compiling(replies: list[_Reply | None]) -> float:
    """The most seconds that one worker spent on compiling. The workers do so side by side."""
    seconds_by_worker: dict[tuple[int, int], float] = defaultdict(float)
    for reply in replies:
        if reply is not None:
            seconds_by_worker[reply.worker] += reply.seconds_off
    return max(seconds_by_worker.values(), default=0.0)


def _run_part(
    work: Callable[[Job, Any], Answer],
    instance: Instance,
    n: int | None,
    options: Options,
    sent: _SentPart,
) -> _Reply:
    """On the executor, build the job again around a new task, and do its part of the work.

    n is the number of measurements to choose, or None if that is free.
    """
    task = Task(instance, n, options)
    job = Job(task, sent.setting, sent.state, sent.ranking, sent.allowance)
    answer = work(job, sent.part)
    return _Reply(answer, (os.getpid(), threading.get_ident()), task.clock.seconds_off)
