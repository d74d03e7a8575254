"""Failures, gain errors, operating points and whole numbers, against enumeration.

The oracle is the closed form for a full H on every subset. For two loops it descends from the best
of a grid of directions, and for whole numbers it tries every H.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.optimize import minimize

import structured_h as sh

from .plants import Array

MARK = "robust: "
KINDS = ("failures", "two loops", "points", "integers", "gain error", "failures and integers")
CLOSE = 2e-6  # relative: losses and bounds that differ by less agree
GAP = 2e-4  # relative: how far a design may be above the oracle's
STEP = 1e-7  # of the finite differences
ANGLES = np.linspace(0, np.pi, 24, endpoint=False)
SINGULAR = 1e-9  # |det| of H Gy with rows of unit length
MAX_WORK = 60.0  # Each solve may take so much counted work, and has no time limit.

Subset = tuple[int, ...]


def case_of(seed: int) -> tuple[sh.Problem, int | None, int]:
    """A problem, its size, and how many subsets to rank."""
    rng, kind = np.random.default_rng([seed, 1]), kind_of(seed)
    nu = 2 if "integers" in kind or kind == "two loops" else int(rng.integers(1, 4))
    ny, nd = int(rng.integers(nu + 3, 7 if "integers" in kind else 9)), int(rng.integers(1, 4))
    keys: dict[str, Any] = _matrices(rng, ny, nu, nd)
    n: int | None = nu + int(rng.integers(0, 3))
    if kind == "two loops" or (kind in ("integers", "points") and nu == 2 and rng.random() < 0.4):
        keys["structure"] = [f"y1..y{ny // 2 + int(rng.integers(2))}", f"y{ny // 2 + 1}..y{ny}"]
    elif rng.random() < 0.3 and kind != "gain error":
        keys["objective"] = "worst"
    if "failures" in kind or kind == "two loops":
        keys["failures"], n = 1, min(nu + int(rng.integers(1, 4)), 4 if "integers" in kind else ny)
    if "integers" in kind:
        keys["rules"] = [{"integers": int(rng.integers(1, 3))}]
    if kind == "points":
        keys["operating_points"] = [_moved(rng, keys) for _ in range(rng.integers(1, 4))]
        keys["operating_points"][0] |= {"probability": 0.2} if rng.random() < 0.5 else {}
    if kind == "gain error" or ("objective" not in keys and rng.random() < 0.2):
        keys["gain_error"] = float(rng.uniform(0.01, 0.3))
    keys["select"] = _select(rng, ny)
    if "budget" in keys["select"] and kind in ("failures", "gain error") and rng.random() < 0.5:
        n = None
    return sh.Problem(name=f"seed {seed}", **keys), n, int(rng.choice([1, 1, 3]))


def kind_of(seed: int) -> str:
    return KINDS[np.random.default_rng([seed, 2]).integers(len(KINDS))]


def _matrices(rng: np.random.Generator, ny: int, nu: int, nd: int) -> dict[str, Array]:
    A, Wn = rng.normal(size=(nu, nu)), 10 ** rng.uniform(-1.5, 0, ny)
    Gy = rng.normal(size=(ny, nu))
    if (quirk := rng.integers(6)) == 0:
        Wn = np.diag(Wn) + 0.1 * rng.normal(size=(ny, ny))
    elif quirk == 1:
        Wn[rng.integers(ny)] = 0.0
    elif quirk == 2:
        Gy[0], Gy[1] = 0.0, 2 * Gy[2]
    others = {"Gyd": (ny, nd), "Jud": (nu, nd), "Wd": (nd, nd)}
    drawn = {key: rng.normal(size=shape) for key, shape in others.items()}
    return drawn | {
        "Wd": np.abs(drawn["Wd"]),
        "Gy": Gy,
        "Wn": Wn,
        "Juu": A @ A.T + 0.1 * np.eye(nu),
    }


def _moved(rng: np.random.Generator, keys: dict[str, Any]) -> dict[str, Any]:
    moved = {k: keys[k] * rng.normal(1, 0.2, keys[k].shape) for k in ("Gy", "Gyd")}
    return moved | {"Juu": keys["Juu"] * rng.uniform(0.5, 2)}


def _select(rng: np.random.Generator, ny: int) -> dict[str, Any]:
    prices = {f"y{j + 1}": float(rng.uniform(0.5, 1.5)) for j in range(ny)}
    choices: list[dict[str, Any]] = [
        *({}, {}, {"require": ["y2"]}, {"exclude": ["y3"]}),
        *({"counts": {"y1..y3": [1, 2]}}, {"prices": prices, "budget": float(rng.uniform(3, 5))}),
    ]
    return choices[rng.integers(len(choices))]


class Oracle:
    """Each plant is (G̃, Y Yᵀ), with the variance that errors in the gains add."""

    def __init__(self, problem: sh.Problem) -> None:
        self.problem, keys = problem, problem.to_dict()
        points: list[dict[str, Any]] = [{}, *keys.get("operating_points", ())]
        self.plants = [self._plant(keys | point) for point in points]
        given = np.array([point.get("probability", np.nan) for point in points])
        self.weights = np.nan_to_num(given, nan=(1 - np.nansum(given)) / np.isnan(given).sum())
        self.largest = keys["rules"][0]["integers"] if "rules" in keys else 0
        self.working = cache(self._working)

    def _plant(self, keys: dict[str, Any]) -> tuple[Array, Array]:
        Gy, Gyd, Juu, Jud = (np.array(keys[k]) for k in ("Gy", "Gyd", "Juu", "Jud"))
        Wd, Wn = (np.diag(W) if np.ndim(W := keys[k]) == 1 else np.array(W) for k in ("Wd", "Wn"))
        K = np.linalg.solve(Juu, Jud) @ Wd
        F, terms = Gyd @ Wd - Gy @ K, Gy**2 @ np.diag(K @ K.T) + Gyd**2 @ np.diag(Wd @ Wd.T)
        S = F @ F.T + Wn @ Wn.T + np.diag(keys.get("gain_error", 0) ** 2 / 3 * terms)
        return Gy @ np.linalg.inv(np.linalg.cholesky(Juu).T), S

    def losses(self, H: Array) -> Array:
        """Of a stack of H, with every sensor working."""
        each = []
        for G, S in self.plants:
            size = np.linalg.norm(np.abs(H) @ np.abs(G), axis=2, keepdims=True) + 1e-300
            fine = np.abs(np.linalg.det(K := H @ G / size)) > SINGULAR
            W = np.linalg.solve(K[fine], H[fine] / size[fine])
            values = np.linalg.eigvalsh(W @ S @ W.swapaxes(1, 2)) / 2
            each.append(np.full(len(H), np.inf))
            each[-1][fine] = values[:, -1] if self.problem.objective == "worst" else values.sum(1)
        return np.max(each, axis=0) if self.problem.objective == "worst" else self.weights @ each

    def value(self, subset: Subset) -> float:
        """The loss of the best design that the oracle knows on a subset."""
        if not self.problem.failures:
            return self.working(subset)
        return max(map(self.working, combinations(subset, len(subset) - 1)))

    def _working(self, subset: Subset) -> float:
        allowed = self.problem.pattern & np.isin(range(self.problem.plant.ny), subset)
        if not allowed.any(axis=1).all():
            return math.inf
        if self.largest:
            return float(self.losses(_pairs([self._whole_rows(row) for row in allowed])).min())
        if allowed[:, subset].all():
            fits = [self._rows(plant, allowed[0], np.eye(len(allowed))) for plant in self.plants]
            return float(self.losses(np.array(fits)).min())
        directions = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
        grid = _pairs([self._rows(self.plants[0], row, directions) for row in allowed])
        values = self.losses(grid)
        return self._descended(grid[values.argmin()], allowed) if values.min() < np.inf else np.inf

    def _descended(self, start: Array, allowed: Array) -> float:
        steps = np.vstack([np.zeros(allowed.sum()), STEP * np.eye(allowed.sum())])

        def log_loss(h: Array) -> tuple[float, Array]:
            H = np.zeros((len(steps), *allowed.shape))
            H[:, allowed] = h + steps
            values = np.log(self.losses(H).clip(1e-300, 1e300))
            return values[0], (values[1:] - values[0]) / STEP

        start = start / np.linalg.norm(start, axis=1, keepdims=True)
        return math.exp(minimize(log_loss, start[allowed], jac=True, options={"maxiter": 25}).fun)

    def _rows(self, plant: tuple[Array, Array], free: Array, directions: Array) -> Array:
        """For each direction v, the row of least variance whose gain is as near to v as can be."""
        G, S = plant[0][free], plant[1][np.ix_(free, free)]
        KKT = np.block([[S, G], [G.T, np.zeros((G.shape[1],) * 2)]])
        rows = np.zeros((len(directions), len(free)))
        rows[:, free] = directions @ np.linalg.pinv(KKT, 1e-13)[len(G) :, : len(G)]
        return rows

    def _whole_rows(self, free: Array) -> Array:
        own = list(product(range(-self.largest, self.largest + 1), repeat=int(free.sum())))
        rows = np.zeros((len(own) // 2, len(free)))
        rows[:, free] = own[: len(own) // 2]
        return rows

    def subsets(self, n: int | None) -> Iterator[Subset]:
        select, (nu, ny) = self.problem.select or {}, self.problem.pattern.shape
        for size in [n] if n else range(nu + (self.problem.failures or 0), ny + 1):
            for subset in combinations(range(ny), size):
                names = {f"y{j + 1}" for j in subset}
                price = sum(select.get("prices", {}).get(name, 0) for name in names)
                if (
                    names.issuperset(select.get("require", ()))
                    and names.isdisjoint(select.get("exclude", ()))
                    and price <= select.get("budget", 0)
                    and ("counts" not in select or sum(j < 3 for j in subset) in (1, 2))
                ):
                    yield subset


def _pairs(rows: list[Array]) -> Array:
    """Every H with a row from each of two lists."""
    return np.stack(np.broadcast_arrays(rows[0][:, None], rows[1]), axis=2).reshape(
        -1, 2, rows[0].shape[1]
    )


def faults(seed: int, tally: list[str]) -> list[str]:
    problem, n, top = case_of(seed)
    try:
        results = sh.sweep(problem, n, top=top, time_limit=None, work_limit=MAX_WORK)
    except Exception as error:
        return [f"{MARK}crash: {error!r}"]
    tally += [f"{MARK}{kind_of(seed)}, {results[0].status}"]
    return [MARK + fault for fault in audit(results, n, top)]


def audit(results: Any, n: int | None, top: int) -> Iterator[str]:
    problem, oracle = results[0].problem, Oracle(results[0].problem)
    values = {subset: oracle.value(subset) for subset in oracle.subsets(n)}
    provable = not problem.operating_points or n == problem.plant.nu
    for result in results:
        best = min(values.values(), default=math.inf)
        if result.H is None:
            if best < math.inf or result.status != "infeasible":
                yield f"{result.status} at rank {result.rank}, but the oracle has {best:.9g}"
            return
        subset = tuple(problem.catalog.index[name] for name in result.measurements)
        if values.pop(subset, None) is None:
            yield f"the subset {subset} breaks the selection, or comes twice"
        yield from _of_design(result, oracle, subset)
        if (result.lower_bound or 0) > best * (1 + CLOSE) + 1e-12:
            yield f"false bound: {result.lower_bound:.9g}, but the oracle has {best:.9g}"
        if provable and result.status != "optimal":
            yield f"no proof at rank {result.rank}: {result.status} {result.warnings}"
        if result.loss > best * (1 + GAP) + 1e-12:
            yield f"missed: the loss is {result.loss:.9g}, but the oracle has {best:.9g}"
    if len(results) < top and min(values.values(), default=math.inf) < math.inf:
        yield "the ranking ends too early"


def _of_design(result: sh.Result, oracle: Oracle, subset: Subset) -> Iterator[str]:
    problem, fallbacks = result.problem, result.fallbacks or {}
    allowed = problem.pattern & np.isin(range(problem.plant.ny), subset)
    if problem.failures and tuple(fallbacks) != result.measurements:
        yield "a fallback is missing"
    if any(f.H[:, problem.catalog.index[name]].any() for name, f in fallbacks.items()):
        yield "a fallback uses its failed sensor"
    every = np.array([result.H, *(fallback.H for fallback in fallbacks.values())])
    if every[:, ~allowed].any():
        yield "broken rule: the structure"
    if oracle.largest and ((every != every.round()).any() or np.abs(every).max() > oracle.largest):
        yield "broken rule: the whole numbers"
    true = oracle.losses(every).max()
    if not math.isclose(result.loss or 0.0, true, rel_tol=CLOSE, abs_tol=1e-12):
        yield f"wrong loss: {result.loss} is reported for {true:.9g}"
