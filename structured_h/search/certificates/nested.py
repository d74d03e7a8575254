"""Lower bounds from nested sets, on all the measurements that are not OUT.

The held loops are closed first, and here nu counts only the open ones. Let C be the least ½ M Mᵀ of
a full H, and C_A the same on a set A. If k of the open loops use only A, the average loss is at
least that of the held loops, plus tr C, plus the k smallest eigenvalues of C_A - C. The sets A that
are tried are unions of the loops' own sets. See "Nested sets" in docs/method/proofs.md.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, cholesky, eigen, gram, solve_lower, times, transpose, zeros
from ..compiled.jit import kernel
from ..shared.elimination import MIN_NEW_GAIN_SHARE, Held, close_held_loops, view_through_loops
from ..shared.job import Setting
from ..shared.limits import FREE, OUT

# This much information is added in every direction, so that a set that misses an input has a
# finite C. More information can only lower a bound.
RIDGE = 1e-10
# This share of a term is given away where a difference could be all rounding error.
CANCELLATION_MARGIN = 1e-7
# Up to this many open loops, every union of their sets is tried. With more, only each loop alone
# and all loops but one are.
MAX_LOOPS_FOR_ALL_UNIONS = 4


class PooledInformation(NamedTuple):
    """The information in the measurements that are not OUT, summed by kind.

    Some kinds together have C = Eᵀ N⁻¹ E, where N is `base` plus their `parts`. Of those matrices,
    only the lower triangles are filled in.
    """

    held: Held
    base: Array  # This is the information in the prior and the held measurements.
    parts: Array  # Element [kind] is Σ zⱼ zⱼᵀ over the kind's other measurements.
    sizes: np.ndarray  # Element [kind] is the number of measurements in that part.
    E: Array  # This has a column for each direction that the held loops do not see.
    C: Array  # This is C for all the kinds together.


class Unions(NamedTuple):
    """Unions of the open loops' sets. The first index of each array is the union."""

    has_kind: np.ndarray  # Element [union, kind] is 1 if the kind belongs to the union.
    confined: np.ndarray  # So many of the open loops use only the union's kinds.
    C: Array  # This is C for the union's kinds.


@kernel
def pool_information(setting: Setting, state: Array) -> PooledInformation:
    """Close the held loops, and sum zⱼ zⱼᵀ by kind over the measurements that are not OUT.

    For the worst case, no loop is closed.
    """
    info = setting.info
    layout = setting.layout
    held = close_held_loops(setting.plant, layout, state, not setting.worst)
    Z = info.Z
    m = Z.shape[1]
    kind_count = len(layout.rows)

    # The held measurements go into one further part, after those of the kinds.
    parts = np.zeros((kind_count + 1, m, m))
    sizes = np.zeros(kind_count + 1, np.int64)
    for j in range(len(state)):
        if state[j] == OUT:
            continue
        part = layout.kind[j]
        for sensor in held.sensors:
            if sensor == j:
                part = kind_count
        sizes[part] += 1
        for a in range(m):
            for b in range(a + 1):
                parts[part, a, b] += Z[j, a] * Z[j, b]

    # With the prior, that further part becomes the base.
    base = parts[kind_count]
    for a in range(m):
        base[a, a] += RIDGE
        for p in range(len(info.prior)):
            for b in range(a + 1):
                base[a, b] += info.prior[p, a] * info.prior[p, b]

    # These rows are V⊥, the input directions that the held loops do not see.
    open_directions = held.loops[len(held.sensors) :, : len(held.loops)].copy()
    E = times(info.E, transpose(open_directions))
    # `_covariance` does not read the field C, so E fills that place until C is known.
    draft = PooledInformation(held, base, parts[:kind_count], sizes[:kind_count], E, E)
    # The sizes serve as the marks, so every kind that has a measurement is included.
    C = _covariance(draft, draft.sizes)
    return PooledInformation(held, base, draft.parts, draft.sizes, E, C)


@kernel
def _covariance(pooled: PooledInformation, has_kind: np.ndarray) -> Array:
    """C = Eᵀ N⁻¹ E for the kinds where `has_kind` is not 0. RIDGE makes it a little too small."""
    N = pooled.base.copy()
    for kind in range(len(has_kind)):
        if has_kind[kind]:
            for a in range(len(N)):
                for b in range(a + 1):
                    N[a, b] += pooled.parts[kind, a, b]
    cholesky(N)
    return gram(transpose(solve_lower(N, pooled.E)))


