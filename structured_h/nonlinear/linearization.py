"""From an optimum to the local problem, in the inputs that the active constraints leave free."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, listing, suggestion
from ..core.loss import best_full_H
from ..core.names import mapping, unique
from ..core.problem import Problem
from ..display.blocks import Block, Caution, Cell, Section, Table, rounded
from ..display.terminal import printable
from ..display.view import View
from ..files.document import dump
from ..files.text import PathLike
from ..models.black_box.runs import Runs, counting
from ..models.black_box.simulator import Simulator
from ..models.black_box.uncertainty import Uncertainty
from ..models.equations.model_file import load_model
from ..models.errors import ModelError
from ..models.process import Process
from ..models.steady.matrices import Matrix, dense, elements, row_norms, stack
from ..models.steady.newton import cleaned, refined
from ..models.steady.optimum import Optimum, RoughOptimum
from ..models.steady.point import check_model
from ..models.steady.starts import rivals
from ..solving.adapting import adapted, variants
from ..solving.evaluation import design_matrix
from .surroundings import held_constraints, linear_plant

WELL_POSED = 1e-3  # relative to the best choice: an earlier input stays free unless it is this weak
INEXACT = 0.01  # a relative error in the losses that is worth a warning
FLAT = 1e-13  # least eigenvalue of Juu, relative to the terms that make it up
UNCONFIRMED = "The optimum is only approximate: the simulator is too noisy, or fails too often."


@dataclass(frozen=True, eq=False)
class Linearization(View):
    """The local problem at an optimum, as `linearize` returns it. Printed, it gives its matrices.

    Attributes
    ----------
    problem : structured_h.Problem
        For `~structured_h.solve`. Its ``nominal`` has the optimal measurements, from which the
        setpoints follow, and its ``held`` the active constraints.
    optimum : Optimum
        Where the derivatives were taken.
    warnings : tuple of str
        The text of each warning.
    errors : dict of array
        For a simulator, the likely error of each element of "Gy", "Gyd", "Juu" and "Jud".
    runs : object
        A simulator's runs in this call: their ``total``, how many ``failed``, and the ``reasons``.
    tables : dict of Table
        "Gy", "Gyd", "Juu", "Jud" and, if there are any, the optimum's "constraints".

    Methods
    -------
    loss_error
    file_text
    to_dict
    """

    optimum: Optimum
    problem: Problem
    warnings: tuple[str, ...] = ()
    errors: dict[str, Array] = field(default_factory=dict, repr=False)
    runs: Runs = field(default_factory=Runs, repr=False)
    uncertainty: Uncertainty | None = field(default=None, repr=False)

    def sections(self) -> list[Section]:
        problem = self.problem
        blocks: list[Block] = [self.optimum.describe()]
        if self.optimum.model.constraint_names:
            blocks.append(self.optimum.tabulate_constraints())
        blocks += [
            _tabulate_matrix("Gy", problem.Gy, problem.measurements, problem.inputs),
            _tabulate_matrix("Gyd", problem.Gyd, problem.measurements, problem.disturbances),
            _tabulate_matrix("Juu", problem.Juu, problem.inputs, problem.inputs),
            _tabulate_matrix("Jud", problem.Jud, problem.inputs, problem.disturbances),
        ]
        blocks += map(Caution, self.warnings)
        return [Section("", blocks)]

    def loss_error(self, design: Any = None) -> float:
        """How far a simulator's noise and the finite differences may put a design's loss off.

        Parameters
        ----------
        design : optional
            Anything that `~structured_h.evaluate` takes; by default the best H on all candidates.

        Returns
        -------
        float
            A share of the loss, which may be infinite. For a model it is 0.

        Notes
        -----
        The matrices are worked out again with doubled steps, and 20 times with the measured noise
        added to the stored runs. This is the largest change of the loss on those plants, so it errs
        on the high side. On the Williams–Otto reactor it is about 0.1% for outputs with six digits,
        and 5 to 10% for a relative noise of 10⁻⁵. At 10⁻³ it is many times the loss.
        """
        return _loss_error(self.problem, self.uncertainty, design)

    def file_text(self) -> str:
        """The problem file that ``structured-h linearize`` prints.

        Returns
        -------
        str
            YAML, below comments that give the optimal cost and each active constraint's multiplier.
        """
        optimum = self.optimum
        lines = [f"The local problem at the optimum, where the cost is {optimum.cost:.9g}."]
        for name, i in zip(optimum.active, optimum.held, strict=True):
            lines.append(f"Held: {name}, with the multiplier {optimum.multipliers[i]:.6g}")
        return "".join(f"# {printable(line)}\n" for line in lines) + dump(self.problem.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h linearize --json``, which also reads as a problem file.

        Returns
        -------
        dict
            The keys of the :doc:`problem </reference/problem-file>`, with ``optimum`` (every
            variable's value) and ``cost``. Also ``active`` (the names of the active constraints),
            ``multipliers`` (by those names) and ``warnings``.
        """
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


