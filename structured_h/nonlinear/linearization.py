"""From an optimum to the local problem, in the inputs that the active constraints leave free."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..adapting import adapted, variants
from ..core.arrays import Array
from ..core.errors import InputError, listing, suggestion
from ..core.names import mapping, unique
from ..core.problem import Problem
from ..display.terminal import printable
from ..files.document import dump
from ..files.text import PathLike
from .models.errors import ModelError
from .models.model_file import load_model
from .models.newton import cleaned, refined
from .models.optimum import Optimum, RoughOptimum
from .models.point import check_model
from .models.process import Process
from .models.runs import Runs, counting
from .surroundings import held_constraints, linear_plant

WELL_POSED = 1e-3  # relative to the best choice: an earlier input stays free unless it is this weak
INEXACT = 0.01  # a relative error in the losses that is worth a warning
FLAT = 1e-13  # least eigenvalue of Juu, relative to the terms that make it up
UNCONFIRMED = "The optimum is only approximate: the simulator is too noisy, or fails too often."


@dataclass(frozen=True, eq=False)
class Linearization:
    """The local problem at an optimum.

    For a simulator, `errors` estimates the error of each element of each matrix, and `runs` counts
    the runs and their failures.
    """

    optimum: Optimum
    problem: Problem
    warnings: tuple[str, ...] = ()
    errors: dict[str, Array] = field(default_factory=dict, repr=False)
    runs: Runs = field(default_factory=Runs, repr=False)

    def file_text(self) -> str:
        """The problem as YAML, below comments on the optimum."""
        optimum = self.optimum
        lines = [f"The local problem at the optimum, where the cost is {optimum.cost:.9g}."]
        for name, i in zip(optimum.active, optimum.held, strict=True):
            lines.append(f"Held: {name}, with the multiplier {optimum.multipliers[i]:.6g}")
        return "".join(f"# {printable(line)}\n" for line in lines) + dump(self.problem.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `linearize`."""
        optimum = self.optimum
        prices = optimum.multipliers[list(optimum.held)].tolist()
        return {
            "optimum": optimum.values,
            "cost": optimum.cost,
            "active": list(optimum.active),
            "multipliers": dict(zip(optimum.active, prices, strict=True)),
            "warnings": list(self.warnings),
            **self.problem.to_dict(),
        }


def linearize(
    model: Process, free: Sequence[str] | None = None, at: Optimum | None = None, *, n: Any = None
) -> Linearization:
    """Optimize, hold the active constraints, and differentiate in the inputs that remain.

    `free` names those inputs; the loss does not depend on them. `at` replaces the nominal optimum.
    If the structure has more entries than inputs remain, those that are best at size `n` are kept.
    """
    check_model(model)
    with model.locating(), counting() as runs:
        if not model.disturbances:
            raise InputError("disturbances is empty: name what moves the optimum, with its size")
        optimum = at or model.optimum
        names = free_inputs(optimum, model.free if free is None else free)
        matrices = derivatives(optimum, names)
        errors = _errors(optimum, names, matrices)
        keys = matrices | surroundings(model, optimum, names)
        taken = [entry.takes for entry in keys["held"]]
        keys["dynamics"], lacking = _dynamics(model, optimum, [*names, *taken])
        problem = _fitted(model, optimum, keys, n)
    rough = [UNCONFIRMED] if isinstance(optimum, RoughOptimum) else []
    notes = (*_weakly_active(optimum), *rough, *_inexact(problem, errors), *runs.warnings())
    notes += (*_padding(model, optimum, problem), *lacking)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Linearization(optimum, problem, notes, errors, runs)


def surroundings(model: Process, optimum: Optimum, free: Sequence[str]) -> dict[str, Any]:
    """The keys of the problem at an optimum that say where it lies, and what is held there."""
    return {
        "inputs": tuple(free),
        "nominal": dict(zip(model.measurement_names, optimum.y.tolist(), strict=True)),
        "held": held_constraints(model, optimum, free),
        "optimum": optimum.values,
        "cost": optimum.cost,
        "units": model.units,
    }