@kernel
def full_H_bound(pooled: PooledInformation, worst: bool) -> float:
    """The least loss if the open loops may use every measurement, which bounds any pattern."""
    if worst:
        eigenvalues, _ = eigen(pooled.C)
        return eigenvalues[0]  # The largest comes first.
    return pooled.held.loss + _trace(pooled.C)


@kernel
def _trace(C: Array) -> float:
    total = 0.0
    for a in range(len(C)):
        total += C[a, a]
    return total


@kernel
def list_unions(setting: Setting, pooled: PooledInformation) -> Unions:
    """The distinct unions of the open loops' sets, each with its C, from the smallest.

    A union to which every open loop is confined says nothing, and is left out.
    """
    # Element [kind, i] says whether row i of H may use the measurements of that kind.
    may_use = setting.layout.rows
    nu = len(pooled.C)
    kind_count = len(pooled.sizes)
    open_rows = np.nonzero(1 - pooled.held.rows)[0]
    # The empty union and the union of all the loops are the two that are never tried.
    unions_to_try = 2**nu - 2 if nu <= MAX_LOOPS_FOR_ALL_UNIONS else 2 * nu
    has_kind = np.zeros((unions_to_try, kind_count), np.int64)
    confined = np.zeros(unions_to_try, np.int64)
    C = np.empty((unions_to_try, nu, nu))
    count = 0
    for union_index in range(unions_to_try):
        # Write the union into the next free place. Unless it is new, the next union overwrites it.
        for kind in range(kind_count):
            has_kind[count, kind] = 0
            for i in range(nu):
                is_used = may_use[kind, open_rows[i]] and pooled.sizes[kind] > 0
                if is_used and _is_loop_in_union(i, union_index, nu):
                    has_kind[count, kind] = 1

        confined[count] = 0
        for row in open_rows:
            kinds_outside = 0
            for kind in range(kind_count):
                if may_use[kind, row] and pooled.sizes[kind] > 0 and not has_kind[count, kind]:
                    kinds_outside += 1
            if kinds_outside == 0:
                confined[count] += 1

        # A union adds nothing if an earlier one within it confines as many loops.
        is_new = confined[count] < nu
        for u in range(count):
            if confined[u] == confined[count] and _is_within(has_kind[u], has_kind[count]):
                is_new = False
        if is_new:
            C_of_union = _covariance(pooled, has_kind[count])
            for a in range(nu):
                for b in range(nu):
                    C[count, a, b] = C_of_union[a, b]
            count += 1
    return Unions(has_kind[:count], confined[:count], C[:count])


@kernel
def _is_loop_in_union(i: int, union_index: int, nu: int) -> bool:
    """Whether the set of open loop i, out of nu, is part of the union with this index."""
    if nu <= MAX_LOOPS_FOR_ALL_UNIONS:
        # Bit i of union_index + 1 stands for loop i. Adding 1 skips the empty union.
        return (((union_index + 1) >> i) & 1) == 1
    if union_index < nu:
        return i == union_index  # First comes each loop alone.
    return i != union_index - nu  # Then come all loops but one.


@kernel
def _is_within(smaller: np.ndarray, larger: np.ndarray) -> bool:
    """Whether every kind that is marked 1 in `smaller` is so marked in `larger` too."""
    kinds_outside = 0
    for kind in range(len(smaller)):
        if smaller[kind] > larger[kind]:
            kinds_outside += 1
    return kinds_outside == 0


