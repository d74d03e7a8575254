"""Ways to operate a plant, which `validate` compares.

A policy says where the plant settles in a scenario. The plainest one, `Hold`, keeps the variables
of one design at their setpoints.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...core.arrays import Array, read_array
from ...core.errors import InputError, StructuredHError, join_names, suggest_name
from ...core.formulas import split_setpoint
from ...core.loss import independence
from ...core.manual_inputs import read_manual_names
from ...core.pairing import Pairing, pair_design
from ...core.plant import Plant
from ...core.problem import Problem
from ...core.tolerances import SINGULAR_TOLERANCE
from ...data.fit import Fit
from ...display.blocks import Figures, Section
from ...display.view import View
from ...models.closed_loop import Controlled, Linear, format_controlled_variables, settle
from ...models.process import Process
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ...results.result import Result
from ...results.saved import load_results
from ...results.views.structure import describe_pairing
from ...solving.evaluation import (
    read_design_matrix,
    read_manual_inputs,
    settle_manual_inputs,
    warn_of_other_manual_inputs,
)
from ..linearization import choose_free_inputs, compute_local_matrices
from ..whole_plant import build_held_constraints
from .scenarios import Scenario


@runtime_checkable
class Policy(Protocol):
    """A way to operate the plant, which `validate` can try.

    Any object with a `name` and a `steady_state` is one; it need not inherit from this class. For
    several processes it must pickle. `hold`, `tune`, `just_in_time` and `strategies` make policies.

    Attributes
    ----------
    name : str
        Its label in a validation.

    Methods
    -------
    steady_state
    """

    @property
    def name(self) -> str: ...

    def steady_state(self, scenario: Scenario) -> Point:
        """Find where the plant settles.

        Parameters
        ----------
        scenario : Scenario
            The disturbances, and the errors that the loops see.

        Returns
        -------
        Point
            The steady state, at the scenario's disturbances.

        Raises
        ------
        NoSteadyState
            If there is none.
        """


@dataclass(frozen=True, eq=False)
class Hold(View):
    """The `Policy` of one fixed design.

    It holds the constraints that are active at an optimum, and keeps its variables at setpoints.

    Attributes
    ----------
    name : str
        Its label in a validation.
    variables : tuple of str
        Each controlled variable with its setpoint, as text.
    controlled : object
        For a linear design, its ``H`` has a column for each of the model's measurements, and its
        ``setpoints`` a value for each row.
    optimum : structured_h.nonlinear.Optimum
        The point whose active constraints are held.
    local : structured_h.Problem
        The linear model there, with Wd and Wn set to 1.
    manual : tuple of str
        The inputs that stay at their optimal values.
    """

    name: str
    variables: tuple[str, ...]
    controlled: Controlled = field(repr=False)
    optimum: Optimum = field(repr=False)
    local: Problem = field(repr=False)
    manual: tuple[str, ...] = field(default=(), kw_only=True)

    @cached_property
    def manual_indices(self) -> tuple[int, ...]:
        """The places of the manual inputs among the model's inputs."""
        inputs = self.optimum.model.inputs
        return tuple(i for i, name in enumerate(inputs) if name in self.manual)

    @cached_property
    def loop_plant(self) -> Plant:
        """The linear plant in the free inputs that the loops move."""
        return self.local.keep_manual(self.manual).plant

    def steady_state(self, scenario: Scenario) -> Point:
        return settle(
            self.optimum,
            scenario.d,
            scenario.noise,
            self.optimum.held,
            self.controlled,
            scenario.targets,
            self.manual_indices,
        )

    def local_loss(self, scenario: Scenario) -> float:
        """The loss that the linear model predicts for this scenario's disturbances and noise."""
        plant = self.loop_plant
        d_change = scenario.d - self.optimum.d
        # This is how far the variables would read from their setpoints, if the inputs were optimal.
        nominal_error, H = self.controlled(self.optimum.y)
        # F is the derivative of the optimal measurements in the disturbances.
        y_change = plant.F @ d_change + scenario.noise
        error = nominal_error + H @ y_change

        # The loops move the inputs to remove that error. G is the gain from scaled inputs, in which
        # the loss is half the squared distance from the optimum.
        input_error = np.linalg.solve(H @ plant.G, error)
        loss = np.sum(input_error**2) / 2
        if plant.manual_error is not None:
            loss += np.sum((plant.manual_error @ d_change) ** 2) / 2
        if scenario.targets is not None:
            # The targets are where the loops keep the constraints g ≤ 0, if not at 0.
            back_off_cost = -self.optimum.multipliers @ scenario.targets
            loss += back_off_cost
        return float(loss)

    @property
    def pairing(self) -> Pairing:
        """The input for each variable and each held constraint."""
        _, H = self.controlled(self.optimum.y)
        return pair_design(self.local, H, self.manual)

    def sections(self) -> list[Section]:
        rows = [("hold", constraint) for constraint in self.optimum.active]
        rows += [("control", variable) for variable in self.variables]
        rows.append(("pair", describe_pairing(self.pairing, self.manual)))
        return [Section("", [Figures(rows, f"{self.name}:")])]


