"""The convex relaxation of subset selection, and the bound that its multipliers give.

Each free measurement has a weight in [0, 1]. For any Λ, and so however roughly it was found,

    loss ≥ target(Λ) / (tr ΛᵀNΛ + the sum of the `room` largest ‖Λᵀzⱼ‖²)

where N holds the fixed measurements. The target is tr(EᵀΛ)² for the average loss and ‖EᵀΛ‖² for
the worst case. See docs/search.md.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    ROUNDOFF,
    assign,
    cholesky,
    column_squares,
    cross,
    descending,
    forward,
    gram,
    identity,
    inner,
    solved,
    times,
)
from ..compiled.jit import kernel
from ..shared.limits import IN, OUT
from ..shared.subset import weighted

ENOUGH = 0.1  # stop once the bound can gain no more than this share of its way to the cutoff
MANY, THINNINGS = 200, 60  # so many candidates are worth so many multiplicative steps first
FLOOR = 0.03  # keeps every direction alive in the worst case's R, for the children to find


@kernel
def relax(
    N: Array,
    Z: Array,
    E: Array,
    R: Array,
    w: Array,
    room: int,
    worst: bool,
    cutoff: float,
    rounds: int,
) -> tuple[float, Array]:
    """Improve the weights w, and R for the worst case. Return the bound and each one's verdict.

    A verdict is IN or OUT where the opposite would lift the bound to the cutoff. Otherwise it is
    strictly between them, and larger for a measurement that is better to branch on.
    """
    _refill(w, room)
    best, verdicts = 0.0, np.full(len(w), 0.5)
    for _ in range(rounds):
        L = weighted(N, Z, w)
        if not cholesky(L):
            break
        root = forward(L, identity(len(L)))
        Ninv, own = cross(root, root), column_squares(forward(L, Z))
        goal = times(E, R) if worst else E
        Lambda = times(Ninv, goal)
        settled = _exchange(Ninv, Lambda, Z, w, own, inner(Lambda, goal), cutoff)
        T = cross(E, Lambda)
        target = inner(T, T) if worst else inner(T, identity(len(T))) ** 2
        bound = _price(N, Z, Lambda, target, room, cutoff, w, own, verdicts)
        gained, best = bound - best, max(best, bound)
        if worst:
            _steer(R, T)
        if best >= cutoff or (settled and (not worst or gained < ENOUGH * (cutoff - best))):
            break
    return best, verdicts


@kernel
def thin_out(N: Array, Z: Array, E: Array, w: Array, room: int) -> None:
    """The root's weights: mostly 0 or 1, as exchanges would have to empty them one at a time."""
    w[:] = room / len(w)
    for _ in range(THINNINGS if len(w) > MANY else 2):
        L = weighted(N, Z, w)
        if not cholesky(L):
            return
        score = column_squares(cross(solved(L, E), Z))
        for j in range(len(w)):
            w[j] = w[j] * math.sqrt(score[j]) + 1e-100
        for _ in range(8):  # scale to the room, where no weight may pass 1
            full = rest = 0.0
            for j in range(len(w)):
                full, rest = full + (w[j] == 1), rest + w[j] * (w[j] != 1)
            for j in range(len(w) if full < room else 0):
                w[j] = w[j] if w[j] == 1 else min(w[j] * (room - full) / rest, 1.0)
    order = descending(w)
    for k in range(len(w)):
        j = order[k]
        w[j] = k < room if len(w) <= MANY and room >= len(N) else w[j] if 1e-3 < w[j] <= 1 else 0.0


@kernel
def _refill(w: Array, room: int) -> None:
    """Bring the parent's weights to the sum that this node needs."""
    total = 0.0
    for j in range(len(w)):
        total += w[j]
    for j in range(len(w)):
        if total > room:
            w[j] *= room / total
        elif total < len(w):
            w[j] += (1 - w[j]) * (room - total) / (len(w) - total)


@kernel
def _steer(R: Array, T: Array) -> None:
    """R ← C R, a step toward C's top eigenvectors, as a triangular factor of unit norm."""
    Omega, size = gram(T), inner(T, T)
    for a in range(len(R)):
        for b in range(len(R)):
            Omega[a, b] = Omega[a, b] / size + (a == b) * FLOOR**2 / len(R)
    if cholesky(Omega):
        for a in range(len(R)):
            for b in range(len(R)):
                Omega[a, b] *= (b <= a) / math.sqrt(1 + FLOOR**2)
        assign(R, Omega)


@kernel
def pair_terms(
    score_i: float, score_k: float, score_ik: float, own_i: float, own_k: float, shared: float
) -> tuple[float, float, float, float]:
    """Moving weight t from k to i lowers tr C by (a t - b t²) / (1 + c t - d t²).

    The scores are products of the Λᵀz, and the rest are the products zᵀN⁻¹z.
    """
    b = own_k * score_i + own_i * score_k - 2 * shared * score_ik
    return score_i - score_k, b, own_i - own_k, own_i * own_k - shared**2


