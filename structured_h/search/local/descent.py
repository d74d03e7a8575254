"""Descent on the exact loss of a structured H, on one subset.

The unknowns are one vector x, with a stretch for each row of H, in coordinates where that row's
own Y is orthonormal. Sweeps of exact row updates travel far; quasi-Newton steps then finish.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    ROUNDOFF,
    assign,
    cholesky,
    cross,
    eigen,
    forward,
    gram,
    identity,
    inner,
    inverse,
    solved,
    times,
    transposed,
    zeros,
)
from ..compiled.jit import kernel
from ..shared.information import Factors
from ..shared.layout import Layout, condensed

RIDGE = 1e-13  # relative: a row's system is singular where its set contains another row's
SETTLED = 1e-3  # a sweep that gains less than this share hands over to the quasi-Newton steps
CONVERGED = 1e-12  # a step that promises less than this share ends the descent
WORK = 3e8  # multiplications, about, after which a descent returns to the clock as it is
HOPELESS = 1.5  # times the loss to beat: a settled design above that is not worth finishing


class Rows(NamedTuple):
    """Row i of H is x[start[i]:start[i + 1]] times the same rows of `basis`; G and Y match."""

    G: Array
    Y: Array
    basis: Array
    start: np.ndarray


@kernel
def descend(
    plant: Factors,
    layout: Layout,
    subset: Array,
    H: Array,
    worst: bool,
    sweeps: int,
    steps: int,
    rival: float,
) -> float:
    """Improve H in place on a subset, and return its loss. `rival` is the loss to beat."""
    small = condensed(plant, layout, subset)
    rows, x = _coordinates(small.G, small.Y, small.allowed, times(H, transposed(small.back)))
    evaluation = rows.Y.size + len(H) ** 2 * (len(H) + rows.Y.shape[1])
    sweeps = min(sweeps, int(WORK / ((len(H) + len(x) // len(H)) * evaluation + 1)) + 1)
    steps = min(steps, int(WORK / (3 * len(x) ** 2 + len(H) * evaluation)))
    loss, M, B = _evaluate(rows, x, False)
    for _ in range(sweeps):
        if loss == math.inf:
            break
        before = loss
        for i in range(len(H)):
            trial = _best_row(rows, x, i, M, B)
            new, new_M, new_B = _evaluate(rows, trial, False)
            if new < loss:
                x, loss, M, B = trial, new, new_M, new_B
        if loss > before * (1 - SETTLED):
            break
    loss = _evaluate(rows, x, worst)[0]
    if steps and loss < HOPELESS * rival * (1 + worst):
        loss, x = _quasi_newton(rows, x, worst, steps)
    assign(H, times(_combined(rows, _unit(rows, x), rows.basis), small.mix))
    return loss


@kernel
def _coordinates(G: Array, Y: Array, allowed: Array, H: Array) -> tuple[Rows, Array]:
    nu, count = allowed.shape
    start = np.zeros(nu + 1, np.int64)
    basis, x, YY = zeros(int(inner(allowed, allowed)), count), zeros(1, nu * count), gram(Y)
    for i in range(nu):
        at = end = start[i]
        for k in range(count):
            if allowed[i, k]:
                basis[end, k] = 1.0
                end += 1
        start[i + 1], own = end, basis[at:end]
        L = times(times(own, YY), transposed(own))
        for k in range(len(L)):
            L[k, k] += 10 * RIDGE * (L[k, k] or 1.0)
        cholesky(L)
        h = times(own, transposed(H[i : i + 1]))
        for k in range(len(L)):
            for j in range(k, len(L)):
                x[0, at + k] += L[j, k] * h[j, 0]
        assign(own, forward(L, own))
    rows = Rows(times(basis, G), times(basis, Y), basis, start)
    return rows, _unit(rows, transposed(x)[: len(basis)])


@kernel
def _unit(rows: Rows, x: Array) -> Array:
    """x with each row's stretch scaled to length 1."""
    x = x.copy()
    for i in range(len(rows.start) - 1):
        own = x[rows.start[i] : rows.start[i + 1]]
        length = np.sqrt(inner(own, own))
        for k in range(len(own)):
            own[k, 0] /= length
    return x


@kernel
def _combined(rows: Rows, x: Array, A: Array) -> Array:
    """H A, where A is in the rows' coordinates."""
    HA = zeros(len(rows.start) - 1, A.shape[1])
    for i in range(len(HA)):
        for k in range(rows.start[i], rows.start[i + 1]):
            for j in range(A.shape[1]):
                HA[i, j] += x[k, 0] * A[k, j]
    return HA


