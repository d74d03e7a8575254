"""Integer programs on a formulation's binaries alone, within a task's limits."""

import math

import numpy as np

from formulations import Formulation, Model, feasible_binaries, feasible_point

from ..core.arrays import Array
from ..running.task import Task

# The work of setting one such program up, and that of each node of its branch and bound.
WORK_PER_PROGRAM = 5e-3
WORK_PER_NODE = 3e-4

# One program may take this share of the work that is left, as many may follow.
SHARE_PER_PROGRAM = 0.25


def has_no_choice(task: Task, model: Model) -> bool:
    """Whether it is proven that no values of the binaries keep the model's rows."""
    node_limit = _count_affordable_nodes(task)
    score = np.zeros(len(model.names))
    outcome = feasible_binaries(model, score, task.seconds_left, node_limit)
    task.spend(WORK_PER_PROGRAM)
    # The outcome is False if no values exist, and True if a limit left that undecided.
    if outcome is True and node_limit:
        task.spend(WORK_PER_NODE * node_limit)
    return outcome is False


def find_start(task: Task, formulation: Formulation, model: Model) -> Array | None:
    """A feasible point of the model, if one is found without a MIQP solver."""

    def read_seconds_left() -> float:
        return 0.0 if task.stop else task.seconds_left

    return feasible_point(formulation, model, read_seconds_left, _count_affordable_nodes(task))


def _count_affordable_nodes(task: Task) -> int | None:
    if task.work_left == math.inf:
        return None
    nodes = math.ceil(SHARE_PER_PROGRAM * task.work_left / WORK_PER_NODE)
    # HiGHS takes the limit as a 32-bit integer.
    return min(max(nodes, 1), 2**31 - 1)