def _tabulate_matrix(
    name: str, matrix: Array, row_names: Sequence[str], column_names: Sequence[str]
) -> Table:
    rows: list[list[Cell]] = []
    for row_name, values in zip(row_names, matrix.tolist(), strict=True):
        rows.append([row_name, *(rounded(value, 6) for value in values)])
    return Table([name, *column_names], rows, name=name)


def linearize(
    model: Process, free: Sequence[str] | None = None, at: Optimum | None = None, *, n: Any = None
) -> Linearization:
    """Optimize, hold the active constraints, and differentiate in the inputs that remain.

    Parameters
    ----------
    model : Model or Simulator
        The plant, with its Wd and Wn.
    free : list of str, optional
        The inputs that stay free; each active constraint takes up one of the others. By default
        they are the model's ``free``, or else the first that can move independently. The matrices
        depend on this choice, but the losses do not.
    at : Optimum, optional
        One from `optimize`, in place of the nominal optimum.
    n : int, optional
        If the structure has more entries than inputs stay free, the best at this size are kept.

    Returns
    -------
    Linearization
        The problem, and its optimum.

    Raises
    ------
    ModelError
        If there is no strict, smooth minimum, or the active constraints use every input.
    InputError
        If there is no disturbance, no Wd or no Wn, or if `free` or the structure does not fit.

    Warns
    -----
    UserWarning
        If a constraint is at its limit with a multiplier of 0: the problem then holds on one side
        only, so map the `regions`. If the structure is padded, or the dynamics are left out. For a
        simulator, if runs fail, a variable is clipped, or the error of Juu or the loss passes 1%.

    Notes
    -----
    :doc:`/method/nonlinear` derives the matrices.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> local = sh.nonlinear.linearize(sh.nonlinear.load_model(example_path("evaporator-model")))
    >>> local.optimum.active, local.problem.inputs
    (('X2 >= 35.5', 'P100 <= 400'), ('F200', 'F1'))
    """
    check_model(model)
    with model.locating(), counting() as runs:
        if not model.disturbances:
            raise InputError("disturbances is empty: name what moves the optimum, with its size")
        optimum = at or model.optimum
        names = free_inputs(optimum, model.free if free is None else free)
        matrices = derivatives(optimum, names)
        doubt = Uncertainty.at(optimum, lambda twin: _differentiated(twin, names)[0])
        if doubt and (flat := doubt.unresolved(matrices["Juu"])) is not None:
            raise _not_curved(names, flat)
        keys = matrices | surroundings(model, optimum, names)
        taken = [entry.takes for entry in keys["held"]]
        keys["dynamics"], lacking = _dynamics(model, optimum, [*names, *taken])
        problem = _fitted(model, optimum, keys, n)
    rough = [UNCONFIRMED] if isinstance(optimum, RoughOptimum) else []
    notes = (*_weakly_active(optimum), *rough, *_inexact(problem, doubt), *runs.warnings())
    notes += (*_kinked(model), *_padding(model, optimum, problem), *lacking)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    notes += () if at else (*rivals(model.optima),)  # the model has warned of these
    return Linearization(optimum, problem, notes, doubt.errors if doubt else {}, runs, doubt)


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
    matrices, T, W = _differentiated(optimum, free)
    if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
        raise ModelError("the model has no finite derivative at the optimum")
    size = np.sqrt(np.diag(np.abs(T).T @ (abs(W) @ np.abs(T)))) + 1e-150
    values, vectors = np.linalg.eigh((T / size).T @ (W @ (T / size)))
    if values[0] < FLAT or _degenerate(optimum, T / size @ vectors[:, 0], values[0]):
        raise _not_curved(free, vectors[:, 0])
    return matrices


