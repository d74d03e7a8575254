"""Descent on the exact loss of a structured H, on one subset.

The unknowns are one column x, with a segment for each row of H. A row's segment is in coordinates
where the rows of Y that it may use are orthonormal. Sweeps of exact row updates travel far, and
quasi-Newton steps then finish.

Throughout, B = (H G̃)⁻¹ and M = B H Y. The loss is ½‖M‖²_F on average, and ½σ̄(M)² at worst.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    ROUNDOFF,
    assign,
    cholesky,
    cholesky_solve,
    eigen,
    gram,
    identity,
    inner,
    inverse,
    solve_lower,
    times,
    transpose,
    transpose_times,
    zeros,
)
from ..compiled.jit import kernel
from ..shared.information import Factors
from ..shared.layout import Layout, condense_plant

# Diagonals are raised by this share, as a row's system is singular where its set holds another's.
RIDGE = 1e-13
# A sweep that gains less than this share of the loss hands over to the quasi-Newton steps.
MIN_SWEEP_GAIN = 1e-3
# A quasi-Newton step that promises less than this share of the loss ends the descent.
MIN_STEP_GAIN = 1e-12
# The sweeps, and then the steps, end after about this many multiplications, so that the clock is
# soon read again.
MAX_MULTIPLICATIONS = 3e8
# After the sweeps, a design above this multiple of the loss to beat is not worth finishing.
MAX_RATIO_TO_FINISH = 1.5
# H G̃ counts as singular once the relative rounding error of its inverse may reach this.
MAX_INVERSE_ERROR = 1e-3

# A line search tries at most this many lengths.
MAX_TRIAL_LENGTHS = 30
# By Wolfe's first condition, a step must gain this share of what the slope at its start promises.
MIN_SHARE_OF_PROMISED_GAIN = 1e-4
# By Wolfe's second condition, at most this share of the slope may be left at the end of a step.
MAX_SHARE_OF_SLOPE_LEFT = 0.9


class Coordinates(NamedTuple):
    """Row i of H is x[start[i]:start[i + 1]]ᵀ times the same rows of `basis`.

    G is `basis` times the plant's G̃, and Y is `basis` times the plant's Y.
    """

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
    max_sweeps: int,
    max_steps: int,
    loss_to_beat: float,
) -> float:
    """Improve H in place on a subset, and return its loss, which is infinite if H G̃ is singular.

    H keeps the pattern. The sweeps never raise the average loss, and the quasi-Newton steps never
    raise the loss that `worst` selects. A design far above `loss_to_beat` gets no such steps.
    """
    nu = len(H)
    # The descent works on a smaller plant, whose measurements are combinations of the real ones.
    small = condense_plant(plant, layout, subset)
    small_H = times(H, transpose(small.back))
    coordinates, x = _choose_coordinates(small.G, small.Y, small.allowed, small_H)

    # The costs are numbers of multiplications.
    evaluation_cost = coordinates.Y.size + nu**2 * (nu + coordinates.Y.shape[1])
    sweep_cost = (nu + len(x) // nu) * evaluation_cost + 1
    step_cost = 3 * len(x) ** 2 + nu * evaluation_cost
    max_sweeps = min(max_sweeps, int(MAX_MULTIPLICATIONS / sweep_cost) + 1)
    max_steps = min(max_steps, int(MAX_MULTIPLICATIONS / step_cost))

    # The sweeps work on the average loss, even where `worst` is set, so they pass False for it.
    loss, M, B = _evaluate(coordinates, x, False)
    for _ in range(max_sweeps):
        if loss == math.inf:
            break  # A row's update needs B, which cannot be trusted here.
        loss_before = loss
        for i in range(nu):
            trial = _optimize_row(coordinates, x, i, M, B)
            trial_loss, trial_M, trial_B = _evaluate(coordinates, trial, False)
            if trial_loss < loss:
                x = trial
                loss = trial_loss
                M = trial_M
                B = trial_B
        if loss > loss_before * (1 - MIN_SWEEP_GAIN):
            break

    loss = _evaluate(coordinates, x, worst)[0]
    promising_loss = MAX_RATIO_TO_FINISH * loss_to_beat
    if worst:
        promising_loss *= 2  # The sweeps have not worked on the worst case.
    if max_steps > 0 and loss < promising_loss:
        loss, x = _minimize_by_bfgs(coordinates, x, worst, max_steps)
    small_H = _multiply_by_H(coordinates, _normalize_rows(coordinates, x), coordinates.basis)
    assign(H, times(small_H, small.mix))
    return loss


@kernel
def _choose_coordinates(G: Array, Y: Array, allowed: Array, H: Array) -> tuple[Coordinates, Array]:
    """The coordinates for the pattern `allowed`, which holds 0 and 1, and the x that stands for H.

    Let P pick the measurements that a row h may use, and L Lᵀ = P Y Yᵀ Pᵀ. The row's basis is
    L⁻¹P, so that basis · Y has orthonormal rows. Its segment of x is Lᵀ P h, scaled to length 1.
    """
    nu, count = allowed.shape
    start = np.zeros(nu + 1, np.int64)
    basis = zeros(int(inner(allowed, allowed)), count)
    x = zeros(1, nu * count)
    covariance = gram(Y)
    for i in range(nu):
        # The row's part of `basis` holds P at first.
        first = start[i]
        end = first
        for k in range(count):
            if allowed[i, k]:
                basis[end, k] = 1.0
                end += 1
        start[i + 1] = end
        P = basis[first:end]

        L = times(times(P, covariance), transpose(P))
        for k in range(len(L)):
            # Raise the diagonal, so that L exists even if the row's measurements are dependent.
            scale = L[k, k] if L[k, k] != 0 else 1.0
            L[k, k] += 10 * RIDGE * scale
        cholesky(L)
        h = times(P, transpose(H[i : i + 1]))
        for k in range(len(L)):
            for j in range(k, len(L)):
                x[0, first + k] += L[j, k] * h[j, 0]
        assign(P, solve_lower(L, P))
    coordinates = Coordinates(times(basis, G), times(basis, Y), basis, start)
    return coordinates, _normalize_rows(coordinates, transpose(x)[: len(basis)])


@kernel
def _normalize_rows(coordinates: Coordinates, x: Array) -> Array:
    """A copy of x in which each row's segment has length 1. That does not change the loss."""
    start = coordinates.start
    x = x.copy()
    for i in range(len(start) - 1):
        segment = x[start[i] : start[i + 1]]
        length = np.sqrt(inner(segment, segment))
        for k in range(len(segment)):
            segment[k, 0] /= length
    return x