def free_inputs(optimum: Optimum, wanted: Sequence[str] | None = None) -> tuple[str, ...]:
    """The inputs to keep while the others hold the constraints: those wanted, or the first."""
    inputs = list(optimum.model.inputs)
    count = len(inputs) - len(optimum.held)
    if count == 0:
        raise ModelError(
            f"no freedom is left: the active constraints ({listing(optimum.active)}) use up every "
            "input. Holding them is optimal, and there is no H to choose",
            ("constraints",),
        )
    moves = optimum.moves

    def reach(names: Sequence[str]) -> float:
        """How independently these inputs can move while everything is held."""
        return np.linalg.svd(moves[[inputs.index(n) for n in names]], compute_uv=False)[-1]

    chosen: list[str] = []
    while len(chosen) < count:
        reaches = {name: reach([*chosen, name]) for name in inputs if name not in chosen}
        chosen.append(
            next(n for n, r in reaches.items() if r >= WELL_POSED * max(reaches.values()))
        )
    if reach(chosen) < optimum.model.tolerance:
        raise ModelError("the equations do not fix the states for given inputs", ("equations",))
    if wanted is None:
        return tuple(name for name in inputs if name in chosen)
    names = unique(wanted, ("free",))
    for name in (name for name in names if name not in inputs):
        raise InputError(f"free: no input is named {name!r}; {suggestion(name, inputs)}", ("free",))
    if len(names) != count or reach(names) < 10 * optimum.model.tolerance:
        raise InputError(
            f"{listing(names)} cannot be the free inputs: with {_held(optimum)}, {count} can be "
            f"set independently, such as {listing(chosen)}",
            ("free",),
        )
    return names


def derivatives(optimum: Optimum, free: Sequence[str]) -> dict[str, Array]:
    """Gy, Gyd, Juu and Jud, by the implicit function theorem.

    T is the derivative of w in (free inputs, d) while f and the held constraints stay 0. The
    cost's Hessian in those variables is exactly Tᵀ W T, where W is that of the Lagrangian.
    """
    model, n, nu = optimum.model, len(optimum.w), len(free)
    slopes = model.split(model.jacobian(optimum.w, n))
    W = model.hessian(optimum.w, optimum.lagrange, n)
    broken = ~np.isfinite(np.column_stack([optimum.y, slopes.y])).all(axis=1)
    if broken.any() or not all(np.isfinite(part).all() for part in (W, *slopes)):
        names = [model.measurement_names[j] for j in np.flatnonzero(broken)]
        raise ModelError(f"{listing(names) or 'the model'} has no finite derivative at the optimum")
    given = [*map(model.variables.index, free), *range(len(optimum.z), n)]
    following = [i for i in range(n) if i not in given]
    A = np.vstack([slopes.f, slopes.g[list(optimum.held)]])
    T = np.eye(n)[:, given]
    if following:
        T[following] = refined(A[:, following], -A[:, given])
    G, J = cleaned(slopes.y @ T, np.abs(slopes.y) @ np.abs(T)), T.T @ W @ T
    _check_curved(optimum, free, T[:, :nu], W)
    return {"Gy": G[:, :nu], "Gyd": G[:, nu:], "Juu": J[:nu, :nu], "Jud": J[:nu, nu:]}


def _check_curved(optimum: Optimum, free: Sequence[str], T: Array, W: Array) -> None:
    size = np.sqrt(np.diag(np.abs(T).T @ np.abs(W) @ np.abs(T))) + 1e-150
    values, vectors = np.linalg.eigh((T / size).T @ W @ (T / size))
    if values[0] < FLAT or _degenerate(optimum, T / size @ vectors[:, 0], values[0]):
        along = [name for name, part in zip(free, vectors[:, 0], strict=True) if abs(part) > 0.1]
        raise ModelError(
            f"the optimum is not a strict, smooth minimum: the cost is flat, kinked or noisy along "
            f"{listing(along)}, so Juu is not positive definite. Fix an input that does not matter "
            "by making it a parameter, and write a kink as constraints",
            ("cost",),
        )


