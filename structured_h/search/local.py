"""Local search: exchanges of measurements, and descent on the rows of H. It proves little."""

import math
from itertools import combinations, islice

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import best_full_H, losses
from ..core.result import Status
from ..core.task import Proposal, Task


def cheap_bound(task: Task) -> float:
    """A lower bound on the loss of every design that the task allows."""
    problem = task.problem
    H = best_full_H(problem.plant, problem.selection.candidates)
    return losses(problem.plant, H)[problem.objective]


def polish(task: Task, H: Array, allowed: Mask) -> Array:
    """Descend on the exact loss from H, over the elements that `allowed` marks."""
    G, Y = task.problem.plant.G, task.problem.plant.Y()
    H = H.copy()
    for _ in range(60):
        for i, row in enumerate(allowed):
            rest = np.delete(H, i, axis=0)
            v = np.linalg.svd(rest @ G)[2][-1] if len(rest) else np.ones(1)
            A = (Y - G @ np.linalg.pinv(rest @ G) @ rest @ Y)[row]
            H[i, row] = np.linalg.lstsq(A @ A.T, G[row] @ v, rcond=1e-12)[0]
    return H


def search(task: Task) -> list[Proposal]:
    problem, plant, select = task.problem, task.problem.plant, task.problem.selection
    pool = np.flatnonzero(select.candidates)
    sizes = [task.n] if task.n else range(plant.nu, len(pool) + 1)
    subsets = list(islice((s for n in sizes for s in combinations(pool, n)), 20_001))
    complete = len(subsets) <= 20_000
    if not complete:
        rng = np.random.default_rng(0)
        subsets = [tuple(rng.choice(pool, rng.choice(sizes), replace=False)) for _ in range(500)]
    ranked = []
    for subset in subsets:
        chosen = np.isin(np.arange(plant.ny), subset)
        if not problem.violations(np.zeros(problem.pattern.shape), chosen, task.n):
            H = best_full_H(plant, chosen)
            ranked.append((losses(plant, H)[problem.objective], H, chosen))
    ranked = sorted((r for r in ranked if math.isfinite(r[0])), key=lambda r: r[0])
    if not ranked:
        return [Proposal(stop=Status.INFEASIBLE if complete else Status.FAILED)]
    proposals = []
    for loss, H, chosen in ranked[: task.options.top]:
        if not problem.pattern[:, chosen].all():
            allowed = problem.pattern & chosen
            H = polish(task, allowed * np.random.default_rng(0).normal(size=H.shape), allowed)
        proposals.append(Proposal(H, chosen, loss if complete else cheap_bound(task)))
    return proposals
