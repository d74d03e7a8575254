"""The lower bound for one cell of directions and one state of the measurements.

Let zⱼ be row j of `info.Z`, which has m columns, and let the limits be lower ≤ A σ ≤ upper. For any
m × nu matrix Λ and any prices μ on the limits, the loss is at least tr(TᵀΛ)² / D. Here T is the
*target* E R, and with aⱼ = Λᵀzⱼ

    D = ‖prior Λ‖² + Σ_r max(μ_r lower_r, μ_r upper_r)
        + Σ_kinds max_corners Σ_j φⱼ(aⱼᵀ X aⱼ - Aⱼᵀμ).

X is a corner of the kind's cell; see `cells`. The argument of φⱼ is the measurement's *net score*
s. φⱼ(s) is s for a measurement that is IN, and max(s, 0) for a FREE one.

Newton's method finds good multipliers on a smoothed copy of 2 tr(TᵀΛ) - D. At the *temperature* τ,
max(s, 0) becomes (s + √(s² + 4τ²)) / 2, and the maximum over corners becomes τ log Σ exp(· / τ).
The bound itself is never smoothed.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, assign, cholesky, cholesky_solve, gram, inner, zeros
from ..compiled.jit import kernel
from ..shared.information import Information
from ..shared.limits import FREE, LIMIT_TOLERANCE, OUT, Limits

# One call of `maximize_bound` takes at most this many Newton steps.
MAX_NEWTON_STEPS = 40
# The goal of that call is the cutoff, but at most this multiple of the bound so far.
MAX_GOAL_OVER_BOUND = 3
# Stop once the bound can gain no more than this share of its way to the goal.
MIN_SHARE_OF_WAY = 0.3
# Differences below this share of the bound count as none.
BOUND_TOLERANCE = 1e-12

# The first temperature is this share of the way from the bound to the goal.
FIRST_TEMPERATURE_SHARE = 0.1
# Each time that the temperature is lowered, it is multiplied by this.
COOLING_FACTOR = 0.3
# The temperature is not lowered further once it is below this share of the bound.
MIN_TEMPERATURE_OVER_BOUND = 1e-11

# A line search tries at most this many lengths.
MAX_TRIAL_LENGTHS = 20
# A step must gain this share of what the slope at its start promises (Armijo's condition).
MIN_SHARE_OF_PROMISED_GAIN = 0.1
# A step that fails is shortened to no less than this share of its length.
MIN_SHORTENING_FACTOR = 0.1

# A corner whose share is below this is left out of the derivatives.
MIN_CORNER_SHARE = 1e-6
# The Hessian may be singular, so its diagonal is raised by this share.
RELATIVE_RIDGE = 1e-12
# This is also added to the diagonal for each element of Λ.
LAMBDA_RIDGE = 1e-14
# This, over the temperature, is also added to the diagonal for each price.
PRICE_RIDGE = 1e-9


class Subproblem(NamedTuple):
    """One node's problem. Kind k has the corners X[k, :corner_counts[k]], and `target` is T."""

    kind: np.ndarray
    state: Array
    X: Array
    corner_counts: np.ndarray
    target: Array


class Multipliers(NamedTuple):
    """The column x holds Λ, column by column, and then μ. `evaluate_dual` fills in the rest."""

    x: Array
    a: Array  # Row j is Λᵀzⱼ.
    net_score: Array  # Element [j, corner] is the argument of φⱼ.
    weight: Array  # Element [j, corner] is the slope of the smoothed φⱼ, between 0 and 1.
    total: Array  # Element [kind, corner] is the sum of the exact φⱼ.
    share: Array  # Element [kind, corner] is the corner's weight in the smoothed maximum.


class DualValue(NamedTuple):
    """The numerator's root tr(TᵀΛ), and the denominator D in three forms."""

    trace: float
    exact: float  # This is raised by its rounding error, so that trace² / exact is a true bound.
    smooth: float  # This is smoothed at the temperature.
    linear: float  # In this one, each maximum is the mixture that the smoothing's slopes give.


@kernel
def allocate_multipliers(x: Array, subproblem: Subproblem) -> Multipliers:
    """The multipliers x, not copied, with room for all that `evaluate_dual` derives from them."""
    kind_count, max_corners, nu, _ = subproblem.X.shape
    ny = len(subproblem.state)
    a = zeros(ny, nu)
    net_score = zeros(ny, max_corners)
    weight = zeros(ny, max_corners)
    total = zeros(kind_count, max_corners)
    share = zeros(kind_count, max_corners)
    return Multipliers(x, a, net_score, weight, total, share)


