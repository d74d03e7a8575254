"""From an optimum to the local problem, in the inputs that the active constraints leave free.

The model's variables are w = (z, d), where z has the inputs and then the states. Its equations are
f = 0, and its constraints g ≤ 0. docs/method/nonlinear.md derives the matrices.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, join_names, suggest_name
from ..core.names import read_mapping, read_unique_names
from ..core.problem import Problem
from ..display.blocks import Block, Caution, Cell, Section, Table, make_number_cell
from ..display.terminal import escape_control_characters
from ..display.view import View
from ..files.document import dump_yaml
from ..files.text import PathLike
from ..models.black_box.runs import Runs, count_runs
from ..models.black_box.uncertainty import Uncertainty
from ..models.equations.model_file import load_model
from ..models.errors import ModelError
from ..models.process import Process
from ..models.steady.matrices import Matrix, row_norms, stack, stored_elements, to_dense
from ..models.steady.newton import drop_rounding_error, solve_refined
from ..models.steady.optimum import Optimum, RoughOptimum
from ..models.steady.point import Parts, check_model
from ..models.steady.starts import describe_rival_optima
from ..solving.adapting import choose_entries, list_variants
from ..solving.evaluation import read_design_matrix
from .linearization_warnings import collect_warnings, describe_active, estimate_best_loss_error
from .whole_plant import build_held_constraints, linearize_dynamics

# An earlier input stays free, unless it moves less independently than this share of the best one.
MIN_RELATIVE_INDEPENDENCE = 1e-3

# The cost is flat if an eigenvalue of Juu is below this share of the terms that make it up.
MIN_RELATIVE_CURVATURE = 1e-13

# This is added to the size of those terms, so that a size of 0 can be divided by.
TINY_SIZE = 1e-150

# The curvature is taken again after a step of this length, relative to the variables' sizes.
CURVATURE_PROBE_STEP = 1e-6

# A curvature that grows by more than this factor over that step is really 0 at the optimum.
MAX_CURVATURE_GROWTH = 100

# A message names the inputs whose parts of a flat direction, of length 1, are larger than this.
MIN_NAMED_COMPONENT = 0.1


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
        if self.uncertainty is None:
            return 0.0
        if design is None:
            return estimate_best_loss_error(self.problem, self.uncertainty)
        return self.uncertainty.loss_error(self.problem, read_design_matrix(self.problem, design))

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
        comments = "".join(f"# {escape_control_characters(line)}\n" for line in lines)
        return comments + dump_yaml(self.problem.to_dict())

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
        multipliers = optimum.multipliers[list(optimum.held)].tolist()
        return {
            "optimum": optimum.values,
            "cost": optimum.cost,
            "active": list(optimum.active),
            "multipliers": dict(zip(optimum.active, multipliers, strict=True)),
            "warnings": list(self.warnings),
            **self.problem.to_dict(),
        }


def _tabulate_matrix(
    name: str, matrix: Array, row_names: Sequence[str], column_names: Sequence[str]
) -> Table:
    rows: list[list[Cell]] = []
    for row_name, values in zip(row_names, matrix.tolist(), strict=True):
        rows.append([row_name, *(make_number_cell(value, 6) for value in values)])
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
        they are the model's ``free``, or else the first that can move independently, starting with
        those in ``manual``. The matrices depend on this choice. The losses do so only with
        ``closed_loops``, as only a free input can stay constant.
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
    # `locating` only labels an error with its place in the model's file.
    with model.locating(), count_runs() as runs:
        if not model.disturbances:
            raise InputError("disturbances is empty: name what moves the optimum, with its size")
        optimum = model.optimum if at is None else at
        free = choose_free_inputs(optimum, model.free if free is None else free, model.manual or ())
        matrices = compute_local_matrices(optimum, free)
        uncertainty = _estimate_uncertainty(optimum, free, matrices["Juu"])

        keys = matrices | collect_optimum_keys(model, optimum, free)
        holding_inputs = [entry.takes for entry in keys["held"]]
        dynamics, dynamics_warnings = _try_dynamics(model, optimum, [*free, *holding_inputs])
        keys["dynamics"] = dynamics
        problem = _build_problem(model, optimum, keys, n)

    notes = collect_warnings(model, optimum, problem, uncertainty, runs) + dynamics_warnings
    for note in notes:
        warnings.warn(note, stacklevel=2)
    if at is None:
        # The model itself has already warned if it has several optima, so this is only recorded.
        notes += describe_rival_optima(model.optima)
    errors = {} if uncertainty is None else uncertainty.errors
    return Linearization(optimum, problem, tuple(notes), errors, runs, uncertainty)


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


def collect_optimum_keys(model: Process, optimum: Optimum, free: Sequence[str]) -> dict[str, Any]:
    """The keys of a `Problem` that say where the optimum lies, and what is held there."""
    return {
        "inputs": tuple(free),
        "nominal": dict(zip(model.measurement_names, optimum.y.tolist(), strict=True)),
        "held": build_held_constraints(model, optimum, free),
        "optimum": optimum.values,
        "cost": optimum.cost,
        "units": model.units,
    }


def choose_free_inputs(
    optimum: Optimum, wanted: Sequence[str] | None = None, manual: Sequence[str] = ()
) -> tuple[str, ...]:
    """The inputs that stay free, while each of the others holds an active constraint.

    They are the `wanted` ones, once those are checked. By default they are the first of the model's
    inputs that can move independently. The `manual` ones can hold nothing, so they come first.
    """
    inputs = list(optimum.model.inputs)
    free_count = len(inputs) - len(optimum.held)
    if free_count == 0:
        raise ModelError(
            f"no freedom is left: the active constraints ({join_names(optimum.active)}) use up "
            "every input. Holding them is optimal, and there is no H to choose",
            ("constraints",),
        )

    # The first rows of this basis belong to the inputs, and the others to the states.
    moves_by_input = dict(zip(inputs, optimum.moves, strict=False))
    manual_first = {name: moves_by_input[name] for name in (*manual, *inputs)}
    default = _choose_independent_inputs(manual_first, free_count)
    if _measure_independence(moves_by_input, default) < optimum.model.tolerance:
        raise ModelError("the equations do not fix the states for given inputs", ("equations",))
    if not set(manual) <= set(default):
        raise InputError(
            f"{join_names(manual)} cannot stay in manual: with {describe_active(optimum)}, the "
            "other inputs cannot hold the constraints",
            ("manual",),
        )
    if wanted is None:
        return tuple(name for name in inputs if name in default)

    names = read_unique_names(wanted, ("free",))
    for name in names:
        if name not in inputs:
            hint = suggest_name(name, inputs)
            raise InputError(f"free: no input is named {name!r}; {hint}", ("free",))
    min_independence = 10 * optimum.model.tolerance
    if len(names) != free_count or _measure_independence(moves_by_input, names) < min_independence:
        fault = f"{join_names(names)} cannot be the free inputs" if names else "free names no input"
        raise InputError(
            f"{fault}: with {describe_active(optimum)}, "
            f"{free_count} can be set independently, such as {join_names(default)}",
            ("free",),
        )
    return names


def _choose_independent_inputs(moves_by_input: dict[str, Array], count: int) -> list[str]:
    """Choose `count` inputs in turn: each time the first that is independent enough of the chosen.

    `moves_by_input` is as for `_measure_independence`.
    """
    chosen: list[str] = []
    while len(chosen) < count:
        independence = {}
        for name in moves_by_input:
            if name not in chosen:
                independence[name] = _measure_independence(moves_by_input, [*chosen, name])
        threshold = MIN_RELATIVE_INDEPENDENCE * max(independence.values())
        chosen.append(next(name for name in independence if independence[name] >= threshold))
    return chosen


def _measure_independence(moves_by_input: dict[str, Array], names: Sequence[str]) -> float:
    """How independently the named inputs can move: from 0, if they are tied together, to 1.

    `moves_by_input` has each input's row in an orthonormal basis of the moves that keep the
    equations and the active constraints. The measure is the least singular value of those rows.
    """
    rows = np.array([moves_by_input[name] for name in names])
    return np.linalg.svd(rows, compute_uv=False)[-1]


class _Derivatives(NamedTuple):
    """The local matrices by name, and the two factors of Juu = Tᵀ W T."""

    matrices: dict[str, Array]
    T: Array  # This is the derivative of w in the free inputs.
    W: Matrix  # This is the Hessian of the Lagrangian in w.


def compute_local_matrices(optimum: Optimum, free: Sequence[str]) -> dict[str, Array]:
    """Gy, Gyd, Juu and Jud by name, with the inputs named in `free` as u.

    Raises a ModelError if a derivative is not finite, or if the cost is flat or curves downward in
    some direction. A curvature that comes only from where the optimizer stopped counts as flat.
    """
    # T is the derivative of w in the free inputs, and W the Hessian of the Lagrangian in w.
    matrices, T, W = _differentiate(optimum, free)
    if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
        raise ModelError("the model has no finite derivative at the optimum")

    # Scale each free input by the size of the terms in its element of Juu = Tᵀ W T. The least
    # eigenvalue then shows whether the curvature is more than the rounding error of those terms.
    term_sizes = np.sqrt(np.diag(np.abs(T).T @ (abs(W) @ np.abs(T)))) + TINY_SIZE
    scaled_T = T / term_sizes
    curvatures, directions = np.linalg.eigh(scaled_T.T @ (W @ scaled_T))
    least_curvature = curvatures[0]
    flattest = directions[:, 0]
    is_flat_or_concave = least_curvature < MIN_RELATIVE_CURVATURE
    if is_flat_or_concave or _is_curvature_spurious(optimum, scaled_T @ flattest, least_curvature):
        raise _make_flat_cost_error(free, flattest)
    return matrices


def _differentiate(optimum: Optimum, free: Sequence[str]) -> _Derivatives:
    """Gy, Gyd, Juu and Jud, by the implicit function theorem, with no check on the curvature.

    T is the derivative of w in (free inputs, d), while f and the held constraints stay 0. The
    cost's Hessian in those variables is exactly Tᵀ W T, where W is that of the Lagrangian.
    """
    model = optimum.model
    variable_count = len(optimum.w)
    # `first` and `second` give the Jacobian of the outputs and the Hessian of the Lagrangian.
    slopes = model.split(model.first(optimum.w, variable_count))
    W = model.second(optimum.w, optimum.lagrange, variable_count)
    _check_finite_slopes(optimum, slopes)

    # The free inputs and the disturbances are set from outside, and the rest of w follows them.
    independent = [model.variables.index(name) for name in free]
    independent += range(len(optimum.z), variable_count)
    dependent = [i for i in range(variable_count) if i not in independent]
    jacobian = stack(slopes.f, slopes.g[list(optimum.held)])
    T = np.zeros((variable_count, len(independent)))
    T[independent] = np.eye(len(independent))
    if dependent:
        T[dependent] = solve_refined(jacobian[:, dependent], -to_dense(jacobian[:, independent]))

    # A Hessian W that is not finite may give NaN here, which `compute_local_matrices` refuses.
    with np.errstate(invalid="ignore"):
        # A gain that is only the rounding error of its terms becomes 0.
        gains = drop_rounding_error(slopes.y @ T, abs(slopes.y) @ np.abs(T))
        hessian = T.T @ (W @ T)
    nu = len(free)
    matrices = {
        "Gy": gains[:, :nu],
        "Gyd": gains[:, nu:],
        "Juu": hessian[:nu, :nu],
        "Jud": hessian[:nu, nu:],
    }
    return _Derivatives(matrices, T[:, :nu], W)


def _check_finite_slopes(optimum: Optimum, slopes: Parts) -> None:
    """Refuse a derivative that is not finite, and name the measurements if they are to blame."""
    # The sum is finite only if both a measurement and all its derivatives are.
    undefined = np.flatnonzero(~np.isfinite(optimum.y + row_norms(slopes.y)))
    if undefined.size:
        names = [optimum.model.measurement_names[j] for j in undefined]
        raise ModelError(f"{join_names(names)} has no finite derivative at the optimum")
    if not all(np.isfinite(stored_elements(part)).all() for part in slopes):
        raise ModelError("the model has no finite derivative at the optimum")


def _is_curvature_spurious(optimum: Optimum, direction: Array, curvature: float) -> bool:
    """Whether the curvature along a direction in w comes only from where the optimizer stopped.

    The cost u⁴ is an example: it has no curvature at its minimum, but it has some just beside it.
    With exact derivatives, the curvature at a `RoughOptimum` is never trusted either.
    """
    model = optimum.model
    if model.coarser():
        # The derivatives are finite differences, which `_estimate_uncertainty` judges.
        return False
    # The step is sized by the input or state that moves most, relative to its own size.
    relative_length = np.abs(direction[: len(optimum.z)] / optimum.scale).max()
    step = CURVATURE_PROBE_STEP * direction / relative_length
    nearby_hessian = model.second(optimum.w + step, optimum.lagrange, len(step))
    nearby_curvature = direction @ (nearby_hessian @ direction)
    if nearby_curvature > MAX_CURVATURE_GROWTH * curvature:
        return True
    return isinstance(optimum, RoughOptimum)


def _estimate_uncertainty(optimum: Optimum, free: Sequence[str], Juu: Array) -> Uncertainty | None:
    """The errors of a simulator's matrices, or None if the derivatives are exact.

    Raises a ModelError if those errors could account for the whole curvature in some direction.
    """
    uncertainty = Uncertainty.estimate(optimum, lambda point: _differentiate(point, free).matrices)
    if uncertainty is not None:
        flat_direction = uncertainty.find_flat_direction(Juu)
        if flat_direction is not None:
            raise _make_flat_cost_error(free, flat_direction)
    return uncertainty


def _make_flat_cost_error(free: Sequence[str], direction: Array) -> ModelError:
    """The error for a cost with no curvature along a direction in the free inputs."""
    components = zip(free, direction, strict=True)
    along = [name for name, component in components if abs(component) > MIN_NAMED_COMPONENT]
    return ModelError(
        f"the optimum is not a strict, smooth minimum: the cost is flat, kinked or noisy along "
        f"{join_names(along)}, so Juu is not positive definite. Fix an input that does not matter "
        "by making it a parameter, and write a kink as constraints",
        ("cost",),
    )


def _build_problem(model: Process, optimum: Optimum, keys: dict[str, Any], n: Any) -> Problem:
    """The problem with these keys, and with one entry in its structure for each free input.

    If the model's structure has more entries, those are kept that give the best design with `n`
    measurements. If it has fewer, the other controlled variables may use every measurement.
    """
    entries = model.structure
    nu = len(keys["inputs"])
    # With inputs in manual, the user has said how many loops there are, so nothing is adapted.
    if not isinstance(entries, list | tuple) or len(entries) == nu or model.has_manual_inputs:
        return model.problem(**keys)

    # The structure must at least suit some other set of active constraints.
    most_free = len(model.inputs)
    # Each active constraint takes up one input, and a design needs at least one that is free.
    fewest_free = max(1, most_free - len(model.constraint_names))
    if not fewest_free <= len(entries) <= most_free:
        raise InputError(
            f"structure has {len(entries)} entries, but with {describe_active(optimum)} there are "
            f"{nu} controlled variables to choose",
            ("structure",),
        )

    # An adapted structure does without `balance`, and `collect_warnings` tells the user so.
    select = read_mapping(model.select, ("select",))
    select.pop("balance", None)
    unstructured = model.problem(**keys, structure=None, select=select or None)
    first_choice = list_variants(unstructured, entries)[0]
    return choose_entries(first_choice, n)


def _try_dynamics(model: Process, optimum: Optimum, inputs: Sequence[str]) -> tuple[Any, list[str]]:
    """The linear dynamics in these inputs, or None if there are none, and any warning.

    Dynamics that cannot be used give only a warning, because a steady-state design needs none.
    """
    if not getattr(model, "dynamics", None):
        return None, []
    try:
        plant = linearize_dynamics(optimum, inputs)
        # Reading the steady-state gain raises an error if the plant has none.
        _ = plant.gain
    except InputError as error:
        return None, [f"The dynamics are left out: {error.message}."]
    return plant, []