def hold(
    model: Process,
    design: Any,
    setpoints: Sequence[float] | None = None,
    *,
    name: str = "design",
    n: int | None = None,
    at: Optimum | None = None,
) -> Hold:
    """Make the policy that holds one design, beside the active constraints.

    `validate` does this for each design. Call it yourself to give setpoints, or another optimum.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    design : Result, Fit, array_like, list of str or path
        A result; a `~structured_h.data.Fit` to data, polynomial or not; an H; formulas, which may
        end in their setpoints, as in ``["F3", "P2 = 56"]``; or a saved result. It must have one
        variable for each free input that is not in manual. A result keeps its own inputs in manual,
        unless the model names others. For any other design the model's ``closed_loops`` counts, and
        those inputs stay that give the least local loss.
    setpoints : list of float, optional
        One for each variable. By default a result has its own, and so has a saved one whose file
        holds its problem. Any other is the value at the optimum. A fit always keeps its own.
    name : str, default "design"
        The policy's name.
    n : int, optional
        Which size to take, if there are several.
    at : Optimum, optional
        One from `optimize`, in place of the nominal optimum.

    Returns
    -------
    Hold
        The policy.

    Raises
    ------
    InputError
        If the design does not fit the model's measurements or free inputs, or H Gy is singular.
    StructuredHError
        If a result has no design.
    ModelError
        If the model has no proper optimum.
    """
    if isinstance(design, Result) and design.H is None:
        raise StructuredHError(f"there is no design to hold: the search ended as {design.status}")
    optimum = model.optimum if at is None else at
    measurements = model.measurement_names
    own_manual = read_manual_inputs(design, n)
    local = _linearize_with_unit_weights(model, optimum, own_manual)

    controlled: Controlled
    if isinstance(design, Fit):
        controlled = _VariablesOnSubset(design, _find_columns(design.measurements, measurements))
        variables = design.formulas()
    else:
        H, values = _read_linear_design(local, design, optimum.y, n)
        if setpoints is not None:
            values = read_array(setpoints, "setpoints").ravel()
        if len(values) != len(H):
            raise InputError(f"there are {len(values)} setpoints for {len(H)} variables")
        controlled = Linear(H, values)
        variables = tuple(format_controlled_variables(H, values, optimum.y, measurements))

    # For a polynomial fit, the slopes at the optimum stand in for H.
    _, slopes = controlled(optimum.y)
    if len(slopes) != local.loop_count:
        raise InputError(
            f"{name} has {len(slopes)} variables, but {local.loop_count} inputs are free"
        )
    manual = _choose_manual_inputs(model, local, slopes, own_manual)
    if not independence(local.keep_manual(manual).plant, slopes) > SINGULAR_TOLERANCE:
        raise InputError(f"the inputs cannot hold {join_names(variables)}: H Gy is singular")
    for text in warn_of_other_manual_inputs(own_manual, manual):
        warnings.warn(text, stacklevel=2)
    return Hold(name, variables, controlled, optimum, local, manual=manual)


def read_policies(model: Process, designs: Any) -> dict[str, Policy]:
    """The policies by name, from the argument `designs` of `validate`.

    That is one design or policy, a list of results, fits and policies, or a dict by name.
    """
    if not isinstance(designs, Mapping):
        designs = _name_designs(designs)
    policies = {}
    for key, design in designs.items():
        name = str(key)
        if isinstance(design, Policy):
            policies[name] = design
        else:
            policies[name] = hold(model, design, name=name)
    return policies


