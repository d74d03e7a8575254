"""Which instances are too large for the engines: those where one call of a kernel takes long.

Below, m counts the inputs, the disturbances and the sources of correlated noise.
"""

import numpy as np

from ...core.instance import Instance
from ...running.task import Task

# With ny m² above this, the first visit to the root of a tree takes over a quarter of a second.
MAX_ROOT_SIZE = 2e7
# With nu³ m above this, one walk of the local search for a structured H takes about as long.
MAX_WALK_SIZE = 2e6
# For the worst case, a walk takes this many times as long.
WORST_CASE_SLOWDOWN = 5
# A task whose limit leaves at least this much work may take steps that are this many times as long,
# or about a second. Only the engines give proofs, so they are used as far as can be.
MIN_WORK_FOR_LONG_STEPS = 5.0
LONG_STEP_FACTOR = 5.0
# With ny m² above this, the engines take some tenths of a second to give their first answer.
MAX_QUICK_START_SIZE = 1e6


def count_unknowns(instance: Instance) -> int:
    """m, the order of the information matrix. Any correlated noise counts for every candidate."""
    plant = instance.plant
    count = plant.nu + plant.nd
    if plant.Wn.ndim > 1:
        count += _count_correlated(instance)
    return count


def _count_correlated(instance: Instance) -> int:
    """How many candidates share a source of noise with another."""
    has_source = instance.plant.Wn[instance.selection.candidates] != 0
    is_shared = np.count_nonzero(has_source, axis=0) > 1
    return int(has_source[:, is_shared].any(axis=1).sum())


def is_too_large_for_full_H(
    instance: Instance, count: int | None = None, slack: float = 1.0
) -> bool:
    """Whether the engines cannot choose among `count` measurements: by default, the candidates.

    A step may take `slack` times as long as usual.
    """
    if count is None:
        count = int(instance.selection.candidates.sum())
    return count * count_unknowns(instance) ** 2 > slack * MAX_ROOT_SIZE


def is_too_large_for_structure(
    instance: Instance, count: int | None = None, slack: float = 1.0
) -> bool:
    """The same for a structured H, whose engines include those for a full H."""
    slowdown = WORST_CASE_SLOWDOWN if instance.objective == "worst" else 1
    if slowdown * instance.plant.nu**3 * count_unknowns(instance) > slack * MAX_WALK_SIZE:
        return True
    return is_too_large_for_full_H(instance, count, slack)


def is_slow_to_start(instance: Instance) -> bool:
    """Whether even a search with no work to spend takes some tenths of a second."""
    size = instance.selection.candidates.sum() * count_unknowns(instance) ** 2
    return bool(size > MAX_QUICK_START_SIZE) or is_too_large_for_structure(instance)


def is_too_large_for_engines(task: Task) -> bool:
    """Whether the engines cannot take a task. At n = nu, those for a full H serve any pattern."""
    instance = task.instance
    # Most plants are far from either limit, which their shapes alone show most quickly.
    ny, nu = instance.plant.Gy.shape
    most_unknowns = nu + instance.plant.nd + ny
    is_small_root = ny * most_unknowns**2 <= MAX_ROOT_SIZE
    if is_small_root and WORST_CASE_SLOWDOWN * nu**3 * most_unknowns <= MAX_WALK_SIZE:
        return False
    has_time = not task.stop and task.share_of_work(1.0) >= MIN_WORK_FOR_LONG_STEPS
    slack = LONG_STEP_FACTOR if has_time else 1.0
    if task.n == instance.plant.nu or instance.pattern[:, instance.selection.candidates].all():
        return is_too_large_for_full_H(instance, slack=slack)
    return is_too_large_for_structure(instance, slack=slack)
