"""From rough guesses of the states to a steady state, or at least to a point with finite slopes.

This is the first step of a model's optimization, before IPOPT.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..steady.matrices import row_norms, to_dense
from ..steady.newton import find_root
from ..steady.point import Point

# The explicit equations are swept this often. Each sweep reaches one level further down a chain.
MAX_SWEEPS = 8

# To leave a point such as sqrt(0), variables are moved by these shares of their sizes.
NUDGE_SHARES = (0.01, 0.1, 0.5)

# Up to this many variables are nudged one at a time, if it does not help to nudge them together.
MAX_SINGLE_NUDGES = 12


class ExplicitEquation(NamedTuple):
    """An equation whose residual is sign · (a state − an expression without that state).

    `row` is its index in f, and `state` is the state's index in z.
    """

    row: int
    state: int
    sign: int


def find_steady_start(guess: Point, explicit: Sequence[ExplicitEquation]) -> tuple[Point, Point]:
    """Two starts for the optimizer: the guess, mended if need be, and the steady state near it.

    The steady state has the mended guess's inputs. If none is found, the first start is repeated.

    To mend a guess is to work out states from their `explicit` equations, or to nudge z off a
    singularity.
    """
    first_defined = None
    for start in _propose_starts(guess, explicit):
        if find_undefined_rows(start):
            continue
        if first_defined is None:
            first_defined = start
        steady_state = _solve_for_states(start)
        if steady_state is not None and not find_undefined_rows(steady_state):
            return start, steady_state
    if first_defined is None:
        return guess, guess
    return first_defined, first_defined


def find_undefined_rows(point: Point) -> list[int]:
    """The rows of (cost, f, g) that have no finite value; or else, those with no finite slope."""
    is_finite = np.isfinite(_stack_cost_f_g(point))
    if is_finite.all():
        # A sum or a norm is finite only if all the slopes in it are.
        with np.errstate(all="ignore"):
            rows = point.rows
            is_finite = np.isfinite(
                np.hstack([rows.cost.sum(), row_norms(rows.f), row_norms(rows.g)])
            )
    return np.flatnonzero(~is_finite).tolist()


def _stack_cost_f_g(point: Point) -> Array:
    return np.hstack([point.outputs.cost, point.outputs.f, point.outputs.g])


def _propose_starts(guess: Point, explicit: Sequence[ExplicitEquation]) -> Iterator[Point]:
    """Ever more mended versions of the guess, beginning with the guess itself."""
    # Each sweep works out the states that have explicit equations, from the last point.
    point = guess
    # A round yields before it sweeps, so the last sweep's point needs one round more.
    for _ in range(MAX_SWEEPS + 1):
        yield point
        z = point.z.copy()
        for equation in explicit:
            residual = point.outputs.f[equation.row]
            if np.isfinite(residual):
                z[equation.state] -= equation.sign * residual
        if np.array_equal(z, point.z):
            break
        point = point.moved(z)

    yield _nudge_off_singularities(guess)
    # If no sweep moved the guess, the same nudge need not be tried twice.
    if point is not guess:
        yield _nudge_off_singularities(point)


def _nudge_off_singularities(point: Point) -> Point:
    """Move z off points such as sqrt(0), for as long as each nudge leaves fewer faults.

    A row is the cost, an equation or a constraint. It is undefined if its value or one of its
    slopes is not finite. The point that is returned may still have undefined rows.
    """
    while rows := find_undefined_rows(point):
        better = _find_better_nudge(point, rows)
        if better is None:
            break
        point = better
    return point


def _find_better_nudge(point: Point, undefined_rows: list[int]) -> Point | None:
    """The first nudged point that has fewer faults, or None. Small nudges are tried first.

    `undefined_rows` are indices into (cost, f, g). `_count_faults` says what a fault is.
    """
    # The suspects are the variables with undefined slopes in those rows, or else with any slopes.
    slopes = to_dense(point.model.first(point.w, len(point.z))[undefined_rows])
    is_suspect = ~np.isfinite(slopes).all(axis=0)
    if not is_suspect.any():
        is_suspect = slopes.any(axis=0)
    # The suspects are reversed so that the states come before the inputs.
    suspects = np.flatnonzero(is_suspect)[::-1].tolist()
    groups = [suspects] + [[i] for i in suspects[:MAX_SINGLE_NUDGES]]

    faults = _count_faults(point)
    for share in NUDGE_SHARES:
        for variables in groups:
            for sign in (1, -1):
                nudged = _nudge(point, variables, sign * share)
                if _count_faults(nudged) < faults:
                    return nudged
    return None


def _nudge(point: Point, variables: list[int], share: float) -> Point:
    """The point with these variables moved by a share of their sizes."""
    z = point.z.copy()
    z[variables] += share * point.units().z[variables]
    return point.moved(z)


def _count_faults(point: Point) -> tuple[int, int]:
    """How many of (cost, f, g) have no finite value, and how many rows are undefined.

    The two counts differ only if all values are finite, when the second counts the rows with
    undefined slopes. Pairs are compared in order, so values are mended before slopes.
    """
    undefined_values = int((~np.isfinite(_stack_cost_f_g(point))).sum())
    return undefined_values, len(find_undefined_rows(point))


def _solve_for_states(start: Point) -> Point | None:
    """The steady state with the start's inputs, by Newton's method; None if that fails."""
    nu = len(start.model.inputs)
    # A model without states has nothing to solve.
    if len(start.z) == nu:
        return start

    def with_states(x: Array) -> Point:
        return start.moved(np.concatenate([start.z[:nu], x]))

    x = find_root(
        lambda x: with_states(x).outputs.f,
        # z = (u, x), so the columns from nu on are the slopes in the states.
        lambda x: with_states(x).rows.f[:, nu:],
        start.z[nu:],
        start.scale[nu:],
        start.model.tolerance,
    )
    return None if x is None else with_states(x)
