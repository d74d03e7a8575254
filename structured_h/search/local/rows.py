"""The best row of H given the others: its measurements and its coefficients together.

Close the other loops, as in `elimination`, and let v be the direction that they do not see. Then

    ‖M‖²_F = ‖N‖²_F + 1 / (g_Sᵀ Σ_S⁻¹ g_S),   with g = G̃ v,  Σ = E Eᵀ  and  E = Y - G̃ Vᵀ N,

for the best row on a set S. That is subset selection with one input, in which one solve prices
every addition and every exchange.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, eigen, forward, gram, inner, solved, zeros
from ..compiled.jit import kernel
from ..shared.elimination import close_loops, through
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, allows_change, where

RIDGE = 1e-13  # relative: Σ_S is singular where S contains all of another row's measurements
WORTHWHILE = 1e-7  # the least share of the row's score that a change must gain
SOFT = 1.1  # a worst-case row aims this far above what the others leave, so as not to sit on a kink


class Row(NamedTuple):
    """The measurements `own` that a row may use, with Σ = EᵀE + diag(noise)."""

    own: np.ndarray
    g: Array
    E: Array
    noise: Array  # squared; 0 where another row uses the measurement, as E then holds its noise
    shared: np.ndarray  # whether one does


@kernel
def rechoose(
    setting: Setting, state: Array, subset: Array, H: Array, i: int, level: float, changes: int
) -> float:
    """Replace row i of H, and the measurements that only it uses. Return the loss.

    For the worst case, `level` is the loss so far. The loss is infinite if H G̃ stays singular.
    """
    own, shared = _candidates(setting, state, H, i)
    loops = _other_loops(setting, subset, H, i, own, shared)
    if not len(loops):
        return math.inf
    nu = len(H)
    N = loops[: nu - 1, nu:].copy()
    row = _row(setting, loops, own, shared)
    weighed = _weighed(row, N, level) if setting.worst else row
    for j in own:
        H[i, j] = 0.0
    changes = min(changes, 2 * len(own))
    while _best_change(setting, state, subset, weighed, H[i], changes > 0):
        changes -= 1
    M, gain, noise = loops[:, nu:].copy(), 0.0, 0.0  # the row's own noise is kept apart from M
    for c in range(len(own)):
        h = H[i, own[c]]
        if h:
            gain, noise = gain + h * row.g[c], noise + h * h * row.noise[c]
            for a in range(len(row.E)):
                M[nu - 1, a] += h * row.E[a, c]
    if not gain > 0:
        return math.inf
    for j in own:
        H[i, j] /= gain
    for a in range(M.shape[1]):
        M[nu - 1, a] /= gain
    if not setting.worst:
        return (inner(M, M) + noise / gain**2) / 2
    C = gram(M)
    C[nu - 1, nu - 1] += noise / gain**2
    return eigen(C)[0][0] / 2


@kernel
def _candidates(setting: Setting, state: Array, H: Array, i: int) -> tuple[np.ndarray, np.ndarray]:
    """The measurements that row i may use, and for each whether another row uses it."""
    own, shared, count = np.empty(len(state), np.int64), np.zeros(len(state), np.int64), 0
    for j in range(len(state)):
        if state[j] != OUT and setting.layout.rows[setting.layout.kind[j], i]:
            for k in range(len(H)):
                shared[count] |= k != i and H[k, j] != 0
            own[count] = j
            count += 1
    return own[:count], shared[:count]


@kernel
def _other_loops(
    setting: Setting, subset: Array, H: Array, i: int, own: np.ndarray, shared: np.ndarray
) -> Array:
    """[V, N] above [v, 0]; empty if the other rows' gains are dependent.

    N's columns are the disturbances, the noise of each shared measurement, and a square root of
    all the other noise.
    """
    (G, F, noise), nu = setting.plant, len(H)
    at = nu + F.shape[1]
    column = np.zeros(len(subset), np.int64)
    for c in range(len(own)):
        if shared[c]:
            column[own[c]] = at
            at += 1
    W, rest = zeros(nu, at + nu - 1), zeros(nu - 1, nu - 1)
    for j in where(subset, IN):
        for r in range(nu - 1):
            h = H[r + (r >= i), j]
            if h:
                for a in range(nu):
                    W[r, a] += h * G[j, a]
                for a in range(F.shape[1]):
                    W[r, nu + a] += h * F[j, a]
                if column[j]:
                    W[r, column[j]] = h * noise[j]
                else:
                    for s in range(r + 1):
                        rest[r, s] += h * H[s + (s >= i), j] * noise[j] ** 2
    for r in range(nu - 1):
        rest[r, r] = rest[r, r] * (1 + RIDGE) + 1e-300
    cholesky(rest)
    for r in range(nu - 1):
        for s in range(r + 1):
            W[r, at + s] = rest[r, s]
    return W if close_loops(W, nu - 1) > RIDGE else zeros(0, 0)


@kernel
def _row(setting: Setting, loops: Array, own: np.ndarray, shared: np.ndarray) -> Row:
    plant, nu = setting.plant, len(loops)
    gains, E = through(plant, loops, nu - 1, own)
    squares, at = np.zeros(len(own)), plant.F.shape[1]
    for c in range(len(own)):
        if shared[c]:
            E[at, c] += plant.noise[own[c]]
            at += 1
        else:
            squares[c] = plant.noise[own[c]] ** 2
    return Row(own, gains[nu - 1], E, squares, shared)


@kernel
def _weighed(row: Row, N: Array, level: float) -> Row:
    """The row for the worst case: σ̄(M)² ≤ t if its errors x have xᵀ(t I - NᵀN)⁻¹x ≤ 1."""
    L = gram(N)
    t = max(SOFT * eigen(L)[0][0], 2 * level) if len(L) else 0.0
    extra = zeros(len(N), len(row.own))
    for r in range(len(N)):
        for s in range(len(N)):
            L[r, s] = (r == s) * t - L[r, s]
        for a in range(N.shape[1]):
            for c in range(len(row.own)):
                extra[r, c] += N[r, a] * row.E[a, c]
    if not (t < math.inf and cholesky(L)):
        return row
    extra, E = forward(L, extra), zeros(len(row.E) + len(N), len(row.own))
    for a in range(len(E)):
        for c in range(len(row.own)):
            E[a, c] = row.E[a, c] if a < len(row.E) else extra[a - len(row.E), c]
    return Row(row.own, row.g, E, row.noise, row.shared)


@kernel
def _best_change(
    setting: Setting, state: Array, subset: Array, row: Row, h: Array, may_change: bool
) -> bool:
    """Make the best addition or exchange. If none gains, put the coefficients into h instead."""
    own, g, E, noise, shared = row
    count, inside, size = len(own), np.empty(len(own), np.int64), 0
    for c in range(count):
        inside[size] = c
        size += subset[own[c]] == IN
    S, L = zeros(size, count + 1 + size), zeros(size, size)  # S is [Σ_S·, g_S, I]
    for k in range(size):
        for a in range(len(E)):
            factor = E[a, inside[k]]
            for c in range(count):
                S[k, c] += factor * E[a, c]
        S[k, count], S[k, count + 1 + k] = g[inside[k]], 1.0
        for l in range(k + 1):
            L[k, l] = S[k, inside[l]]
        L[k, k] += noise[inside[k]] + RIDGE * (1 + L[k, k])
    if not cholesky(L):
        return False
    T, score = solved(L, S), 0.0
    for k in range(size):
        score += T[k, count] * S[k, count]
    best, leaving, entering = WORTHWHILE * score, -1, -1
    may_grow = len(where(subset, IN)) < setting.limits.upper[0]
    for c in range(count):
        if subset[own[c]] == IN or not may_change:
            continue
        gain, variance = g[c], noise[c]
        for a in range(len(E)):
            variance += E[a, c] ** 2
        least = RIDGE * (1 + variance)
        for k in range(size):
            gain, variance = gain - T[k, count] * S[k, c], variance - T[k, c] * S[k, c]
        variance = max(variance, least)
        if (
            may_grow
            and gain**2 > best * variance
            and allows_change(setting.limits, subset, -1, own[c])
        ):
            best, leaving, entering = gain**2 / variance, -1, own[c]
        for k in range(size):
            j, pivot, weight = own[inside[k]], 1 / T[k, count + 1 + k], T[k, count]
            won = (gain + T[k, c] * weight * pivot) ** 2 / (variance + T[k, c] ** 2 * pivot)
            won -= weight**2 * pivot
            movable = state[j] == FREE and not shared[inside[k]]
            if won > best and movable and allows_change(setting.limits, subset, j, own[c]):
                best, leaving, entering = won, j, own[c]
    if entering >= 0:
        subset[entering] = IN
        if leaving >= 0:
            subset[leaving] = OUT
        return True
    for k in range(size):
        h[own[inside[k]]] = T[k, count]
    return False