@kernel
def nested_bound(pooled: PooledInformation, unions: Unions, worst: bool, cutoff: float) -> float:
    """The best bound from one union or a chain of two, or the first that reaches the cutoff.

    Let a union A confine k loops. The worst-case loss is at least the k-th smallest eigenvalue of
    C_A. The average loss is at least that of a full H, plus the k smallest eigenvalues of C_A - C.

    If A confines all loops but one, a smaller union a within A gives a *chain*. Let C_A - C have
    the largest eigenvalues λ₁ ≥ λ₂, with the first eigenvector e. The bound then gains the smallest
    eigenvalues of C_a - C_A + (λ₁ - λ₂) e eᵀ, one for each loop that a confines.

    Every bound is lowered by its rounding error.
    """
    full_bound = full_H_bound(pooled, worst)
    best = full_bound
    nu = len(pooled.C)
    for u in range(len(unions.confined)):
        if best >= cutoff:
            break
        C_A = unions.C[u]
        k = unions.confined[u]
        if worst:
            values = eigen(C_A)[0]
            # The eigenvalues descend, so the k-th smallest has the index nu - k.
            best = max(best, values[nu - k] - nu * ROUNDOFF * _trace(C_A))
            continue
        values, vectors = eigen(_difference(C_A, pooled.C))
        union_bound = full_bound + _sum_of_smallest(values, k) - nu * ROUNDOFF * _trace(C_A)
        best = max(best, union_bound)
        if k < nu - 1:
            continue  # A chain needs a union that confines all loops but one.

        # The one direction that A leaves out must be orthogonal to those of each smaller union.
        for s in range(len(unions.confined)):
            may_help = best < cutoff and unions.confined[s] < k
            if may_help and _is_within(unions.has_kind[s], unions.has_kind[u]):
                C_a = unions.C[s]
                D = _difference(C_a, C_A)
                for a in range(nu):
                    for b in range(nu):
                        D[a, b] += (values[0] - values[1]) * vectors[0, a] * vectors[0, b]
                rise = _sum_of_smallest(eigen(D)[0], unions.confined[s])
                rounding = nu * ROUNDOFF * (_trace(C_a) + _trace(C_A))
                best = max(best, union_bound + rise - rounding)
    return best


@kernel
def _difference(A: Array, B: Array) -> Array:
    """A - B, for square matrices."""
    D = zeros(len(A), len(A))
    for a in range(len(A)):
        for b in range(len(A)):
            D[a, b] = A[a, b] - B[a, b]
    return D


@kernel
def _sum_of_smallest(values: Array, k: int) -> float:
    """The sum of the k smallest of `values`, which are in descending order."""
    total = 0.0
    for a in range(len(values) - k, len(values)):
        total += values[a]
    return total


@kernel
def drop_costly_to_hold(
    setting: Setting, pooled: PooledInformation, state: Array, sensors: np.ndarray, cutoff: float
) -> bool:
    """Put OUT those of the `sensors` that cost too much as the only measurement of a loop.

    Let a sensor have the gains g and the errors y, once the held loops are closed. If it is held
    too, the average loss along g is ½‖y‖² / ‖g‖², and across g it is at least that of C. So the
    bound of a full H rises by (½‖y‖² - gᵀC g) / ‖g‖². A sensor goes only if that takes the bound to
    the cutoff. `state` changes in place. Returns whether any sensor was put OUT.
    """
    plant = setting.plant
    held_count = len(pooled.held.sensors)
    full_bound = full_H_bound(pooled, False)  # False selects the average loss.
    # The first rows of `gains` are along the held loops, and the others are g.
    gains, errors = view_through_loops(plant, pooled.held.loops, held_count, sensors)
    has_dropped = False
    for c in range(len(sensors)):
        squared_errors = 0.0
        for a in range(len(errors)):
            squared_errors += errors[a, c] ** 2
        numerator = (squared_errors + plant.noise[sensors[c]] ** 2) / 2 * (1 - CANCELLATION_MARGIN)
        squared_whole_gain = 0.0
        for a in range(len(gains)):
            squared_whole_gain += gains[a, c] ** 2
        squared_g = 0.0
        for a in range(len(pooled.C)):
            squared_g += gains[held_count + a, c] ** 2
            for b in range(len(pooled.C)):
                numerator -= gains[held_count + a, c] * pooled.C[a, b] * gains[held_count + b, c]
        # A g far below the whole gain may be all rounding error, so the divisor has a floor.
        rise = numerator / (squared_g + MIN_NEW_GAIN_SHARE**2 * squared_whole_gain)
        if state[sensors[c]] == FREE and full_bound + rise >= cutoff:
            state[sensors[c]] = OUT
            has_dropped = True
    return has_dropped