@kernel
def _exchange(
    Ninv: Array, Lambda: Array, Z: Array, w: Array, own: Array, value: float, cutoff: float
) -> bool:
    """Move weight between two measurements at a time, keeping N⁻¹, Λ and each zᵀN⁻¹z up to date.

    Returns True when more steps are not worth their time, and False when the updates have
    gathered enough rounding error to need a fresh factorization.
    """
    (m, count), nu, start = Z.shape, Lambda.shape[1], value
    A = cross(Lambda, Z)
    score = column_squares(A)
    p, q, P, Q, overlap = np.empty(m), np.empty(m), np.empty(count), np.empty(count), own.copy()
    for _ in range(4 * m + 20):
        i, price = -1, math.inf
        for j in range(count):
            if w[j] < 1 - 1e-12 and (i < 0 or score[j] > score[i]):
                i = j
            if w[j] > 1e-12:
                price = min(price, score[j])
        if i < 0 or not score[i] > price:
            return True
        price, slack = (price + score[i]) / 2, 0.0
        for j in range(count):
            slack += max(score[j] - price, 0.0) - w[j] * (score[j] - price)
        bound = value**2 / (value + slack)
        if bound > cutoff or slack < ENOUGH * min(cutoff - bound, 0.1 * value) + 1e-12 * value:
            return True

        _project(Ninv, Z, i, p, P)
        overlap[:] = 0.0
        for a in range(nu):
            for j in range(count):
                overlap[j] += A[a, i] * A[a, j]
        k, gain, t = -1, 0.0, 0.0
        for j in range(count):
            if w[j] > 1e-12 and score[j] < score[i]:
                a1, b, c, d = pair_terms(score[i], score[j], overlap[j], own[i], own[j], P[j])
                step = a1 / (b + math.sqrt(max(b * b - a1 * (a1 * d - b * c), 0.0)) + 1e-300)
                step = min(step, w[j], 1 - w[i])
                drop = step * (a1 - b * step) / (1 + step * (c - d * step))
                if step > 0 and drop > gain:
                    k, gain, t = j, drop, step
        if k < 0:
            return True
        w[i], w[k], value = w[i] + t, w[k] - t, value - gain
        _update(Ninv, Lambda, A, own, i, t, p, P)
        _project(Ninv, Z, k, q, Q)
        _update(Ninv, Lambda, A, own, k, -t, q, Q)
        score[:] = 0.0
        for a in range(nu):
            for j in range(count):
                score[j] += A[a, j] ** 2
        if value < 1e-3 * start:
            break
    return False


@kernel
def _project(Ninv: Array, Z: Array, i: int, p: Array, P: Array) -> None:
    """p ← N⁻¹zᵢ and P ← pᵀZ."""
    p[:] = 0.0
    P[:] = 0.0
    for a in range(len(p)):
        z = Z[a, i]
        for b in range(len(p)):
            p[b] += z * Ninv[a, b]
    for a in range(len(p)):
        z = p[a]
        for j in range(len(P)):
            P[j] += z * Z[a, j]


@kernel
def _update(
    Ninv: Array, Lambda: Array, A: Array, own: Array, i: int, t: float, p: Array, P: Array
) -> None:
    """Sherman-Morrison for N + t zᵢzᵢᵀ, on N⁻¹, Λ, A = ΛᵀZ and each zᵀN⁻¹z."""
    factor = t / (1 + t * P[i])
    for a in range(len(p)):
        scale = factor * p[a]
        for b in range(len(p)):
            Ninv[a, b] -= scale * p[b]
        for b in range(len(A)):
            Lambda[a, b] -= scale * A[b, i]
    for a in range(len(A)):
        scale = factor * A[a, i]
        for j in range(len(P)):
            A[a, j] -= scale * P[j]
    for j in range(len(P)):
        own[j] -= factor * P[j] ** 2


@kernel
def _price(
    N: Array,
    Z: Array,
    Lambda: Array,
    target: float,
    room: int,
    cutoff: float,
    w: Array,
    own: Array,
    verdicts: Array,
) -> float:
    """Evaluate the bound from Λ alone, and what it says about each measurement."""
    score = column_squares(cross(Lambda, Z))
    order = descending(score)
    total = inner(Lambda, times(N, Lambda))
    for a in range(len(N)):
        size = N[a, a]
        for j in range(len(w)):
            size += Z[a, j] ** 2
        for b in range(Lambda.shape[1]):
            total += len(N) * ROUNDOFF * size * Lambda[a, b] ** 2
    for k in range(room):
        total += score[order[k]]
    if not 0 < total < math.inf:
        return 0.0
    spare = total - target / cutoff
    last, runner_up = score[order[room - 1]], score[order[room]] if room < len(w) else 0.0
    for j in range(len(w)):
        if score[j] - runner_up > spare > 0:
            verdicts[j] = IN
        elif last - score[j] > spare > 0:
            verdicts[j] = OUT
        elif OUT < verdicts[j] < IN:
            # Best to branch on: a measurement that is relied on, and that no other can replace.
            need = (w[j] + 1e-3) ** 2 * math.sqrt(1.001 - w[j]) * score[j] / total * own[j]
            need /= 1.001 - min(w[j] * own[j], 1.0)
            verdicts[j] = 1e-9 + 0.9 * need / (1 + need) if need > 0 else 1e-9
    return target / total