@kernel
def _multiply_by_H(coordinates: Coordinates, x: Array, A: Array) -> Array:
    """H times a matrix of the plant, for the H that x stands for.

    A is `coordinates.basis` times that matrix. So A = `coordinates.G` gives H G̃, and
    A = `coordinates.basis` gives H itself.
    """
    start = coordinates.start
    product = zeros(len(start) - 1, A.shape[1])
    for i in range(len(product)):
        for k in range(start[i], start[i + 1]):
            for j in range(A.shape[1]):
                product[i, j] += x[k, 0] * A[k, j]
    return product


@kernel
def _evaluate(coordinates: Coordinates, x: Array, worst: bool) -> tuple[float, Array, Array]:
    """The loss, M = B H Y and B = (H G̃)⁻¹, for the H that x stands for.

    The loss is raised by its own rounding error, so that nothing is gained by making H G̃
    singular. It is infinite once B cannot be trusted. `worst` selects the worst-case loss.
    """
    start = coordinates.start
    HG = _multiply_by_H(coordinates, x, coordinates.G)
    B = inverse(HG)
    M = times(B, _multiply_by_H(coordinates, x, coordinates.Y))

    # The terms of tr(H G̃ B) add up to nu. The sum of their sizes shows how much of them cancels.
    condition = 0.0
    for i in range(len(B)):
        for k in range(start[i], start[i + 1]):
            for a in range(len(B)):
                condition += abs(x[k, 0] * coordinates.G[k, a] * B[a, i])
    is_well_conditioned = condition * ROUNDOFF < MAX_INVERSE_ERROR
    # The second test checks that B is an inverse at all, as tr(H G̃ B) must then be nu.
    if not (is_well_conditioned and abs(inner(HG, transpose(B)) - len(B)) < 0.5):
        return math.inf, M, B

    if worst:
        eigenvalues, _ = eigen(gram(M))
        squared_norm = eigenvalues[0]
    else:
        squared_norm = inner(M, M)
    # ROUNDOFF has room to spare, and a hundredth of it is about the error of one operation.
    return squared_norm / 2 * (1 + condition * ROUNDOFF / 100), M, B


