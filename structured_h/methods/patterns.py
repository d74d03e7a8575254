"""Zero patterns under the rules: all those of a subset, the best H on one, and moves between."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from formulations import dual_bound, feasible_point, formulate

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..running.task import Task
from ..search import root_bound, search
from .findings import bound_of
from .reductions.ties import TiesAsMixtures
from .refine import kept_loss, refined, with_demanded_terms
from .to_formulation import spec

MOST_ASSIGNMENTS = 100_000  # of rows to the measurements of one subset, screened at once
MOST_PATTERNS = 600  # of one subset, each solved in turn
RESTARTS = 4  # of the descent, when the best H of a pattern breaks a sign rule or a margin
MAX_PATTERN_WORK = 1.0  # for the proof on one pattern: there may be thousands
WORK_PER_PATTERN = 2e-3  # to set a pattern up and bound it, beside what its search counts
WORK_PER_QP = 5e-3
WORK_PER_MOVE = 5e-5  # to see whether a move keeps the rules
BETTER = 1 - 1e-6  # a move must gain more than the descent's own rounding


def chosen_by(allowed: Mask) -> Mask:
    return allowed.sum(axis=0) > 0


def patterns_of(instance: Instance, chosen: Mask) -> list[Mask] | None:
    """Patterns that cover every H on a subset under the rules on use; None if they are too many."""
    rules, allowed = instance.rules, instance.pattern & chosen
    if not rules.on_use:
        return [allowed]
    nu, ny = allowed.shape
    columns = list(zip(allowed.T[chosen], rules.unshared_among(ny)[chosen], strict=True))
    counts = [int(rows.sum()) if alone else 2 ** int(rows.sum()) - 1 for rows, alone in columns]
    if math.prod(counts) > MOST_ASSIGNMENTS:
        return None
    picks = np.unravel_index(np.arange(math.prod(counts)), counts)
    used = np.stack([_users(*c)[k] for c, k in zip(columns, picks, strict=True)], axis=2)
    used = used[used.sum(axis=2).min(axis=1) > 0]
    for limit in rules.uses:
        weights = limit.weights.reshape(nu + 1, ny)[:, chosen]
        total = np.tensordot(used, weights[:nu]) + weights[nu].sum()
        used = used[(limit.lower - limit.slack <= total) & (total <= limit.upper + limit.slack)]
    widest = _widest(used)
    if not rules.ties and not rules.signs:  # then the order of the rows does not change the loss
        widest = list({tuple(sorted(map(bytes, rows))): rows for rows in widest}.values())
    if len(widest) > MOST_PATTERNS:
        return None
    patterns = np.zeros((len(widest), nu, ny), dtype=bool)
    patterns[:, :, chosen] = np.reshape(widest, (len(widest), nu, len(columns)))
    return list(patterns)


def _users(rows: Mask, alone: bool) -> Mask:
    """Each set of rows that might use one measurement."""
    if alone:
        return np.eye(len(rows), dtype=bool)[rows]
    return np.array(list(product(*({False, bool(row)} for row in rows))))[1:]


def _widest(used: Mask) -> list[Mask]:
    """Without the patterns that are another one less an element: its bound covers them."""
    codes = [int.from_bytes(np.packbits(pattern).tobytes()) for pattern in used]
    known, bits = set(codes), [1 << k for k in range(math.prod(used.shape[1:]) + 8)]
    return [
        pattern
        for pattern, code in zip(used, codes, strict=True)
        if not any(not code & bit and code | bit in known for bit in bits)
    ]


def best_on(task: Task, allowed: Mask, chosen: Mask, cutoff: float) -> tuple[Array | None, float]:
    """The best H found on a pattern, and a bound for every H on it that keeps the rules.

    Ties confine each row to a subspace. With its basis vectors as measurements, that is a zero
    pattern again, which the search can prove. Signs and margins only narrow it further.
    """
    instance = task.instance
    task.spend(WORK_PER_PATTERN)
    ties = TiesAsMixtures(instance, allowed, chosen)
    if not ties.has_designs:
        return None, math.inf
    inner = task.part(ties.reduced, MAX_PATTERN_WORK, top=1, gap=task.options.gap / 2)
    inner.n = ties.reduced.plant.ny
    if (bound := root_bound(inner)) >= cutoff:
        return None, bound
    found = ties.restore(search(inner)[0])
    bound = bound_of(found)
    if found.H is None or bound >= cutoff:
        return None, bound
    H = with_demanded_terms(instance, found.H, allowed, chosen)
    if kept_loss(task, H, chosen) < math.inf:
        return H, bound
    if max(ties.counts) == 1:  # there is no other H
        return None, math.inf if instance.violations(H, chosen, task.n) else bound
    if instance.margins:
        task.spend(WORK_PER_QP)
        full, floor = _within_margins(instance, chosen)
        bound = max(bound, floor)
        if full is None or bound >= cutoff:  # a failure to find one closes nothing
            return None, bound
        if instance.objective == "average" and kept_loss(task, full, chosen) < math.inf:
            return full, bound
    return _restarted(task, H, ties.bases, allowed, bound), bound


def _within_margins(instance: Instance, chosen: Mask) -> tuple[Array | None, float]:
    """The best full H on a subset that keeps the margins, if any, and the bound from it."""
    f = formulate(
        replace(
            spec(instance.unstructured, None),
            pattern=chosen & np.ones_like(instance.pattern),
            choice=None,
        )
    )
    if (x := feasible_point(f, f.model)) is None:
        return None, 0.0
    return f.H(x), bound_from_average(instance, dual_bound(f.model, x) / 2)


def bound_from_average(instance: Instance, bound: float) -> float:
    """σ̄(M)² is at least the mean of the nu squared singular values."""
    return bound / instance.plant.nu if instance.objective == "worst" else bound


def _restarted(
    task: Task, H: Array, bases: list[Array], allowed: Mask, bound: float
) -> Array | None:
    rng, chosen = np.random.default_rng(0), chosen_by(allowed)
    span = task.instance.plant.span[:, None]
    best, least = None, math.inf
    for _ in range(1 + RESTARTS):
        H = refined(task, H, allowed, chosen)
        if (loss := kept_loss(task, H, chosen)) < least:
            best, least = H, loss
        if least * (1 - task.options.gap) <= bound or task.stop:
            break
        H = np.array([B @ (rng.normal(size=B.shape[1]) / abs(B * span).max(axis=0)) for B in bases])
    return best


def exchanged(task: Task, H: Array, allowed: Mask) -> tuple[Array, Mask]:
    """Move terms between rows and measurements for as long as the loss falls."""
    least, span = kept_loss(task, H, chosen_by(allowed)), task.instance.plant.span
    rng, relaxed, improved = np.random.default_rng(0), task.instance.relaxed, True
    while improved:
        improved = False
        for flips in _moves(task.instance, allowed.copy()):
            if task.stop:
                return H, allowed
            task.spend(WORK_PER_MOVE)
            trial = allowed.copy()
            trial.flat[flips] ^= True
            if not _is_allowed(task, relaxed, trial):
                continue
            seed = (
                0.1 * np.abs(H * span).max(axis=1, keepdims=True) * rng.normal(size=H.shape) / span
            )
            moved = refined(task, np.where(allowed, H, seed) * trial, trial, chosen_by(trial))
            if (loss := kept_loss(task, moved, chosen_by(trial))) < least * BETTER:
                H, allowed, least, improved = moved, trial, loss, True
    return H, allowed


def _moves(instance: Instance, allowed: Mask) -> Iterator[list[int]]:
    """Flat indices to flip: add a term, move a term, move a whole column, or swap two columns."""
    nu, ny = allowed.shape
    spare = np.flatnonzero(instance.pattern & instance.selection.candidates & ~allowed).tolist()
    yield from ([k] for k in spare)
    if instance.rules.on_use:
        yield from ([j, k] for j, k in product(np.flatnonzero(allowed).tolist(), spare))
    chosen, rows = chosen_by(allowed), ny * np.arange(nu)
    inside, outside = (
        np.flatnonzero(chosen),
        np.flatnonzero(instance.selection.candidates & ~chosen),
    )
    for j, k in product(inside, outside):
        new = allowed[:, j] if instance.rules.on_use else instance.pattern[:, k]
        yield [*(rows + j)[allowed[:, j]], *(rows + k)[new]]
    for j, k in combinations(inside, 2) if instance.rules.on_use else ():
        if len(differ := rows[allowed[:, j] != allowed[:, k]]):
            yield [*(differ + j), *(differ + k)]


def _is_allowed(task: Task, relaxed: Instance, allowed: Mask) -> bool:
    instance, chosen = task.instance, chosen_by(allowed)
    return (
        bool(allowed.any(axis=1).all())
        and not instance.rules.broken_by_use(allowed, chosen)
        and not relaxed.violations(allowed.astype(float), chosen, task.n)
    )
