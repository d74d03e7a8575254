"""One seed, one case: a plant, a pattern, some rules, the sizes and the options of a solve."""

from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.random import Generator

import structured_h as sh

from .plants import Array, draw_kind, draw_matrices
from .random_rules import ON_COEFFICIENTS, ON_SELECTION, ON_USE, RandomRules, name_measurements
from .textbook import as_matrix

# The kinds of pattern, the families of rules and the solvers, with the weights that draw them.
PATTERNS = {"full": 7, "disjoint": 3, "blocks": 2, "nested": 2, "overlapping": 2, "loops": 4}
RULE_FAMILIES = {"none": 13, "selection": 4, "use": 2, "coefficients": 1.3, "margins": 0.4}
SOLVERS = {"scip": 5, "highs": 5, "cvxpy:SCIP": 1, "cvxpy:GUROBI": 0.5, "cvxpy:CPLEX": 0.5}

RULES_BY_FAMILY = {"selection": ON_SELECTION, "use": ON_USE, "coefficients": ON_COEFFICIENTS}
SOLVER_MODULES = {"cvxpy:SCIP": "cvxpy", "cvxpy:GUROBI": "gurobipy", "cvxpy:CPLEX": "cplex"}
FORMULATIONS = (None, None, None, "paper", "big-m", "indicator", "perspective")
GAPS = (1e-4, 1e-4, 1e-4, 1e-2)

# These shares of the problems with a full and with a structured H go to a MIQP method.
MIQP_SHARE_IF_FULL = 0.18
MIQP_SHARE_IF_STRUCTURED = 0.03

# Each size may take so much counted work. No clock limits it, so a seed always ends the same way.
MAX_SEARCH_WORK = 0.06
MAX_SOLVER_WORK = 0.1
# The exception is a solver behind cvxpy, which only a time limit can stop. Few ever reach this one.
MAX_CVXPY_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class Case:
    """A solve to check. Without `sizes` the size is free. `kinds` label it for the summary."""

    seed: int
    problem: sh.Problem
    rules: RandomRules
    sizes: list[int] | None
    options: dict[str, Any]
    kinds: list[str]

    def format_command(self, path: object) -> str:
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


def draw_case(seed: int) -> Case:
    """The case of a seed. A problem that the product refuses is drawn again."""
    rng = np.random.default_rng(seed)
    while True:
        # For instance, a sensor may be both required and excluded.
        with suppress(sh.InputError):
            return _draw_once(seed, rng)


def _draw_once(seed: int, rng: Generator) -> Case:
    """Draw a pattern, a plant, its rules, the sizes and the options, in that order."""
    shape = draw_kind(rng, PATTERNS)
    family = draw_kind(rng, RULE_FAMILIES)
    pattern = _draw_pattern(rng, shape, small=family not in ("none", "selection"))
    nu, ny = pattern.shape
    matrices, kinds = draw_matrices(rng, ny, nu)
    structure = None
    if not pattern.all():
        structure = [name_measurements(np.flatnonzero(row)) for row in pattern]

    rules = RandomRules(pattern)
    rule_kinds = _draw_rule_kinds(rng, family)
    for kind in rule_kinds:
        rules.add(rng, kind)
    if family == "margins":
        matrices = _add_margins(rng, matrices)
        rule_kinds.append(family)

    sizes = _draw_sizes(rng, nu, ny)
    if not sizes:
        # Only a problem with some limit has a free size.
        rules.select["counts"] = {"all": [nu, ny], **rules.select.get("counts", {})}
    objective = "worst" if rng.random() < 0.3 else "average"
    keys: dict[str, Any] = {**matrices, "select": rules.select, "rules": rules.rules}
    problem = sh.Problem(name=f"seed {seed}", structure=structure, objective=objective, **keys)
    options = _draw_options(rng, problem, rules.leave_H_full)

    kinds += [f"pattern: {shape}", f"objective: {objective}"]
    kinds += [f"rule: {kind}" for kind in rule_kinds]
    kinds += _label_solve(options, sizes, nu)
    return Case(seed, problem, rules, sizes, options, kinds)


def _draw_rule_kinds(rng: Generator, family: str) -> list[str]:
    """A kind of rule from a family that has them, and sometimes a second kind from any family."""
    kinds = []
    if family in RULES_BY_FAMILY:
        kinds.append(str(rng.choice(RULES_BY_FAMILY[family])))
    if family != "none" and rng.random() < 0.25:
        every_kind = (*ON_SELECTION, *ON_USE, *ON_COEFFICIENTS)
        kinds.append(str(rng.choice([kind for kind in every_kind if kind not in kinds])))
    return kinds


