"""The best designs for the problems of `robust_cases`, by enumeration of every subset.

A full H has a closed form. For two loops the oracle descends from the best of a grid of
directions, and for whole numbers it tries every H.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import structured_h as sh

from .plants import Array
from .textbook import as_matrix

# The grid for two loops gives each row's gain these directions.
ANGLES = np.linspace(0, np.pi, 24, endpoint=False)

# The descent takes its gradient from finite differences with this step.
DIFFERENCE_STEP = 1e-7

# H Gy counts as singular if its determinant is below this, with its rows scaled to unit length.
MIN_DETERMINANT = 1e-9

# Singular values below this share of the largest are taken as 0.
RANK_TOLERANCE = 1e-13

# These keep a scaling and a logarithm finite.
TINY = 1e-300
HUGE = 1e300

Subset = tuple[int, ...]


class _Plant(NamedTuple):
    """G̃, and S = Y Yᵀ with the variance that errors in the gains add."""

    G: Array
    S: Array


class RobustOracle:
    """Works from the problem's plain keys, so that it shares no arithmetic with the product."""

    def __init__(self, problem: sh.Problem) -> None:
        self.problem = problem
        keys = problem.to_dict()
        points: list[dict[str, Any]] = [{}, *keys.get("operating_points", ())]
        self.plants = [_make_plant(keys | point) for point in points]

        # The points without a probability share what the others leave.
        stated = np.array([point.get("probability", np.nan) for point in points])
        equal_share = (1 - np.nansum(stated)) / np.isnan(stated).sum()
        self.probabilities = np.nan_to_num(stated, nan=equal_share)

        rules = {name: value for rule in keys.get("rules", ()) for name, value in rule.items()}
        self.largest_integer = rules.get("integers", 0)
        self.max_terms = rules.get("max_terms")
        self.solve_while_working = cache(self._solve_while_working)

    def losses(self, H: Array) -> Array:
        """The loss of each of a stack of H over all the points, with every sensor working."""
        is_worst_case = self.problem.objective == "worst"
        by_point = []
        for G, S in self.plants:
            row_sizes = np.linalg.norm(np.abs(H) @ np.abs(G), axis=2, keepdims=True) + TINY
            gain = H @ G / row_sizes
            is_invertible = np.abs(np.linalg.det(gain)) > MIN_DETERMINANT
            W = np.linalg.solve(gain[is_invertible], H[is_invertible] / row_sizes[is_invertible])
            values = np.linalg.eigvalsh(W @ S @ W.swapaxes(1, 2)) / 2
            losses = np.full(len(H), np.inf)
            losses[is_invertible] = values[:, -1] if is_worst_case else values.sum(axis=1)
            by_point.append(losses)
        return np.max(by_point, axis=0) if is_worst_case else self.probabilities @ by_point

    def solve(self, subset: Subset) -> float:
        """The loss of the best design that the oracle knows on a subset, after any failure."""
        if not self.problem.failures:
            return self.solve_while_working(subset)
        return max(map(self.solve_while_working, combinations(subset, len(subset) - 1)))

    def list_subsets(self, n: int | None) -> Iterator[Subset]:
        """The subsets of size n, or of any size, that the problem's `select` allows."""
        select = self.problem.select or {}
        nu, ny = self.problem.pattern.shape
        sizes = [n] if n else range(nu + (self.problem.failures or 0), ny + 1)
        for size in sizes:
            for subset in combinations(range(ny), size):
                if _is_selectable(subset, select):
                    yield subset

    def keeps_terms(self, H: Array, subset: Subset) -> Array:
        """For a stack of H, whether each keeps any `max_terms`, which leaves no sensor idle."""
        if self.max_terms is None:
            return np.ones(len(H), dtype=bool)
        has_few_terms = np.count_nonzero(H, axis=2).max(axis=1) <= self.max_terms
        return has_few_terms & (np.count_nonzero(H.any(axis=1), axis=1) == len(subset))

    def _solve_square(self, subset: Subset) -> float:
        """The loss on nu measurements, if the pattern lets each row have one of its own."""
        pattern = self.problem.pattern
        rows = range(len(subset))
        if not any(pattern[rows, order].all() for order in permutations(subset)):
            return math.inf
        return float(self.losses(np.eye(pattern.shape[1])[None, subset])[0])

    def _solve_while_working(self, subset: Subset) -> float:
        """The least loss found on a subset, all of whose sensors work."""
        allowed = self.problem.pattern & np.isin(range(self.problem.plant.ny), subset)
        if not allowed.any(axis=1).all():
            return math.inf
        if self.largest_integer:
            every_H = _pair_rows([self._list_whole_rows(row) for row in allowed])
            every_H = every_H[self.keeps_terms(every_H, subset)]
            return float(self.losses(every_H).min(initial=math.inf))
        if len(subset) == len(allowed):
            return self._solve_square(subset)
        if allowed[:, subset].all():
            optima = [_fit_rows(plant, allowed[0], np.eye(len(allowed))) for plant in self.plants]
            return float(self.losses(np.array(optima)).min())
        directions = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
        grid = _pair_rows([_fit_rows(self.plants[0], row, directions) for row in allowed])
        losses = self.losses(grid)
        if not losses.min() < np.inf:
            return math.inf
        return self._descend(grid[losses.argmin()], allowed)

    def _descend(self, start: Array, allowed: Array) -> float:
        """The loss at which a quasi-Newton descent on the `allowed` elements of H ends."""
        count = allowed.sum()
        # The first step is 0, for the value. Each further step is for one element of the gradient.
        steps = np.vstack([np.zeros(count), DIFFERENCE_STEP * np.eye(count)])

        def compute_log_loss(elements: Array) -> tuple[float, Array]:
            H = np.zeros((len(steps), *allowed.shape))
            H[:, allowed] = elements + steps
            values = np.log(self.losses(H).clip(TINY, HUGE))
            return values[0], (values[1:] - values[0]) / DIFFERENCE_STEP

        start = start / np.linalg.norm(start, axis=1, keepdims=True)
        end = minimize(compute_log_loss, start[allowed], jac=True, options={"maxiter": 25})
        return math.exp(end.fun)

    def _list_whole_rows(self, free: Array) -> Array:
        """Every row of whole numbers on the `free` elements, but only one of each pair ±row."""
        values = range(-self.largest_integer, self.largest_integer + 1)
        every_row = list(product(values, repeat=int(free.sum())))
        first_half = every_row[: len(every_row) // 2]
        rows = np.zeros((len(first_half), len(free)))
        rows[:, free] = first_half
        return rows


def _make_plant(keys: dict[str, Any]) -> _Plant:
    """One operating point. A uniform error of up to ρ adds ρ²/3 of the square of each term of F."""
    Gy, Gyd, Juu, Jud = (np.array(keys[name]) for name in ("Gy", "Gyd", "Juu", "Jud"))
    Wd = as_matrix(np.array(keys["Wd"]))
    Wn = as_matrix(np.array(keys["Wn"]))
    input_moves = np.linalg.solve(Juu, Jud) @ Wd
    Fd = Gyd @ Wd - Gy @ input_moves
    squared_terms = Gy**2 @ np.diag(input_moves @ input_moves.T) + Gyd**2 @ np.diag(Wd @ Wd.T)
    S = Fd @ Fd.T + Wn @ Wn.T + np.diag(keys.get("gain_error", 0) ** 2 / 3 * squared_terms)
    return _Plant(Gy @ np.linalg.inv(np.linalg.cholesky(Juu).T), S)


def _is_selectable(subset: Subset, select: Mapping[str, Any]) -> bool:
    """Whether a subset keeps one of the few rules that `robust_cases` puts under `select`."""
    names = {f"y{j + 1}" for j in subset}
    price = sum(select.get("prices", {}).get(name, 0) for name in names)
    count_among_first_three = sum(j < 3 for j in subset)
    return (
        names.issuperset(select.get("require", ()))
        and names.isdisjoint(select.get("exclude", ()))
        and price <= select.get("budget", 0)
        and ("counts" not in select or count_among_first_three in (1, 2))
    )


def _fit_rows(plant: _Plant, free: Array, directions: Array) -> Array:
    """For each direction v, the row of least variance whose gain is as near to v as can be.

    `free` marks the measurements that the rows may use, and `directions` has a v in each row.
    """
    G = plant.G[free]
    S = plant.S[np.ix_(free, free)]
    nu = G.shape[1]
    KKT = np.block([[S, G], [G.T, np.zeros((nu, nu))]])
    rows = np.zeros((len(directions), len(free)))
    # The lower left block of the inverse takes a wanted gain to the row's coefficients.
    rows[:, free] = directions @ np.linalg.pinv(KKT, RANK_TOLERANCE)[len(G) :, : len(G)]
    return rows


def _pair_rows(choices: list[Array]) -> Array:
    """A stack of every H that has a row from each of two lists."""
    first_rows, second_rows = choices
    pairs = np.stack(np.broadcast_arrays(first_rows[:, None], second_rows), axis=2)
    return pairs.reshape(-1, 2, first_rows.shape[1])
