"""One seed, one case: a plant, a pattern, some rules, the sizes and the options of a solve."""

from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.random import Generator

import structured_h as sh

from .plants import Array, matrices, pick
from .wishes import ON_COEFFICIENTS, ON_SELECTION, ON_USE, Wishes, names

PATTERNS = {"full": 7, "disjoint": 3, "blocks": 2, "nested": 2, "overlapping": 2, "loops": 4}
RULES = {"none": 13, "selection": 4, "use": 2, "coefficients": 1.3, "margins": 0.4}
SOLVERS = {"scip": 5, "highs": 5, "cvxpy:SCIP": 1, "cvxpy:GUROBI": 0.5, "cvxpy:CPLEX": 0.5}
MODULES = {"cvxpy:SCIP": "cvxpy", "cvxpy:GUROBI": "gurobipy", "cvxpy:CPLEX": "cplex"}
FORMULATIONS = (None, None, None, "paper", "big-m", "indicator", "perspective")
ON_A_SOLVER = {True: 0.18, False: 0.03}  # the share of full and of structured problems

# Each size may take so much counted work. No clock limits it, so a seed always ends the same way.
MAX_SEARCH_WORK = 0.06
MAX_SOLVER_WORK = 0.1


@dataclass(frozen=True, eq=False)
class Case:
    """Without `sizes`, the size is free."""

    seed: int
    problem: sh.Problem
    wishes: Wishes
    sizes: list[int] | None
    options: dict[str, Any]
    kinds: list[str]

    def command(self, path: object) -> str:
        """The nearest solve from a terminal, where seconds must stand in for counted work."""
        options = dict(self.options)
        options["time_limit"] = options.pop("work_limit")
        words = [f"structured-h solve {path}"]
        if self.sizes:
            words.append(f"--n {self.sizes[0]}..{self.sizes[-1]}")
        for name, value in options.items():
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                words.append(flag)
            elif value:
                words.append(f"{flag} {value}")
        return " ".join(words)


def case_of(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    while True:
        with suppress(sh.InputError):  # such as a sensor that is both required and excluded
            return _drawn(seed, rng)


def _drawn(seed: int, rng: Generator) -> Case:
    shape, family = pick(rng, PATTERNS), pick(rng, RULES)
    pattern = _pattern(rng, shape, small=family not in ("none", "selection"))
    nu, ny = pattern.shape
    keys, kinds = matrices(rng, ny, nu)
    structure = None if pattern.all() else [names(np.flatnonzero(row)) for row in pattern]
    wishes = Wishes(pattern)
    own = {"selection": ON_SELECTION, "use": ON_USE, "coefficients": ON_COEFFICIENTS}
    rules = [str(rng.choice(own[family]))] if family in own else []
    if family != "none" and rng.random() < 0.25:
        rules.append(
            str(rng.choice([k for group in own.values() for k in group if k not in rules]))
        )
    for rule in rules:
        wishes.add(rng, rule)
    if family == "margins":
        keys, rules = _with_margins(rng, keys), [*rules, family]
    sizes = _sizes(rng, nu, ny)
    if not sizes:
        wishes.select["counts"] = {"all": [nu, ny], **wishes.select.get("counts", {})}
    objective = "worst" if rng.random() < 0.3 else "average"
    given: dict[str, Any] = {**keys, "select": wishes.select, "rules": wishes.rules}
    problem = sh.Problem(name=f"seed {seed}", structure=structure, objective=objective, **given)
    options = _options(rng, problem, wishes.leave_H_full)
    kinds += [f"pattern: {shape}", f"objective: {objective}", *(f"rule: {rule}" for rule in rules)]
    kinds += [f"{key}: {options[key]}" for key in ("method", "solver") if key in options]
    kinds += ["ranking"] * (options["top"] > 1) + ["n = nu"] * (nu in (sizes or ()))
    kinds += ["free size"] if not sizes else ["sweep"] * (len(sizes) > 1)
    return Case(seed, problem, wishes, sizes, options, kinds)


def _pattern(rng: Generator, shape: str, small: bool) -> Array:
    """With `small`, few enough elements to enumerate the zero patterns within it."""
    if shape == "loops":
        nu = 3 if small else int(rng.integers(3, 7))
        owner = np.sort(np.arange(rng.integers(2 * nu, (7 if small else 13) + 1)) % nu)
        return owner == np.arange(nu)[:, None]
    nu = int(rng.choice([2, 2, 2, 3] if small else [2, 2, 3, 3, 4]))
    nu -= shape == "full" and rng.random() < 0.2
    ny = int(rng.integers(nu + 1, 7 if small else 10))
    rows = np.arange(nu)[:, None]
    owner = rng.permutation(np.append(np.arange(nu), rng.integers(nu, size=ny - nu)))
    return {
        "full": np.ones((nu, ny), dtype=bool),
        "disjoint": owner == rows,
        "blocks": (owner + 1) // 2 == (rows + 1) // 2,
        "nested": owner >= np.minimum(rows, rng.integers(1, max(nu, 2))),
        "overlapping": (owner == rows) | (rng.random((nu, ny)) < 0.35),
    }[shape]


def _sizes(rng: Generator, nu: int, ny: int) -> list[int] | None:
    if rng.random() < 0.08 and ny < 10:
        return None
    first = min(ny, nu + int(rng.choice([0, 0, 1, 1, 2, int(rng.integers(ny - nu + 1))])))
    return list(range(first, min(ny, first + 2 * (rng.random() < 0.1)) + 1))


def _with_margins(rng: Generator, keys: dict[str, Array]) -> dict[str, Array]:
    """Outputs that are mixtures of sensors, with margins near their moves under a random H."""
    if "F" in keys:
        keys["Gyd"] = keys.pop("F")
        keys["Jud"] = np.zeros((len(keys["Juu"]), keys["Gyd"].shape[1]))
    Gy, Gyd = keys["Gy"], keys["Gyd"]
    Wd, Wn = (np.diag(W) if W.ndim == 1 else W for W in (keys["Wd"], keys["Wn"]))
    moved = np.hstack([Gyd @ Wd, Wn])
    unit = np.abs(moved).sum(axis=1) + (~moved.any(axis=1))
    mix = rng.normal(size=(rng.integers(1, 3), len(Gy))) / unit
    return keys | {"Gz": mix @ Gy, "Gzd": mix @ Gyd, "margins": rng.uniform(0.5, 4, len(mix))}


def _options(rng: Generator, problem: sh.Problem, full: bool) -> dict[str, Any]:
    options: dict[str, Any] = {
        "top": int(rng.choice([1, 1, 1, 2, 3, 5])),
        "gap": float(rng.choice([1e-4, 1e-4, 1e-4, 1e-2])),
        "method": "exact",
    }
    if problem.objective == "average" and rng.random() < ON_A_SOLVER[full]:
        bounds = (
            ["decouple"] if problem.margins is not None else ["match", "inequality", "decouple"]
        )
        method, solver = str(rng.choice(bounds)), pick(rng, SOLVERS)
        installed = solver not in MODULES or (find_spec("cvxpy") and find_spec(MODULES[solver]))
        options |= {
            "method": "miqp" if full else method,
            "solver": solver if installed else "scip",
            "formulation": FORMULATIONS[rng.integers(len(FORMULATIONS))],
            "polish": bool(rng.random() < 0.3),
            "top": min(options["top"], 3),
        }
    work_limit = MAX_SOLVER_WORK if "solver" in options else MAX_SEARCH_WORK
    return options | {"time_limit": None, "work_limit": work_limit}
