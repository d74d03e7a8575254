"""Answers and bounds that need no search: a full H, and two nested sets, on a fixed subset.

Let C be the least M Mᵀ of a full H on the subset, and C_A the least on a set A inside it. If k rows
of H use only A and the others are free, the least average loss is that of the full H, plus half the
k smallest eigenvalues of C_A - C on the directions that A can see. See "Nested sets" in
docs/method/proofs.md.
"""

import math
from itertools import combinations

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.loss import best_full_H, bound_from_loss, compute_estimator, is_rank_deficient, losses
from ...core.plant import Plant
from ...core.tolerances import (
    EQUAL_LOSS_TOLERANCE,
    RANK_DEFICIENCY_TOLERANCE,
    SINGULAR_TOLERANCE,
    TINY,
)
from ...running.task import Proposal, Task
from .information import Information, allow_for_faint_combinations, faint_error
from .precomputed import MIN_CLEAR_CONDITIONING, precompute
from .subset import TIE_TOLERANCE

# Up to this many blocks, the bound tries every union of them. With more, it tries each block alone
# and all the blocks but one.
MAX_BLOCKS_FOR_ALL_UNIONS = 6
# A computed singular value may be too large by this share of the largest one.
SINGULAR_VALUE_ERROR = SINGULAR_TOLERANCE / 100


def solve_in_closed_form(task: Task) -> list[Proposal]:
    """The optimal design, if the subset is fixed and the pattern has a closed form; else []."""
    instance = task.instance
    prepared = precompute(instance)
    # The subset is fixed only if its size n takes in every candidate.
    if task.n != prepared.candidate_count:
        return []

    # The only subset is that of all the candidates. It must keep the limits on the selection, and
    # may not hold two copies of one measurement.
    chosen = instance.selection.candidates
    if instance.find_violations(np.zeros(instance.pattern.shape), chosen, task.n):
        return []
    origin = instance.selection.origin
    if len(set(origin)) < len(origin):
        return []

    info = prepared.info
    if info is None or prepared.conditioning < MIN_CLEAR_CONDITIONING:
        return []
    # The short way is taken only where rounding in the information is negligible.
    if prepared.is_full and not prepared.has_precise_sensor and info.error.sum() < TIE_TOLERANCE**2:
        return [_solve_from_information(instance, info)]
    return _solve_full_or_nested(instance, chosen)


def _solve_from_information(instance: Instance, info: Information) -> Proposal:
    """The best full H on all the candidates. In the coordinates of `info`, N = I and so Λ = E."""
    norm = np.linalg.norm(info.E, 2 if instance.objective == "worst" else "fro")
    loss = float(norm**2)
    H = (info.Z @ info.E).T * info.gain / instance.plant.span
    return Proposal(H, instance.selection.candidates, loss * (1 - TIE_TOLERANCE))


def _solve_full_or_nested(instance: Instance, chosen: Mask) -> list[Proposal]:
    """The optimal design on `chosen`, if H is full or some rows share one smaller set; else []."""
    plant = instance.plant
    pattern = instance.pattern & chosen
    is_confined = (pattern != chosen).any(axis=1)
    confined_rows = pattern[is_confined]
    if len(confined_rows) == 0:
        H = best_full_H(plant, chosen)
        loss = losses(plant, H)[instance.objective]
        bound = bound_by_full_H(instance, chosen, H, loss)
    else:
        inner_set = confined_rows[0]
        is_nested = len(confined_rows) < plant.nu and (confined_rows == inner_set).all()
        # The closed form for nested sets holds only for the average loss.
        if instance.objective != "average" or not is_nested:
            return []
        if _has_faint_combination(instance, chosen, inner_set):
            return []
        loss, H = _solve_nested(plant, chosen, inner_set, len(confined_rows))
        # That H has the confined rows first. Move each row to its place in the pattern.
        row_order = np.argsort(~is_confined, kind="stable")
        H[row_order] = H.copy()
        bound = bound_from_loss(plant, H, loss)
    if loss < math.inf:
        return [Proposal(H, chosen, bound)]
    return []


def bound_by_full_H(instance: Instance, chosen: Mask, H: Array, loss: float) -> float:
    """A lower bound on every design within `chosen`, from the H of `best_full_H` and its loss."""
    bound = bound_from_loss(instance.plant, H, loss)
    return allow_for_faint_combinations(
        bound, precompute(instance).plant, chosen, instance.objective
    )


def _has_faint_combination(instance: Instance, chosen: Mask, inner_set: Mask) -> bool:
    """Whether `_solve_nested` might ignore a faint combination, so that its loss is no bound.

    The module `information` says what a faint combination is.
    """
    plant = precompute(instance).plant
    return faint_error(plant, chosen) > 0 or faint_error(plant, inner_set) > 0