@kernel
def _optimize_row(coordinates: Coordinates, x: Array, i: int, M: Array, B: Array) -> Array:
    """A copy of x with the row i that minimizes the average loss, given the other rows.

    The other rows do not see the direction v of column i of B. For a unit v, the best row is
    (A Aᵀ)⁻¹ G̃ v, where A = Y - G̃ (I - v vᵀ) M holds the errors once the other loops are closed.

    M and B are those that `_evaluate` gives for x.
    """
    first = coordinates.start[i]
    end = coordinates.start[i + 1]
    G = coordinates.G[first:end]
    v = transpose(B)[i : i + 1]
    projector = transpose_times(v, v)
    squared_length = inner(v, v)
    for a in range(len(B)):
        for b in range(len(B)):
            projector[a, b] = (1.0 if a == b else 0.0) - projector[a, b] / squared_length
    A = _residual(coordinates.Y[first:end], G, times(projector, M))

    L = gram(A)
    trial = x.copy()
    for k in range(len(L)):
        L[k, k] += RIDGE * (1 + L[k, k])
    if cholesky(L):
        assign(trial[first:end], cholesky_solve(L, times(G, transpose(v))))
    return _normalize_rows(coordinates, trial)


@kernel
def _residual(Y: Array, G: Array, M: Array) -> Array:
    """Y - G M."""
    A = times(G, M)
    for k in range(len(A)):
        for j in range(A.shape[1]):
            A[k, j] = Y[k, j] - A[k, j]
    return A


@kernel
def _gradient(coordinates: Coordinates, M: Array, B: Array, worst: bool) -> Array:
    """The gradient of the loss in x, from its gradient in H, which is Bᵀ Ω M (Y - G̃ M)ᵀ.

    Ω is I for the average loss. For the worst case, it projects on the top eigenvector of M Mᵀ.

    M and B are those that `_evaluate` gives for x.
    """
    Omega_M = M
    if worst:
        _, eigenvectors = eigen(gram(M))
        worst_direction = eigenvectors[:1]
        Omega_M = transpose_times(worst_direction, times(worst_direction, M))
    left_factor = transpose_times(B, Omega_M)
    residual = _residual(coordinates.Y, coordinates.G, M)
    gradient = zeros(len(residual), 1)
    for i in range(len(B)):
        for k in range(coordinates.start[i], coordinates.start[i + 1]):
            gradient[k, 0] = inner(left_factor[i : i + 1], residual[k : k + 1])
    return gradient


@kernel
def _minimize_by_bfgs(
    coordinates: Coordinates, x: Array, worst: bool, max_steps: int
) -> tuple[float, Array]:
    """The loss and the x that BFGS reaches from x. The loss falls with every step.

    The line search asks only for the weak Wolfe conditions, so that the method also converges at
    the kinks of the worst case. After a step s that changes the gradient by y, the estimate K of
    the inverse Hessian gains (1 + yᵀK y / sᵀy) s sᵀ / sᵀy - (s yᵀK + K y sᵀ) / sᵀy.
    """
    loss, M, B = _evaluate(coordinates, x, worst)
    gradient = _gradient(coordinates, M, B, worst)
    # In these coordinates, the curvature in row i is about the squared length of column i of B.
    K = identity(len(x))
    for i in range(len(B)):
        column = transpose(B)[i : i + 1]
        for k in range(coordinates.start[i], coordinates.start[i + 1]):
            K[k, k] = 1 / inner(column, column)

    for _ in range(max_steps):
        step = times(K, gradient)
        slope = inner(gradient, step)
        if not slope > MIN_STEP_GAIN * loss:
            break

        # Look along x - t · step. Double t until it is too long, and then bisect.
        too_short = 0.0
        too_long = math.inf
        t = 1.0
        trial = x.copy()
        trial_loss = loss
        trial_gradient = gradient
        for _ in range(MAX_TRIAL_LENGTHS):
            for k in range(len(x)):
                trial[k, 0] = x[k, 0] - t * step[k, 0]
            trial_loss, M, B = _evaluate(coordinates, trial, worst)
            if trial_loss < loss - MIN_SHARE_OF_PROMISED_GAIN * t * slope:
                trial_gradient = _gradient(coordinates, M, B, worst)
                if inner(trial_gradient, step) < MAX_SHARE_OF_SLOPE_LEFT * slope:
                    break
                too_short = t
            else:
                too_long = t
            t = min(2 * t, (too_short + too_long) / 2)
        else:
            # No length meets both conditions, so end at the better of the two points.
            if trial_loss < loss:
                return trial_loss, trial
            return loss, x

        # Update K. From here on, `step` holds the step s that was taken.
        y = trial_gradient.copy()
        for k in range(len(x)):
            y[k, 0] -= gradient[k, 0]
            step[k, 0] *= -t
        Ky = times(K, y)
        curvature = inner(step, y)
        weight = (1 + inner(y, Ky) / curvature) / curvature
        for k in range(len(x)):
            for j in range(len(x)):
                cross_terms = step[k, 0] * Ky[j, 0] + Ky[k, 0] * step[j, 0]
                K[k, j] += weight * step[k, 0] * step[j, 0] - cross_terms / curvature
        x = trial
        loss = trial_loss
        gradient = trial_gradient
    return loss, x
