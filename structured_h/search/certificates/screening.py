"""Try every way to complete a subset from its last kind of measurement, at a few dozen flops each.

A *completion* fills the places that are left with FREE measurements. Each gets a quick form of the
bounds in `nested`, and the few that pass get those bounds in full.

The information is kept in square-root form. With N = L Lᵀ, these are the columns L⁻¹zⱼ and the
matrix T = L⁻¹E, so that C = TᵀT. Adding a measurement shrinks them all along its own column
(Potter's update).

Some loops count in unsigned integers, which spares numba its check for negative indices.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, cholesky, gram, solve_lower, zeros
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, indices_in_state, is_within_limits
from ..shared.subset import gather_columns, gather_columns_with_prior
from .nested import (
    CANCELLATION_MARGIN,
    RIDGE,
    PooledInformation,
    Unions,
    list_unions,
    nested_bound,
    pool_information,
)

# Once more than this many completions pass the quick bounds, a split is the better way.
MAX_PASSING = 40


@kernel
def screen(
    setting: Setting,
    state: Array,
    pooled: PooledInformation,
    unions: Unions,
    places: int,
    cutoff: float,
) -> Array:
    """Count the *survivors*, which are the completions whose bounds are below the cutoff.

    All FREE measurements must be of one kind, which has `places` left. Entry c of the result is the
    number of survivors that hold the c-th FREE measurement, and the last entry counts them all.
    That one is infinite if there were too many to look into, and the others are then incomplete.

    The completions are visited depth first. stack[d] holds [L⁻¹Z, T] after the first d picks.
    """
    free = indices_in_state(state, FREE)
    count = len(free)
    last_kind = setting.layout.kind[free[0]]
    fixed_part = state.copy()
    for j in free:
        fixed_part[j] = OUT
    stack = _start_stack(setting, state, pooled, places)
    # The quick bounds leave out the loss of the held loops.
    goal = cutoff * (1 + CANCELLATION_MARGIN) - pooled.held.loss

    # The loops below allocate nothing, so their working space is made here.
    nu = len(pooled.C)
    products = zeros(nu + 1, count + nu)
    C = zeros(nu, nu)
    scratch = zeros(nu, nu)

    tally = np.zeros(count + 1)
    passing = 0
    picks = np.zeros(places, np.int64)  # These are positions in `free`, in rising order.
    depth = 0
    while depth >= 0:
        first = picks[depth]
        if first > count - places + depth:
            # Too few candidates are left for this place, so move on in the place before it.
            depth -= 1
            picks[depth] += 1
        elif depth < places - 1:
            # Row 0 of `products` serves as working space here.
            _add_measurement(stack[depth], first, stack[depth + 1], products[0])
            depth += 1
            picks[depth] = first + 1
        else:
            # Try all the candidates for the last place together.
            _fill_products(stack[depth], first, products)
            for c in range(first, count):
                if _is_ruled_out(products, c, C, scratch, unions, last_kind, goal, setting.worst):
                    continue
                picks[depth] = c
                passing += 1
                if passing > MAX_PASSING:
                    tally[count] = math.inf
                    return tally
                if _is_survivor(setting, fixed_part, free, picks, cutoff):
                    tally[count] += 1
                    for pick in picks:
                        tally[pick] += 1
            picks[depth] = count  # This marks the last place as having no candidate left.
    return tally


@kernel
def _start_stack(setting: Setting, state: Array, pooled: PooledInformation, places: int) -> Array:
    """Room for a matrix [L⁻¹Z, T] before each pick, where Z holds the FREE measurements.

    The first matrix is filled in. Its N = L Lᵀ holds the prior and the measurements that are IN.

    There are `places` picks to make.
    """
    info = setting.info
    free = indices_in_state(state, FREE)
    L = gram(gather_columns_with_prior(info, indices_in_state(state, IN)))
    for a in range(len(L)):
        L[a, a] += RIDGE
    cholesky(L)
    candidates = solve_lower(L, gather_columns(info, free))
    T = solve_lower(L, pooled.E)
    stack = np.zeros((places, len(L), len(free) + len(pooled.C)))
    for a in range(len(L)):
        for c in range(stack.shape[2]):
            stack[0, a, c] = candidates[a, c] if c < len(free) else T[a, c - len(free)]
    return stack


@kernel
def _add_measurement(before: Array, c: int, after: Array, along: Array) -> None:
    """Write [L⁻¹Z, T] with the measurement in column c added to N into `after`.

    Let z be column c of `before`, and s = 1 + ‖z‖². Each column x becomes x - z zᵀx / (s + √s),
    which is (I + z zᵀ)^(-1/2) x. Only the columns after c are written. `along` is working space.
    """
    m, width = before.shape
    s = 1.0
    for k in range(c + 1, width):
        along[k] = 0.0
    for a in range(m):
        s += before[a, c] ** 2
        for k in range(np.uint64(c + 1), np.uint64(width)):
            along[k] += before[a, c] * before[a, k]
    shrinkage = 1 / (s + np.sqrt(s))
    for a in range(m):
        step = shrinkage * before[a, c]
        for k in range(np.uint64(c + 1), np.uint64(width)):
            after[a, k] = before[a, k] - step * along[k]


@kernel
def _fill_products(matrix: Array, first: int, products: Array) -> None:
    """For each column x of `matrix` = [L⁻¹Z, T] from `first` on, write Tᵀx above 1 + ‖x‖².

    So the last nu columns of `products` hold C = TᵀT.
    """
    m, width = matrix.shape
    nu = len(products) - 1
    for k in range(np.uint64(first), np.uint64(width)):
        square = 1.0
        for a in range(m):
            square += matrix[a, k] ** 2
        products[nu, k] = square
        for i in range(nu):
            product = 0.0
            for a in range(m):
                product += matrix[a, width - nu + i] * matrix[a, k]
            products[i, k] = product


@kernel
def _is_ruled_out(
    products: Array,
    c: int,
    C: Array,
    D: Array,
    unions: Unions,
    last_kind: int,
    goal: float,
    worst: bool,
) -> bool:
    """Whether a bound reaches the goal once candidate c has filled the last place.

    The candidate is of the kind `last_kind`. `goal` is the cutoff less the loss of the held loops.

    `products` comes from `_fill_products`, and C and D are working space. The candidate's column x
    takes Tᵀx xᵀT / (1 + ‖x‖²) from C. A union A without the last kind keeps its C_A, so its bound
    needs only a test of definiteness, by Cholesky, and no eigenvalues:

        A confines one loop:     tr C + λ_min(C_A - C) > goal    if C_A - C - (goal - tr C) I ≻ 0
        A confines all but one:  tr C_A - λ_max(C_A - C) > goal  if C_A - C - (tr C_A - goal) I ≺ 0
    """
    nu = len(C)
    C_start = products.shape[1] - nu
    inverse_square = 1 / products[nu, c]
    trace_before = 0.0
    trace = 0.0
    for a in range(nu):
        trace_before += products[a, C_start + a]
        trace += products[a, C_start + a] - products[a, c] ** 2 * inverse_square
    # The new trace is a difference, so the goal is raised by what rounding may leave in it.
    goal += nu * ROUNDOFF * trace_before
    # The average loss is at least tr C. The worst-case loss is at least tr C / nu.
    if trace >= goal * (nu if worst else 1):
        return True

    # Form the lower halves of the new C, and of D = goal · I - C.
    for a in range(nu):
        for b in range(a + 1):
            C[a, b] = products[a, C_start + b] - products[a, c] * products[b, c] * inverse_square
            D[a, b] = (goal if a == b else 0.0) - C[a, b]
    if worst:
        return not cholesky(D)

    for u in range(len(unions.confined)):
        confined = unions.confined[u]
        # Only the docstring's two cases have a quick test, and only if C_A stays the same.
        if unions.has_kind[u, last_kind] or 1 < confined < nu - 1:
            continue
        union_trace = 0.0
        for a in range(nu):
            union_trace += unions.C[u, a, a]
        if confined == 1:
            sign = 1.0
            level = goal - trace
        else:
            sign = -1.0
            level = union_trace - goal
        for a in range(nu):
            for b in range(a + 1):
                D[a, b] = sign * (unions.C[u, a, b] - C[a, b] - (level if a == b else 0.0))
            D[a, a] -= nu * ROUNDOFF * union_trace
        if cholesky(D):
            return True
    return False


@kernel
def _is_survivor(
    setting: Setting, fixed_part: Array, free: np.ndarray, picks: np.ndarray, cutoff: float
) -> bool:
    """Whether a completion keeps the limits, and has all its nested bounds below the cutoff.

    The completion is the subset `fixed_part` with the measurements free[picks] added.
    """
    subset = fixed_part.copy()
    for pick in picks:
        subset[free[pick]] = IN
    if not is_within_limits(setting.limits, subset):
        return False
    pooled = pool_information(setting, subset)
    return nested_bound(pooled, list_unions(setting, pooled), setting.worst, cutoff) < cutoff
