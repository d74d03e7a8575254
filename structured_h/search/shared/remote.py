"""Run parts of a search on the user's executor, which our clock and interrupt cannot reach."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ...core.arrays import Array
from ...core.instance import Instance
from ...running.jobs import run_in_order
from ...running.task import Options, Task
from .job import Job, Setting
from .ranking import Ranking

Answer = TypeVar("Answer")

# The parts have the task's time limit too. After it, they get this long to send their answers.
SECONDS_TO_RETURN = 0.5


class _SentPart(NamedTuple):
    """A job without its task, which does not pickle, and the part of the search that it is for."""

    setting: Setting
    state: Array
    ranking: Ranking
    allowance: float
    part: Any


def run_on_executor(
    task: Task, work: Callable[[Job, Any], Answer], jobs: list[Job], parts: list[Any]
) -> list[Answer | None]:
    """The answers of `work(job, part)` for each job and its part, in order.

    An answer is None if its part was given up because the task was stopped.
    """
    time_limit = None if task.options.time_limit is None else task.seconds_left
    options = replace(task.options, threads=1, time_limit=time_limit)
    sent = [
        _SentPart(job.setting, job.state, job.ranking, job.allowance, part)
        for job, part in zip(jobs, parts, strict=True)
    ]
    return run_in_order(
        partial(_run_part, work, task.instance, task.n, options),
        sent,
        executor=task.executor,
        interrupt=task.interrupt,
        seconds=task.seconds_left + SECONDS_TO_RETURN,
    )


def _run_part(
    work: Callable[[Job, Any], Answer],
    instance: Instance,
    n: int | None,
    options: Options,
    sent: _SentPart,
) -> Answer:
    """On the executor, build the job again around a new task, and do its part of the work.

    n is the number of measurements to choose, or None if that is free.
    """
    task = Task(instance, n, options)
    job = Job(task, sent.setting, sent.state, sent.ranking, sent.allowance)
    return work(job, sent.part)