@kernel
def evaluate_dual(
    info: Information, limits: Limits, subproblem: Subproblem, point: Multipliers, tau: float
) -> DualValue:
    """tr(TᵀΛ) and D at `point.x`, for the temperature tau. The module's docstring defines them.

    All the other arrays of `point` are filled in to match x. Whatever x is, trace² / exact is a
    lower bound on the loss if `exact` is positive.
    """
    Z = info.Z
    A = limits.A
    kind, state, X, corner_counts, target = subproblem
    x, a, net_score, weight, total, share = point
    ny, m = Z.shape
    nu = a.shape[1]
    # Element i * m + b of x is Λ[b, i], and the prices μ follow.
    first_price = nu * m

    # Form tr(TᵀΛ) and ‖prior Λ‖². The squares of the single terms measure the rounding error.
    trace = 0.0
    exact = 0.0
    squared_terms = 0.0
    for i in range(nu):
        for b in range(m):
            trace += target[b, i] * x[i * m + b, 0]
        for p in range(len(info.prior)):
            product = 0.0
            for b in range(m):
                product += info.prior[p, b] * x[i * m + b, 0]
                squared_terms += (info.prior[p, b] * x[i * m + b, 0]) ** 2
            exact += product**2

    # Add the term of each limit, which is μ upper + (upper - lower) max(-μ, 0).
    smooth = exact
    linear = exact
    for r in range(len(A)):
        mu = x[first_price + r, 0]
        width = limits.upper[r] - limits.lower[r]
        root = np.sqrt(mu**2 + 4 * tau**2)
        # The last term allows for a subset that exceeds a limit within the tolerance.
        exact += mu * limits.upper[r] + width * max(-mu, 0.0) + 2 * LIMIT_TOLERANCE * abs(mu)
        smooth += mu * limits.upper[r] + width * (root - mu) / 2
        linear += mu * limits.upper[r] - width * mu * (root - mu) / (2 * root)

    # Sum φ for each kind and corner, in the three forms. For now, `share` holds the smoothed sums.
    linear_total = zeros(len(total), total.shape[1])
    for k in range(len(total)):
        for c in range(corner_counts[k]):
            total[k, c] = 0.0
            share[k, c] = 0.0
    for j in range(ny):
        if state[j] == OUT:
            continue
        k = kind[j]
        price = 0.0
        for r in range(len(A)):
            price += A[r, j] * x[first_price + r, 0]
        for i in range(nu):
            product = 0.0
            for b in range(m):
                product += Z[j, b] * x[i * m + b, 0]
                squared_terms += (Z[j, b] * x[i * m + b, 0]) ** 2
            a[j, i] = product
        for c in range(corner_counts[k]):
            s = -price
            for i in range(nu):
                for l in range(nu):
                    s += a[j, i] * X[k, c, i, l] * a[j, l]
            exact_phi = s
            smooth_phi = s
            slope = 1.0
            if state[j] == FREE:
                root = np.sqrt(s * s + 4 * tau**2)
                exact_phi = max(s, 0.0)
                smooth_phi = (s + root) / 2
                slope = smooth_phi / root
            net_score[j, c] = s
            weight[j, c] = slope
            total[k, c] += exact_phi
            share[k, c] += smooth_phi
            linear_total[k, c] += slope * s

    # Add each kind's maximum over its corners, and turn the smoothed sums into the shares.
    for k in range(len(total)):
        exact_max = -math.inf
        smooth_max = -math.inf
        for c in range(corner_counts[k]):
            exact_max = max(exact_max, total[k, c])
            smooth_max = max(smooth_max, share[k, c])
        sum_of_exponentials = 0.0
        for c in range(corner_counts[k]):
            share[k, c] = np.exp((share[k, c] - smooth_max) / tau)
            sum_of_exponentials += share[k, c]
        for c in range(corner_counts[k]):
            share[k, c] /= sum_of_exponentials
            linear += share[k, c] * linear_total[k, c]
        exact += exact_max
        smooth = smooth + smooth_max + tau * np.log(sum_of_exponentials)
    return DualValue(trace, exact + m * ROUNDOFF * squared_terms, smooth, linear)


