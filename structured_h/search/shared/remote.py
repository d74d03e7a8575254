"""Parts of a search on the user's executor, which our clock and our interrupt cannot reach."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from ...core.problem import Problem
from ...running.task import Options, Task
from .job import Job

Answer = TypeVar("Answer")

POLL = 0.005  # seconds between looks at the clock
GRACE = 0.5  # seconds after the time limit in which the parts, which have it too, may return


def elsewhere(
    task: Task, work: Callable[[Job, Any], Answer], jobs: list[Job], parts: list[Any]
) -> list[Answer | None]:
    """`work(job, part)` for each pair. None stands for one that was given up at a stop."""
    assert task.executor
    limit = None if task.options.time_limit is None else task.seconds_left
    options = replace(task.options, threads=1, time_limit=limit)
    arrived = partial(_arrived, work, task.problem, task.n, options)
    futures = [
        task.executor.submit(arrived, (job.setting, job.state, job.ranking), part)
        for job, part in zip(jobs, parts, strict=True)
    ]
    deadline = task.seconds + task.seconds_left + GRACE
    while not all(future.done() for future in futures) and task.seconds < deadline:
        if task.interrupt.wait(POLL):
            break
    answers = [future.result() if future.done() else None for future in futures]
    for future in futures:
        future.cancel()
    return answers


def _arrived(
    work: Callable[[Job, Any], Any],
    problem: Problem,
    n: int | None,
    options: Options,
    rest: tuple[Any, ...],
    part: Any,
) -> Any:
    return work(Job(Task(problem, n, options), *rest), part)