def _label_solve(options: dict[str, Any], sizes: list[int] | None, nu: int) -> list[str]:
    """Labels for the summary, which say how a case is solved."""
    labels = [f"{key}: {options[key]}" for key in ("method", "solver") if key in options]
    if options["top"] > 1:
        labels.append("ranking")
    if not sizes:
        return [*labels, "free size"]
    if nu in sizes:
        labels.append("n = nu")
    if len(sizes) > 1:
        labels.append("sweep")
    return labels


def _draw_pattern(rng: Generator, shape: str, small: bool) -> Array:
    """A zero pattern of one of the `PATTERNS`.

    With `small`, it has few enough elements to enumerate the zero patterns within it.
    """
    if shape == "loops":
        nu = 3 if small else int(rng.integers(3, 7))
        most_measurements = 7 if small else 13
        ny = int(rng.integers(2 * nu, most_measurements + 1))
        owner = np.sort(np.arange(ny) % nu)
        return owner == np.arange(nu)[:, None]

    nu = int(rng.choice([2, 2, 2, 3] if small else [2, 2, 3, 3, 4]))
    if shape == "full" and rng.random() < 0.2:
        nu -= 1
    ny = int(rng.integers(nu + 1, 7 if small else 10))
    rows = np.arange(nu)[:, None]
    # Each measurement has a row as its owner, and each row owns at least one.
    owner = rng.permutation(np.append(np.arange(nu), rng.integers(nu, size=ny - nu)))
    patterns = {
        "full": np.ones((nu, ny), dtype=bool),
        "disjoint": owner == rows,
        "blocks": (owner + 1) // 2 == (rows + 1) // 2,
        "nested": owner >= np.minimum(rows, rng.integers(1, max(nu, 2))),
        "overlapping": (owner == rows) | (rng.random((nu, ny)) < 0.35),
    }
    return patterns[shape]


def _draw_sizes(rng: Generator, nu: int, ny: int) -> list[int] | None:
    """Usually one size near nu, sometimes up to three in a row, and None for a free size."""
    if rng.random() < 0.08 and ny < 10:
        return None
    any_excess = int(rng.integers(ny - nu + 1))
    first = min(ny, nu + int(rng.choice([0, 0, 1, 1, 2, any_excess])))
    last = min(ny, first + 2) if rng.random() < 0.1 else first
    return list(range(first, last + 1))


def _add_margins(rng: Generator, keys: dict[str, Array]) -> dict[str, Array]:
    """The keys with outputs that are mixtures of sensors, and margins near those outputs' moves."""
    if "F" in keys:
        # Margins need Gyd, which is F if Jud is 0.
        keys["Gyd"] = keys.pop("F")
        keys["Jud"] = np.zeros((len(keys["Juu"]), keys["Gyd"].shape[1]))
    Gy = keys["Gy"]
    Gyd = keys["Gyd"]
    moves = np.hstack([Gyd @ as_matrix(keys["Wd"]), as_matrix(keys["Wn"])])
    largest_moves = np.where(moves.any(axis=1), np.abs(moves).sum(axis=1), 1.0)
    mixtures = rng.normal(size=(rng.integers(1, 3), len(Gy))) / largest_moves
    margins = rng.uniform(0.5, 4, len(mixtures))
    return keys | {"Gz": mixtures @ Gy, "Gzd": mixtures @ Gyd, "margins": margins}


def _draw_options(rng: Generator, problem: sh.Problem, is_full: bool) -> dict[str, Any]:
    """The options of a solve: usually the default method, and sometimes a MIQP on some solver.

    `is_full` says that the rules leave H full, so that the method miqp applies.
    """
    options: dict[str, Any] = {
        "top": int(rng.choice([1, 1, 1, 2, 3, 5])),
        "gap": float(rng.choice(GAPS)),
        "method": "exact",
    }
    work_limit = MAX_SEARCH_WORK
    miqp_share = MIQP_SHARE_IF_FULL if is_full else MIQP_SHARE_IF_STRUCTURED
    if problem.objective == "average" and rng.random() < miqp_share:
        structured_methods = ["match", "inequality", "decouple"]
        if problem.margins is not None:
            structured_methods = ["decouple"]
        structured_method = str(rng.choice(structured_methods))
        solver = draw_kind(rng, SOLVERS)
        options |= {
            "method": "miqp" if is_full else structured_method,
            "solver": solver if _is_installed(solver) else "scip",
            "formulation": FORMULATIONS[rng.integers(len(FORMULATIONS))],
            "polish": bool(rng.random() < 0.3),
            "top": min(options["top"], 3),
        }
        work_limit = MAX_SOLVER_WORK
    time_limit = MAX_CVXPY_SECONDS if options.get("solver") in SOLVER_MODULES else None
    return options | {"time_limit": time_limit, "work_limit": work_limit}


def _is_installed(solver: str) -> bool:
    if solver not in SOLVER_MODULES:
        return True
    return bool(find_spec("cvxpy") and find_spec(SOLVER_MODULES[solver]))