@kernel
def _derivatives(
    info: Information, limits: Limits, subproblem: Subproblem, point: Multipliers, tau: float
) -> tuple[Array, Array]:
    """The gradient in x of the smoothed D - 2 tr(TᵀΛ), and the lower half of nearly its Hessian.

    `evaluate_dual` must have filled in `point` at the same x and tau. A net score s has the
    derivative 2 X a in a, and -Aⱼ in μ. So a measurement adds φ′ ∇s to the gradient of a corner's
    total, and φ′ ∇²s + φ″ ∇s ∇sᵀ to its Hessian. In that last term, the mean of ∇s over the corners
    stands for each corner's own, which is the approximation. The smoothed maximum then adds the
    covariance of the corners' gradients under their shares, over tau.
    """
    Z = info.Z
    A = limits.A
    kind, state, X, corner_counts, target = subproblem
    x, a, net_score, weight, _, share = point
    ny, m = Z.shape
    nu = a.shape[1]
    kind_count, max_corners = share.shape
    # Element i * m + b of x is Λ[b, i], and the prices μ follow.
    first_price = nu * m
    size = len(x)
    gradient = zeros(size, 1)
    hessian = zeros(size, size)
    corner_gradients = zeros(kind_count * max_corners, size)

    # Differentiate ‖prior Λ‖² - 2 tr(TᵀΛ).
    P = gram(info.prior.T.copy())
    for i in range(nu):
        for b in range(m):
            gradient[i * m + b, 0] = -2 * target[b, i]
            for d in range(m):
                gradient[i * m + b, 0] += 2 * P[b, d] * x[i * m + d, 0]
                hessian[i * m + b, i * m + d] = 2 * P[b, d]

    # Differentiate the limits' terms.
    for r in range(len(A)):
        mu = x[first_price + r, 0]
        width = limits.upper[r] - limits.lower[r]
        root = np.sqrt(mu**2 + 4 * tau**2)
        gradient[first_price + r, 0] = limits.upper[r] - width * (root - mu) / (2 * root)
        hessian[first_price + r, first_price + r] = width * 2 * tau**2 / root**3

    # For each measurement, take three means over the corners, under their shares: Q of φ′ · 2 X,
    # `curvature` of φ″, and `curved_slope` of φ″ · 2 X a.
    Q = zeros(nu, nu)
    curved_slope = np.zeros(nu)
    for j in range(ny):
        if state[j] == OUT:
            continue
        k = kind[j]
        curvature = 0.0
        for i in range(nu):
            curved_slope[i] = 0.0
            for l in range(nu):
                Q[i, l] = 0.0
        for c in range(corner_counts[k]):
            if share[k, c] < MIN_CORNER_SHARE:
                continue
            corner = k * max_corners + c
            w = weight[j, c]
            corner_curvature = 0.0
            if state[j] == FREE:
                square = net_score[j, c] ** 2 + 4 * tau**2
                corner_curvature = share[k, c] * 2 * tau**2 / (square * np.sqrt(square))
            curvature += corner_curvature
            for i in range(nu):
                score_slope = 0.0
                for l in range(nu):
                    score_slope += 2 * X[k, c, i, l] * a[j, l]
                    Q[i, l] += 2 * share[k, c] * w * X[k, c, i, l]
                curved_slope[i] += corner_curvature * score_slope
                for b in range(m):
                    corner_gradients[corner, i * m + b] += w * score_slope * Z[j, b]
            for r in range(len(A)):
                corner_gradients[corner, first_price + r] -= w * A[r, j]

        # Add the measurement's Hessian in Λ, which is its Hessian in a, times zⱼ zⱼᵀ.
        for i in range(nu):
            for l in range(i + 1):
                from_curvature = 0.0
                if curvature != 0:
                    from_curvature = curved_slope[i] * curved_slope[l] / curvature
                hessian_in_a = Q[i, l] + from_curvature
                for b in range(m):
                    factor = hessian_in_a * Z[j, b]
                    for d in range(m):
                        hessian[i * m + b, l * m + d] += factor * Z[j, d]

        # The prices enter s linearly, so their rows of the Hessian come from φ″ alone.
        if curvature == 0:
            continue
        for r in range(len(A)):
            for i in range(nu):
                for b in range(m):
                    hessian[first_price + r, i * m + b] -= A[r, j] * curved_slope[i] * Z[j, b]
            for t in range(r + 1):
                hessian[first_price + r, first_price + t] += curvature * A[r, j] * A[t, j]

    # Each kind adds the mean of its corners' gradients, and their covariance over tau.
    for k in range(kind_count):
        first_corner = k * max_corners
        for p in range(size):
            mean = 0.0
            for c in range(corner_counts[k]):
                mean += share[k, c] * corner_gradients[first_corner + c, p]
            gradient[p, 0] += mean
            for c in range(corner_counts[k]):
                corner_gradients[first_corner + c, p] -= mean
        for c in range(corner_counts[k]):
            # A corner with the whole share is the mean itself, and so adds no covariance.
            if not MIN_CORNER_SHARE < share[k, c] < 1:
                continue
            for p in range(size):
                factor = share[k, c] / tau * corner_gradients[first_corner + c, p]
                for q in range(p + 1):
                    hessian[p, q] += factor * corner_gradients[first_corner + c, q]

    for p in range(size):
        ridge = LAMBDA_RIDGE if p < first_price else PRICE_RIDGE / tau
        hessian[p, p] += RELATIVE_RIDGE * hessian[p, p] + ridge
    return gradient, hessian


