"""A part of a task, with its own problem and its own share of the time."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..core.problem import Problem
from .task import Progress, Task


@dataclass(eq=False, kw_only=True)
class Subtask(Task):
    whole: Task

    def excuse(self, seconds: float) -> None:
        super().excuse(seconds)
        self.whole.excuse(seconds)


def subtask(task: Task, problem: Problem, seconds: float = math.inf, **options: Any) -> Task:
    """Its losses and bounds are not the task's, so it passes on only its notes."""

    def pass_on(progress: Progress) -> None:
        if progress.note and task.progress:
            task.progress(progress)

    changed = replace(task.options, time_limit=min(seconds, task.seconds_left), **options)
    return Subtask(
        problem, task.n, changed, task.interrupt, pass_on, executor=task.executor, whole=task
    )