def nested_bound(task: Task) -> float:
    """A lower bound on every design, from the closed forms on all the candidates."""
    instance = task.instance
    plant = instance.plant
    candidates = instance.selection.candidates
    pattern = instance.pattern & candidates
    if is_rank_deficient(plant, pattern):
        return math.inf
    H = best_full_H(plant, candidates)
    loss = losses(plant, H)[instance.objective]
    bounds = [bound_by_full_H(instance, candidates, H, loss)]

    # The nested form gives the average loss, which is a sum of nu eigenvalues. The worst-case loss
    # is the largest of them, and so at least 1/nu of their sum.
    share = 1 / plant.nu if instance.objective == "worst" else 1.0
    if precompute(instance).conditioning >= MIN_CLEAR_CONDITIONING:
        for inner_set, row_count in _list_confining_sets(pattern):
            if not _has_faint_combination(instance, candidates, inner_set):
                loss, H = _solve_nested(plant, candidates, inner_set, row_count)
                bounds.append(share * bound_from_loss(plant, H, loss))
    return max(bounds) * (1 - EQUAL_LOSS_TOLERANCE)


def _list_confining_sets(pattern: Mask) -> list[tuple[Mask, int]]:
    """Sets of measurements that confine some rows but not all, each with the number of those rows.

    The sets are unions of blocks, where a block is the set that one row of the pattern may use.
    """
    blocks = list({row.tobytes(): row for row in pattern}.values())
    if len(blocks) <= MAX_BLOCKS_FOR_ALL_UNIONS:
        group_sizes = list(range(1, len(blocks)))
    else:
        group_sizes = list({1, len(blocks) - 1})

    distinct_unions = {}
    for group_size in group_sizes:
        for group in combinations(blocks, group_size):
            union = np.any(group, axis=0)
            distinct_unions[union.tobytes()] = union

    confining_sets = []
    for union in distinct_unions.values():
        reaches_outside = pattern @ ~union
        row_count = int((~reaches_outside).sum())
        if row_count < len(pattern):
            confining_sets.append((union, row_count))
    return confining_sets


def _solve_nested(plant: Plant, chosen: Mask, inner_set: Mask, k: int) -> tuple[float, Array]:
    """The least average loss on `chosen`, and its H, whose first k rows use only `inner_set`.

    The loss is infinite if there is no such H, or if it is in doubt which directions the inner set
    sees. Below, the rows of U span those directions, and W and W_inner are the best estimators of
    the inputs from all of `chosen`, and of U times the inputs from the inner set.
    """
    U = _find_seen_directions(plant, chosen, inner_set, k)
    if U is None:
        return math.inf, np.zeros((plant.nu, plant.ny))
    W = compute_estimator(plant, chosen, plant.G)
    W_inner = compute_estimator(plant, inner_set, plant.G @ U.T)
    if not (np.isfinite(W).all() and np.isfinite(W_inner).all()):
        return math.inf, np.zeros((plant.nu, plant.ny))

    # The squares of these singular values are the eigenvalues of C_A - C. The confined rows take
    # the k directions in which the inner set loses least, and the free rows take the others.
    V, excess, _ = np.linalg.svd(plant.times_Y(W_inner - U @ W), full_matrices=False)
    confined_directions = V[:, -k:].T
    # The right singular vectors after the first k are orthogonal to the confined directions.
    free_directions = np.linalg.svd(confined_directions @ U)[2][k:]
    # The singular values are lowered by their rounding error, as the loss serves as a lower bound.
    least_excess = np.maximum(excess[-k:] - SINGULAR_VALUE_ERROR * excess[0], 0.0)
    loss = (np.sum(plant.times_Y(W) ** 2) + np.sum(least_excess**2)) / 2
    H = np.vstack([confined_directions @ W_inner, free_directions @ W])
    return float(loss), H


def _find_seen_directions(plant: Plant, chosen: Mask, inner_set: Mask, k: int) -> Array | None:
    """Orthonormal rows that span the input directions which `inner_set` sees.

    Returns None if there are fewer directions than the k rows of H that are confined to the set, or
    if rounding leaves their number in doubt.
    """
    # Judge the rank with the rows and the columns of G̃ scaled, so that units do not matter.
    row_scaled = plant.G / (np.abs(plant.G).max(axis=1, keepdims=True) + TINY)
    column_scale = np.abs(row_scaled[chosen]).max(axis=0) + TINY
    _, gains, U = np.linalg.svd(row_scaled[inner_set] / column_scale, full_matrices=False)
    U = U[gains > RANK_DEFICIENCY_TOLERANCE * gains[:1]]
    rank = len(U)
    if rank < k or gains[rank - 1] < SINGULAR_TOLERANCE * gains[0]:
        return None

    # Undo the scaling, and turn the basis to the singular directions of the inner set's gains.
    U = np.linalg.qr((U * column_scale).T)[0].T
    inner_gains = plant.G[inner_set] / plant.span[inner_set, None] @ U.T
    rotation = np.linalg.svd(inner_gains, full_matrices=False)[2]
    return rotation @ U