def _degenerate(optimum: Optimum, direction: Array, curvature: float) -> bool:
    """Whether exact curvature is an accident of where the optimizer stopped, as that of u⁴ is."""
    model = optimum.model
    if model.coarser():
        return False
    step = 1e-6 * direction / np.abs(direction[: len(optimum.z)] / optimum.scale).max()
    nearby = model.hessian(optimum.w + step, optimum.lagrange, len(step))
    steeper = bool(direction @ nearby @ direction > 100 * curvature)
    return steeper or isinstance(optimum, RoughOptimum)


def _fitted(model: Process, optimum: Optimum, keys: dict[str, Any], n: Any) -> Problem:
    """The problem, with as many entries in its structure as the constraints leave inputs."""
    entries, count = model.structure, len(keys["inputs"])
    if not isinstance(entries, list | tuple) or len(entries) == count:
        return model.problem(**keys)
    most = len(model.inputs)
    if not max(1, most - len(model.constraint_names)) <= len(entries) <= most:
        raise InputError(
            f"structure has {len(entries)} entries, but with {_held(optimum)} there are {count} "
            "controlled variables to choose",
            ("structure",),
        )
    select = {k: v for k, v in mapping(model.select, ("select",)).items() if k != "balance"}
    full = model.problem(**keys, structure=None, select=select or None)
    return adapted(variants(full, entries)[0], n)


def _padding(model: Process, optimum: Optimum, problem: Problem) -> list[str]:
    given = len(model.structure) if isinstance(model.structure, list | tuple) else problem.plant.nu
    notes = [
        f"The structure has {given} entries, but with {_held(optimum)} there are "
        f"{problem.plant.nu} controlled variables. The others may use every measurement."
    ] * (given < problem.plant.nu)
    if given != problem.plant.nu and "balance" in (model.select or {}):
        notes.append("The structure is adapted to the active constraints, so balance is dropped.")
    return notes


def _dynamics(model: Process, optimum: Optimum, inputs: Sequence[str]) -> tuple[Any, list[str]]:
    """The linear plant, or a warning: the steady state can be designed for without it."""
    if not getattr(model, "dynamics", None):
        return None, []
    try:
        plant = linear_plant(optimum, inputs)
        plant.gain  # noqa: B018 (it raises if there is none)
    except InputError as error:
        return None, [f"The dynamics are left out: {error.message}."]
    return plant, []


def _held(optimum: Optimum) -> str:
    return f"{listing(optimum.active) or 'no constraint'} active"


def _weakly_active(optimum: Optimum) -> list[str]:
    weak = [i for i in optimum.held if optimum.strength[i] <= 10 * optimum.model.tolerance]
    return [
        f"The constraint {optimum.model.constraint_names[i]} is weakly active: it is at its limit, "
        f"but its multiplier is 0. It is {'' if i in weak else 'not '}held here, and the smallest "
        "disturbance can change that, so validate the design or map the regions."
        for i in sorted([*weak, *optimum.touching])
    ]


def _errors(optimum: Optimum, free: Sequence[str], matrices: dict[str, Array]) -> dict[str, Array]:
    """How far each matrix moves when the steps of the finite differences are doubled."""
    if (coarser := optimum.model.coarser()) is None:
        return {}
    again = derivatives(replace(optimum, model=coarser), free)
    return {name: np.abs(again[name] - matrices[name]) for name in matrices}


def _inexact(problem: Problem, errors: dict[str, Array]) -> list[str]:
    if not errors:
        return []
    whiten = np.abs(np.linalg.inv(problem.plant.Juu_factor))
    if (error := np.linalg.norm(whiten.T @ errors["Juu"] @ whiten, 2)) < INEXACT:
        return []
    return [
        f"The finite differences leave an error of up to {error:.0%} in Juu, and so in every loss. "
        "Tighten the simulator's own tolerances."
    ]


def load_problem(path: PathLike, n: Any = None) -> Problem:
    """What `load` returns for a model file: the problem at its optimum."""
    return linearize(load_model(path), n=n).problem
