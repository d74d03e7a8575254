"""Good designs by enumeration: every subset, every zero pattern in it, and several starts on each.

The oracle proves nothing itself. Each of its designs is a witness, which no bound may exceed.
A full H has a closed form. A structured one is fitted row by row from random starts, and the best
subsets go to scipy's SLSQP. As in `Textbook`, K is an H for the scaled sensors. P holds, for each
row of K, the projector on the coefficients that the row may have.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.optimize import minimize

from .plants import Array
from .textbook import Textbook

# One size gets at most this many patterns. They are picked from a random sample that is so many
# times larger, as most of that breaks the rules.
MAX_PATTERNS = 1500
OVERSAMPLING = 20

# A subset is tried only if its full H is within this factor of the loss that is asked for.
MAX_FULL_LOSS_RATIO = 1.1

# There are this many random starts in all, and at least one on each pattern.
STARTS = 100

# Each round has a number of sweeps over the rows, and a number of designs that then go on.
ROUNDS = ((1, 80), (2, 24), (7, 24))

# This many of the best subsets go to SLSQP, which aims a little inside each margin.
POLISHED_SUBSETS = 2
SLSQP_OPTIONS = {"maxiter": 30, "ftol": 1e-9}
MARGIN_CLEARANCE = 1e-7

# A fit gives each sensor at least this noise, as a share of its whole error.
RIDGE = 1e-10

# These keep a division by 0 out of a scaling, and out of an inverse.
TINY = 1e-300
MIN_SINGULAR_VALUE = 1e-100


@dataclass(frozen=True, eq=False)
class Witness:
    """A design with its loss in floating point. It may still break a rule."""

    loss: float
    H: Array
    chosen: Array


def find_witnesses(book: Textbook, n: int, below: float, rng: Generator) -> list[Witness]:
    """Designs with n measurements, on every subset that might have a loss below a value."""
    rules = book.rules
    nu, ny = rules.pattern.shape
    members = np.array(list(combinations(range(ny), n)))
    subsets = (members[:, :, None] == np.arange(ny)).any(axis=1)
    subsets = subsets[rules.allows(subsets)]
    serves_every_row = (subsets @ rules.pattern.T).all(axis=1)
    subsets = subsets[serves_every_row]
    if not len(subsets):
        return []

    all_G = np.broadcast_to(book.G, (len(subsets), ny, nu))
    full_K = _fit_rows(all_G, book.Y, _as_diagonals(subsets))
    full_losses = book.losses(full_K)
    if rules.pattern.all() and not (rules.use_tests or rules.ties or rules.signs):
        witnesses = _make_witnesses(book, full_K, full_losses, subsets)
        if book.problem.margins is not None:
            # The closed form ignores the margins. A full H needs no projectors, hence None.
            witnesses += _polish_best(book, full_K, subsets, None)
        return witnesses

    # An infinite loss may be only rounding, so such a subset is tried too.
    is_promising = ~(full_losses > MAX_FULL_LOSS_RATIO * below) | np.isinf(full_losses)
    chosen, patterns = _list_patterns(book, subsets[is_promising], rng)
    if not len(patterns):
        return []
    return _fit_patterns(book, chosen, patterns, n, rng)


def _fit_patterns(
    book: Textbook, chosen: Array, patterns: Array, n: int, rng: Generator
) -> list[Witness]:
    """Designs from random starts on each pattern. `chosen[k]` is pattern k's subset, of size n."""
    # With as many measurements as inputs, every invertible H has the same loss.
    is_square = n <= patterns.shape[1]  # the patterns have the shape (count, nu, ny)
    starts_per_pattern = 1 if is_square else max(1, STARTS // len(patterns))
    chosen = np.repeat(chosen, starts_per_pattern, axis=0)
    P = np.repeat(_make_projectors(book, patterns), starts_per_pattern, axis=0)
    K = (P @ rng.normal(size=(*P.shape[:3], 1)))[..., 0]
    if is_square:
        return _make_witnesses(book, K, book.losses(K), chosen)

    witnesses = []
    for sweeps, survivors in ROUNDS:
        for _ in range(sweeps):
            _sweep_rows(book, K, P)
        losses = book.losses(K)
        witnesses += _make_witnesses(book, K, losses, chosen)
        best = np.argsort(losses)[:survivors]
        K = K[best]
        P = P[best]
        chosen = chosen[best]
    return witnesses + _polish_best(book, K, chosen, P)


def _make_witnesses(book: Textbook, K: Array, losses: Array, chosen: Array) -> list[Witness]:
    """A witness for each of a stack of K that has a finite loss."""
    finite = np.flatnonzero(losses < np.inf)
    return [Witness(losses[k], K[k] / book.unit, chosen[k]) for k in finite]


def _as_diagonals(masks: Array) -> Array:
    """Each mask as the diagonal matrix that projects on it."""
    return masks[..., None] * np.eye(masks.shape[-1])


def _list_patterns(book: Textbook, subsets: Array, rng: Generator) -> tuple[Array, Array]:
    """The subset of each zero pattern to try, and those patterns.

    The optimum under rules on signs has some coefficients at 0, so those rules need patterns too.
    """
    rules = book.rules
    if not (rules.use_tests or rules.signs) or not len(subsets):
        return subsets, rules.pattern & subsets[:, None]
    all_chosen = [subsets[:0]]
    all_patterns = []
    for chosen in subsets:
        user_sets = [
            _list_user_sets(rows, must_be_used=bool(rules.use_tests))
            for rows in (rules.pattern & chosen).T.tolist()
        ]
        counts = [len(sets) for sets in user_sets]
        total = math.prod(counts)
        sample_size = min(total, OVERSAMPLING * MAX_PATTERNS // len(subsets))
        picks = np.unravel_index(rng.choice(total, sample_size, replace=False), counts)
        used = np.stack([sets[k] for sets, k in zip(user_sets, picks, strict=True)], axis=2)
        every_row_has_a_term = used.sum(axis=2).min(axis=1) > 0
        patterns = used[rules.allows_use(used) & every_row_has_a_term]
        patterns = patterns[: MAX_PATTERNS // len(subsets)]
        all_patterns.append(patterns)
        all_chosen.append(np.tile(chosen, (len(patterns), 1)))
    return np.concatenate(all_chosen), np.concatenate(all_patterns)


def _list_user_sets(rows: list[bool], must_be_used: bool) -> Array:
    """Each set of rows that might use one measurement, from among the `rows` that may.

    With `must_be_used`, the empty set is left out, unless no row may use the measurement.
    """
    sets = np.array(list(product(*({False, may_use} for may_use in rows))))
    if must_be_used and any(rows):
        return sets[sets.any(axis=1)]
    return sets


def _make_projectors(book: Textbook, patterns: Array) -> Array:
    """For each row of each pattern, the projector on the coefficients that keep its ties."""
    P = _as_diagonals(patterns)
    for i, weights in book.rules.ties:
        normal = P[:, i] @ (weights / book.unit)
        length = np.linalg.norm(normal, axis=1, keepdims=True)
        normal /= np.where(length > 0, length, 1)
        P[:, i] -= normal[:, :, None] * normal[:, None]
    return P


def _fit_rows(G: Array, errors: Array, P: Array) -> Array:
    """For a stack of problems, the rows K = K P with the least ‖(K G)⁻¹ K errors‖.

    That is generalized least squares: Kᵀ = S⁻¹ g, where g spans P G, and S = RᵀR is the covariance
    of the errors. Adding g gᵀ to S changes nothing, and adding I - P makes it invertible.
    """
    identity = np.eye(P.shape[1])
    g = P @ np.linalg.qr(P @ G)[0]
    factor = np.concatenate([P @ errors, g, identity - P + RIDGE * identity], axis=2)
    R: Any = np.linalg.qr(factor.swapaxes(1, 2), "r")
    K = (P @ np.linalg.solve(R, np.linalg.solve(R.swapaxes(1, 2), g))).swapaxes(1, 2)
    return K / (np.abs(K).max(axis=2, keepdims=True) + TINY)


def _sweep_rows(book: Textbook, K: Array, P: Array) -> None:
    """Give each row of each K in turn its least average loss, with the other rows held."""
    for i in range(K.shape[1]):
        # Closing the other loops leaves one direction of the inputs free, and changes y's errors.
        other_rows = np.delete(K, i, axis=1)
        U, values, Vt = np.linalg.svd(other_rows @ book.G)
        values = np.maximum(values, MIN_SINGULAR_VALUE)
        pseudo_inverse = Vt[:, :-1].swapaxes(1, 2) / values[:, None] @ U.swapaxes(1, 2)
        errors = book.Y - book.G @ pseudo_inverse @ other_rows @ book.Y
        free_gain = book.G @ Vt[:, -1, :, None]

        # Adding a row that fits into this one changes nothing, so keep clear of each such row.
        misfit = np.abs(other_rows @ P[:, i] - other_rows).max(axis=2, keepdims=True)
        fitting_rows = other_rows * (misfit < RIDGE)
        errors = np.concatenate([errors, fitting_rows.swapaxes(1, 2)], axis=2)
        with suppress(np.linalg.LinAlgError):
            K[:, i] = np.nan_to_num(_fit_rows(free_gain, errors, P[:, i])[:, 0])


def _polish_best(book: Textbook, K: Array, chosen: Array, P: Array | None) -> list[Witness]:
    """The best few subsets after SLSQP, on the true objective and within the margins.

    Without projectors P, every row may use the whole subset.

    K is a stack of designs, and `chosen[k]` is the subset of design k.
    """
    by_subset: dict[bytes, Witness] = {}
    for k in np.argsort(book.losses(K)):
        subset = chosen[k].tobytes()
        if subset in by_subset or len(by_subset) >= POLISHED_SUBSETS:
            continue
        projectors = P[k] if P is not None else [np.diag(1.0 * chosen[k])] * K.shape[1]
        with suppress(np.linalg.LinAlgError):
            better_K = _descend(book, K[k], block_diag(*projectors))
            loss = book.losses(better_K[None])[0]
            by_subset[subset] = Witness(loss, better_K / book.unit, chosen[k])
    return [witness for witness in by_subset.values() if witness.loss < np.inf]


def _descend(book: Textbook, start: Array, projector: Array) -> Array:
    """The K at which SLSQP ends. `projector` acts on all the elements of K, row after row.

    SLSQP's variables x are the elements of K that the projector does not force to 0.
    """
    free = np.flatnonzero(projector.diagonal() > 0)
    basis = projector[:, free]

    def compute_log_loss(x: Array) -> tuple[float, Array]:
        K = (basis @ x).reshape(start.shape)
        A = np.linalg.inv(K @ book.G)
        M = A @ K @ book.Y
        counted_M = M
        if book.is_worst_case:
            # The worst case counts only the part of M along its first singular vector.
            direction = np.linalg.svd(M)[0][:, :1]
            counted_M = direction @ direction.T @ M
        squared_norm = np.sum(counted_M**2) + TINY
        gradient = 2 * A.T @ counted_M @ (book.Y - book.G @ M).T
        # With the logarithm, SLSQP's absolute tolerance is a relative one on the loss.
        return math.log(squared_norm), gradient.ravel() @ basis / squared_norm

    def compute_slack(x: Array) -> Array:
        H = (basis @ x).reshape(start.shape) / book.unit
        return 1 - MARGIN_CLEARANCE - book.measure_output_moves(H)

    constraints = []
    if book.problem.margins is not None:
        constraints.append({"type": "ineq", "fun": compute_slack})
    x = minimize(
        compute_log_loss,
        start.ravel()[free],
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options=SLSQP_OPTIONS,
    ).x
    return np.nan_to_num(basis @ x).reshape(start.shape)