def _name_designs(designs: Any) -> dict[str, Any]:
    """The designs by name, from one design or a list of them.

    If a name is already taken, the design's place in the list is added, as in "design 2".
    """
    # A list of formulas, or of the rows of an H, is a single design.
    is_several = isinstance(designs, list | tuple) and all(
        isinstance(design, Policy | Result | Fit) for design in designs
    )
    if not is_several:
        designs = [designs]
    design_by_name = {}
    for place, design in enumerate(designs, start=1):
        name = design.name if isinstance(design, Policy) else "design"
        if name in design_by_name:
            name = f"{name} {place}"
        design_by_name[name] = design
    return design_by_name


def _linearize_with_unit_weights(
    model: Process, optimum: Optimum, own_manual: Sequence[str]
) -> Problem:
    """The local problem with Wd = Wn = 1 and no structure. Holding a design needs no more.

    `own_manual` has the inputs that the design itself keeps in manual, if it names any.
    """
    manual = model.manual or read_manual_names(own_manual, model.inputs)
    # The choice of the free inputs matters only where the manual ones are chosen among them.
    wanted = model.free if model.has_manual_inputs and not own_manual else None
    # `locating` only labels an error with its place in the model's file.
    with model.locating():
        free = choose_free_inputs(optimum, wanted, manual)
        keys: dict[str, Any] = compute_local_matrices(optimum, free)
        keys["held"] = build_held_constraints(model, optimum, free)
        keys |= {"closed_loops": model.closed_loops, "manual": manual}
        return Problem(inputs=free, measurements=model.measurement_names, Wd=1, Wn=1, **keys)


def _choose_manual_inputs(
    model: Process, local: Problem, H: Array, own_manual: Sequence[str]
) -> tuple[str, ...]:
    """The inputs that stay constant. If there is a choice, the model's own weights decide it."""
    if len(local.instance.manual_choices) > 1:
        weights = {"Wd": model.factor("Wd"), "Wn": model.factor("Wn")}
        local = local.replace(objective=model.objective, **weights)
    return settle_manual_inputs(local, H, own_manual)


def _read_linear_design(
    local: Problem, design: Any, optimal_y: Array, n: int | None
) -> tuple[Array, Array]:
    """A design's H over the model's measurements, and its setpoints.

    Where the design does not give a setpoint, the variable is held at its value at the optimum.

    `optimal_y` has the measurements at the optimum. If the design has several sizes, `n` says which
    to take.
    """
    if isinstance(design, str) and "=" in design:
        # This is one formula with its setpoint.
        design = [design]
    if _is_list_of_formulas(design):
        # A formula with no setpoint gets NaN here.
        formulas, written_setpoints = zip(*map(split_setpoint, design), strict=True)
        H = read_design_matrix(local, formulas)
        return H, np.where(np.isnan(written_setpoints), H @ optimal_y, written_setpoints)

    H = read_design_matrix(local, design, n=n)
    nominal = _read_nominal_values(design)
    y = [nominal.get(name, optimal_y[j]) for j, name in enumerate(local.measurements)]
    return H, H @ y


def _is_list_of_formulas(design: Any) -> bool:
    if not isinstance(design, list | tuple) or not design:
        return False
    return all(isinstance(entry, str) for entry in design)


def _read_nominal_values(design: Any) -> Mapping[str, float]:
    """The nominal measurements by name, if the design is a result or a saved one that has them.

    The design's setpoints follow from these values. For any other design the mapping is empty.
    """
    if isinstance(design, str | os.PathLike):
        try:
            design = load_results(design)[0]
        except InputError:
            # The file need not hold its problem.
            return {}
    if isinstance(design, Result) and design.problem.nominal:
        return design.problem.nominal
    return {}


def _find_columns(used: Sequence[str], measurements: Sequence[str]) -> list[int]:
    """The index among the model's measurements of each name that a design uses."""
    for name in used:
        if name not in measurements:
            hint = suggest_name(name, measurements)
            raise InputError(f"the design uses {name!r}, which the model does not measure; {hint}")
    return [measurements.index(name) for name in used]


@dataclass(frozen=True, eq=False)
class _VariablesOnSubset:
    """Controlled variables that read only the measurements in `columns`, as a function of all."""

    controlled: Controlled
    columns: list[int]

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The variables' distances from their setpoints, and their slopes in all of y."""
        errors, slopes = self.controlled(y[self.columns])
        selection = np.eye(len(y))[self.columns]
        return errors, slopes @ selection