@kernel
def maximize_bound(
    info: Information, limits: Limits, subproblem: Subproblem, point: Multipliers, cutoff: float
) -> tuple[float, float]:
    """Improve the multipliers in `point`, and return their bound tr(TᵀΛ)² / D and that D.

    Newton's method minimizes the smoothed D - 2 tr(TᵀΛ), at a falling temperature. It stops as soon
    as it is clear whether the bound reaches the cutoff. The bound is true wherever it stops, as the
    exact D is evaluated there.
    """
    x = point.x
    tau = inner(subproblem.target, subproblem.target)
    value = evaluate_dual(info, limits, subproblem, point, tau)
    # This asks, without dividing by D, whether the bound lies between 0 and the cutoff.
    if 0 < value.trace**2 < cutoff * value.exact:
        # Set the temperature by the bound at the start. Go to the best multiple of Λ, and scale the
        # prices as the scores are scaled.
        bound = value.trace**2 / value.exact
        goal = min(cutoff, MAX_GOAL_OVER_BOUND * bound)
        tau = FIRST_TEMPERATURE_SHARE * (goal - bound) + BOUND_TOLERANCE * bound
        scale = value.trace / value.exact
        for p in range(len(x)):
            # Λ has as many elements as T, and comes first. A score is quadratic in Λ.
            x[p, 0] *= scale if p < subproblem.target.size else scale**2
        value = evaluate_dual(info, limits, subproblem, point, tau)

    for _ in range(MAX_NEWTON_STEPS):
        if value.trace**2 >= cutoff * value.exact:
            break
        gradient, hessian = _derivatives(info, limits, subproblem, point, tau)
        if not cholesky(hessian):
            break
        step = cholesky_solve(hessian, gradient)
        decrement = inner(gradient, step)
        bound = value.trace**2 / value.exact

        # Once a step promises less than the smoothing hides, either stop or lower the temperature.
        if decrement < value.exact - value.linear + BOUND_TOLERANCE * bound:
            # This estimates the most that the bound could reach with further steps.
            reachable = 2 * value.trace - value.linear + decrement
            goal = min(cutoff, MAX_GOAL_OVER_BOUND * bound)
            is_hopeless = reachable - bound < MIN_SHARE_OF_WAY * (goal - bound)
            if is_hopeless or tau < MIN_TEMPERATURE_OVER_BOUND * bound:
                break
            tau *= COOLING_FACTOR
            value = evaluate_dual(info, limits, subproblem, point, tau)
            # This step uses the new gradient with the Hessian that is already factored.
            gradient = _derivatives(info, limits, subproblem, point, tau)[0]
            step = cholesky_solve(hessian, gradient)
            decrement = inner(gradient, step)

        # Look along x - t · step. After a failure, go to the minimum of the parabola that fits.
        objective_before = value.smooth - 2 * value.trace
        start = x.copy()
        t = 1.0
        for _ in range(MAX_TRIAL_LENGTHS):
            for p in range(len(x)):
                x[p, 0] = start[p, 0] - t * step[p, 0]
            value = evaluate_dual(info, limits, subproblem, point, tau)
            rise = value.smooth - 2 * value.trace - objective_before
            if rise < -MIN_SHARE_OF_PROMISED_GAIN * t * decrement:
                break
            if rise < math.inf:
                t *= max(MIN_SHORTENING_FACTOR, 0.5 * t * decrement / (rise + t * decrement))
            else:
                t *= MIN_SHORTENING_FACTOR
        else:
            # No length gains, so go back to the start of the step, and end there.
            assign(x, start)
            value = evaluate_dual(info, limits, subproblem, point, tau)
            break

    D = value.exact
    if D < 0:  # Only limits that no subset meets can make D negative.
        return math.inf, D
    if 0 < D < math.inf:
        return value.trace**2 / D, D
    return 0.0, D