@kernel
def _evaluate(rows: Rows, x: Array, worst: bool) -> tuple[float, Array, Array]:
    """The loss, M, and B = (H G̃)⁻¹.

    The loss is raised by its own rounding error, so that nothing is gained by making H G̃
    singular, and is infinite once that error rules.
    """
    K = _combined(rows, x, rows.G)
    B = inverse(K)
    M = times(B, _combined(rows, x, rows.Y))
    condition = 0.0
    for i in range(len(B)):
        for k in range(rows.start[i], rows.start[i + 1]):
            for a in range(len(B)):
                condition += abs(x[k, 0] * rows.G[k, a] * B[a, i])
    if not (condition * ROUNDOFF < 1e-3 and abs(inner(K, transposed(B)) - len(B)) < 0.5):
        return math.inf, M, B
    loss = eigen(gram(M))[0][0] if worst else inner(M, M)
    return loss / 2 * (1 + condition * ROUNDOFF / 100), M, B


@kernel
def _best_row(rows: Rows, x: Array, i: int, M: Array, B: Array) -> Array:
    """x with the row i that minimizes the average loss, given the others.

    With v along column i of B, that row is (A Aᵀ)⁻¹ G̃ v, where A = Y - G̃ (I - v vᵀ) M.
    """
    at, end = rows.start[i], rows.start[i + 1]
    v = transposed(B)[i : i + 1]
    across, length = cross(v, v), inner(v, v)
    for a in range(len(B)):
        for b in range(len(B)):
            across[a, b] = (a == b) - across[a, b] / length
    A = _residual(rows.Y[at:end], rows.G[at:end], times(across, M))
    L, trial = gram(A), x.copy()
    for k in range(len(L)):
        L[k, k] += RIDGE * (1 + L[k, k])
    if cholesky(L):
        assign(trial[at:end], solved(L, times(rows.G[at:end], transposed(v))))
    return _unit(rows, trial)


@kernel
def _residual(Y: Array, G: Array, M: Array) -> Array:
    """Y - G M."""
    A = times(G, M)
    for k in range(len(A)):
        for j in range(A.shape[1]):
            A[k, j] = Y[k, j] - A[k, j]
    return A


@kernel
def _gradient(rows: Rows, M: Array, B: Array, worst: bool) -> Array:
    """The loss's gradient in H is Bᵀ Ω M (Y - G̃ M)ᵀ; Ω is I, or projects on the worst case."""
    weighted = M
    if worst:
        top = eigen(gram(M))[1][:1]
        weighted = cross(top, times(top, M))
    pull, A = cross(B, weighted), _residual(rows.Y, rows.G, M)
    gradient = zeros(len(A), 1)
    for i in range(len(B)):
        for k in range(rows.start[i], rows.start[i + 1]):
            gradient[k, 0] = inner(pull[i : i + 1], A[k : k + 1])
    return gradient


@kernel
def _quasi_newton(rows: Rows, x: Array, worst: bool, steps: int) -> tuple[float, Array]:
    """BFGS with a weak Wolfe search, which also converges at the worst case's kinks."""
    loss, M, B = _evaluate(rows, x, worst)
    gradient, curvature = _gradient(rows, M, B, worst), identity(len(x))
    for i in range(len(B)):
        b = transposed(B)[i : i + 1]
        for k in range(rows.start[i], rows.start[i + 1]):
            curvature[k, k] = 1 / inner(b, b)
    for _ in range(steps):
        step = times(curvature, gradient)
        slope = inner(gradient, step)
        if not slope > CONVERGED * loss:
            break
        short, long, t, trial, new, new_gradient = 0.0, math.inf, 1.0, x.copy(), loss, gradient
        for _ in range(30):
            for k in range(len(x)):
                trial[k, 0] = x[k, 0] - t * step[k, 0]
            new, M, B = _evaluate(rows, trial, worst)
            if new < loss - 1e-4 * t * slope:
                new_gradient = _gradient(rows, M, B, worst)
                if inner(new_gradient, step) < 0.9 * slope:
                    break
                short = t
            else:
                long = t
            t = min(2 * t, (short + long) / 2)
        else:
            return (new, trial) if new < loss else (loss, x)
        change = new_gradient.copy()
        for k in range(len(x)):
            change[k, 0] -= gradient[k, 0]
            step[k, 0] *= -t
        pulled, bend = times(curvature, change), inner(step, change)
        grow = (1 + inner(change, pulled) / bend) / bend
        for k in range(len(x)):
            for j in range(len(x)):
                mixed = step[k, 0] * pulled[j, 0] + pulled[k, 0] * step[j, 0]
                curvature[k, j] += grow * step[k, 0] * step[j, 0] - mixed / bend
        x, loss, gradient = trial, new, new_gradient
    return loss, x