def _differentiated(
    optimum: Optimum, free: Sequence[str]
) -> tuple[dict[str, Array], Array, Matrix]:
    """The four matrices, T's columns for the free inputs, and W."""
    model, n, nu = optimum.model, len(optimum.w), len(free)
    slopes, W = model.split(model.first(optimum.w, n)), model.second(optimum.w, optimum.lagrange, n)
    broken = ~np.isfinite(optimum.y + row_norms(slopes.y))
    if broken.any() or not all(np.isfinite(elements(part)).all() for part in slopes):
        names = [model.measurement_names[j] for j in np.flatnonzero(broken)]
        raise ModelError(f"{listing(names) or 'the model'} has no finite derivative at the optimum")
    given = [*map(model.variables.index, free), *range(len(optimum.z), n)]
    following = [i for i in range(n) if i not in given]
    A, T = stack(slopes.f, slopes.g[list(optimum.held)]), np.zeros((n, len(given)))
    T[given] = np.eye(len(given))
    if following:
        T[following] = refined(A[:, following], -dense(A[:, given]))
    with np.errstate(invalid="ignore"):
        G, J = cleaned(slopes.y @ T, abs(slopes.y) @ np.abs(T)), T.T @ (W @ T)
    return {"Gy": G[:, :nu], "Gyd": G[:, nu:], "Juu": J[:nu, :nu], "Jud": J[:nu, nu:]}, T[:, :nu], W


def _not_curved(free: Sequence[str], direction: Array) -> ModelError:
    along = [name for name, part in zip(free, direction, strict=True) if abs(part) > 0.1]
    return ModelError(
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
    nearby = model.second(optimum.w + step, optimum.lagrange, len(step))
    steeper = bool(direction @ (nearby @ direction) > 100 * curvature)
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


def _kinked(model: Process) -> list[str]:
    return [
        f"The outputs have a kink at {name} = {model.optimum[name]:.6g}, as they do where the "
        f"simulator clips it. The derivatives are those {'above' if side > 0 else 'below'} that "
        "value. If it cannot go further, give it bounds."
        for name, side in (model.kinks if isinstance(model, Simulator) else {}).items()
    ]


def _loss_error(problem: Problem, doubt: Uncertainty | None, design: Any = None) -> float:
    if doubt is None:
        return 0.0
    if design is None:
        return doubt.loss_error(problem, best_full_H(problem.plant, problem.selection.candidates))
    return doubt.loss_error(problem, design_matrix(problem, design))


def _inexact(problem: Problem, doubt: Uncertainty | None) -> list[str]:
    if doubt is None:
        return []
    whiten = np.abs(np.linalg.inv(problem.plant.Juu_factor))
    Juu = float(np.linalg.norm(whiten.T @ doubt.errors["Juu"] @ whiten, 2))
    if max(Juu, error := _loss_error(problem, doubt)) < INEXACT:
        return []
    size = f"be off by {error:.0%}" if np.isfinite(error) else "be off by any amount"
    return [
        f"The loss of the best design on all measurements can {size}: the finite differences "
        f"leave an error of up to {Juu:.0%} in Juu, and others in Gy, Gyd and Jud. "
        "loss_error gives this for any design. Tighten the simulator's own tolerances."
    ]


def load_problem(path: PathLike, n: Any = None) -> Problem:
    """Read a model file and `linearize` it, as `~structured_h.load` does for such a file.

    Parameters
    ----------
    path : str or path
        A :doc:`model file </reference/model-file>`.
    n : int, optional
        As for `linearize`.

    Returns
    -------
    structured_h.Problem
        The local problem at the nominal optimum.

    Raises
    ------
    InputError, ModelError
        As for `load_model` and `linearize`.
    """
    return linearize(load_model(path), n=n).problem
