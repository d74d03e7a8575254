"""Answers and bounds that need no search: a full H, and two nested sets, on a fixed subset.

If k rows use only a set A and the others are free, the least average loss is that of the full H,
plus half the k smallest eigenvalues of C_A - C on the directions that A can see.
"""

import math
from itertools import combinations

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.loss import as_bound, best_full_H, estimator, is_blind, losses
from ...core.plant import Plant
from ...core.tolerances import BLIND, ROUNDING, SINGULAR, TINY
from ...running.task import Proposal, Task
from .information import faint_doubt, with_faint
from .precomputed import CLEAR, precomputed
from .subset import TIE

ALL_UNIONS = 6  # up to this many blocks, every union of them is tried; beyond, one or all but one


def closed_form(task: Task) -> list[Proposal]:
    """The answer, if the subset is fixed and the pattern has a closed form; else nothing."""
    instance, plant = task.instance, task.instance.plant
    chosen = instance.selection.candidates
    if task.n != precomputed(instance).pool:
        return []
    if instance.violations(0.0 * instance.pattern, chosen, task.n):
        return []
    if len(set(instance.selection.origin)) < len(instance.selection.origin):
        return []
    known, pattern = precomputed(instance), instance.pattern & chosen
    if known.info is None or known.conditioning < CLEAR:
        return []
    if known.full and not known.precise and known.info.error.sum() < TIE**2:
        Z, E = known.info.Z, known.info.E  # in coordinates where N = I, so that Λ = E
        loss = np.linalg.norm(E, 2 if instance.objective == "worst" else "fro") ** 2
        return [Proposal((Z @ E).T * known.info.gain / plant.span, chosen, float(loss) * (1 - TIE))]
    confined = (pattern != chosen).any(axis=1)
    inner = pattern[confined]
    if not len(inner):
        H = best_full_H(plant, chosen)
        loss = losses(plant, H)[instance.objective]
        bound = bound_by_full_H(instance, chosen, H, loss)
    elif instance.objective == "average" and len(inner) < plant.nu and (inner == inner[0]).all():
        if _is_faint(instance, chosen, inner[0]):
            return []
        loss, H = nested(plant, chosen, inner[0], len(inner))
        H[np.argsort(~confined, kind="stable")] = H.copy()
        bound = as_bound(plant, H, loss)
    else:
        return []
    return [Proposal(H, chosen, bound)] if loss < math.inf else []


def bound_by_full_H(instance: Instance, chosen: Mask, H: Array, loss: float) -> float:
    """A bound on every design within a subset, from the H of `best_full_H` and its loss."""
    bound = as_bound(instance.plant, H, loss)
    return with_faint(bound, precomputed(instance).plant, chosen, instance.objective)


def _is_faint(instance: Instance, *sets: Mask) -> bool:
    """Whether `nested` might ignore a faint combination, so that its loss is no bound."""
    return any(faint_doubt(precomputed(instance).plant, some) for some in sets)


def nested_bound(task: Task) -> float:
    """A lower bound on every design, from the closed forms on all the candidates."""
    instance, plant = task.instance, task.instance.plant
    chosen = instance.selection.candidates
    if is_blind(plant, instance.pattern & chosen):
        return math.inf
    H = best_full_H(plant, chosen)
    bounds = [bound_by_full_H(instance, chosen, H, losses(plant, H)[instance.objective])]
    share = 1 / plant.nu if instance.objective == "worst" else 1.0  # of nu eigenvalues' sum
    if precomputed(instance).conditioning >= CLEAR:
        for inner, k in confinements(instance.pattern & chosen):
            if not _is_faint(instance, chosen, inner):
                loss, H = nested(plant, chosen, inner, k)
                bounds.append(share * as_bound(plant, H, loss))
    return max(bounds) * (1 - ROUNDING)


def confinements(pattern: Mask) -> list[tuple[Mask, int]]:
    """Sets of columns, short of all that are used, each with the number of rows confined to it."""
    blocks = list({row.tobytes(): row for row in pattern}.values())
    sizes = range(1, len(blocks)) if len(blocks) <= ALL_UNIONS else {1, len(blocks) - 1}
    unions = (np.any(some, axis=0) for size in sizes for some in combinations(blocks, size))
    distinct = {union.tobytes(): union for union in unions}.values()
    counted = [(union, int((~(pattern @ ~union)).sum())) for union in distinct]
    return [(union, k) for union, k in counted if k < len(pattern)]


def nested(plant: Plant, chosen: Mask, inner: Mask, k: int) -> tuple[float, Array]:
    """The least average loss, and its H, whose first k rows keep to `inner`.

    The loss is infinite if there is no such H, or if it is in doubt which directions `inner` sees.
    """
    unit = plant.G / (np.abs(plant.G).max(axis=1, keepdims=True) + TINY)
    scale = np.abs(unit[chosen]).max(axis=0) + TINY
    _, gains, U = np.linalg.svd(unit[inner] / scale, full_matrices=False)
    U = U[gains > BLIND * gains[:1]]
    if len(U) < k or gains[len(U) - 1] < SINGULAR * gains[0]:
        return math.inf, np.zeros((plant.nu, plant.ny))
    U = np.linalg.qr((U * scale).T)[0].T
    U = np.linalg.svd(plant.G[inner] / plant.span[inner, None] @ U.T, full_matrices=False)[2] @ U
    W, W_inner = estimator(plant, chosen, plant.G), estimator(plant, inner, plant.G @ U.T)
    if not np.isfinite([*W, *W_inner]).all():
        return math.inf, np.zeros((plant.nu, plant.ny))
    V, excess, _ = np.linalg.svd(plant.times_Y(W_inner - U @ W), full_matrices=False)
    cheapest = V[:, -k:].T
    others = np.linalg.svd(cheapest @ U)[2][k:]
    excess = np.maximum(excess[-k:] - SINGULAR / 100 * excess[0], 0.0)  # less its rounding error
    loss = (np.sum(plant.times_Y(W) ** 2) + np.sum(excess**2)) / 2
    return float(loss), np.vstack([cheapest @ W_inner, others @ W])
