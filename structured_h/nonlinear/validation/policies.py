"""Ways to operate a plant, which `validate` compares."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...core.arrays import Array, numbers
from ...core.errors import InputError, StructuredHError, listing, suggestion
from ...core.formulas import split_setpoint
from ...core.loss import independence
from ...core.pairing import Pairing, pairing
from ...core.problem import Problem
from ...core.tolerances import SINGULAR
from ...data.fit import Fit
from ...display.blocks import Figures, Section
from ...display.view import View
from ...models.closed_loop import Controlled, Linear, held_lines, settle
from ...models.process import Process
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ...results.result import Result
from ...results.saved import load_results
from ...results.views.structure import pairs
from ...solving.evaluation import design_matrix
from ..linearization import derivatives, free_inputs
from ..surroundings import held_constraints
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
    """

    name: str
    variables: tuple[str, ...]
    controlled: Controlled = field(repr=False)
    optimum: Optimum = field(repr=False)
    local: Problem = field(repr=False)

    def steady_state(self, scenario: Scenario) -> Point:
        at = self.optimum
        return settle(at, scenario.d, scenario.noise, at.held, self.controlled, scenario.targets)

    def local_loss(self, scenario: Scenario) -> float:
        """What the linear model predicts for this very scenario."""
        plant, (offset, H) = self.local.plant, self.controlled(self.optimum.y)
        error = offset + H @ (plant.F @ (scenario.d - self.optimum.d) + scenario.noise)
        inside = 0 if scenario.targets is None else -self.optimum.multipliers @ scenario.targets
        return float(np.sum(np.linalg.solve(H @ plant.G, error) ** 2) / 2 + inside)

    @property
    def pairing(self) -> Pairing:
        """The input for each variable and each held constraint."""
        return pairing(self.local, self.controlled(self.optimum.y)[1])

    def sections(self) -> list[Section]:
        rows = [("hold", constraint) for constraint in self.optimum.active]
        rows += [("control", variable) for variable in self.variables]
        rows.append(("pair", pairs(self.pairing)))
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
        variable for each free input.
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
    optimum, names = at or model.optimum, model.measurement_names
    with model.locating():
        free = free_inputs(optimum)
        keys: dict[str, Any] = derivatives(optimum, free)
        keys["held"] = held_constraints(model, optimum, free)
    local = Problem(inputs=free, measurements=names, Wd=1, Wn=1, **keys)
    controlled: Controlled
    if isinstance(design, Fit):
        controlled = _Gathered(design, _columns(design.measurements, names))
        variables = design.formulas()
    else:
        H, own = _matrix(local, design, optimum.y, n)
        values = own if setpoints is None else numbers(setpoints, "setpoints").ravel()
        if len(values) != len(H):
            raise InputError(f"there are {len(values)} setpoints for {len(H)} variables")
        controlled = Linear(H, values)
        variables = tuple(held_lines(H, values, optimum.y, names))
    gain = controlled(optimum.y)[1]
    if len(gain) != len(free):
        raise InputError(f"{name} has {len(gain)} variables, but {len(free)} inputs are free")
    if not independence(local.plant, gain) > SINGULAR:
        raise InputError(f"the inputs cannot hold {listing(variables)}: H Gy is singular")
    return Hold(name, variables, controlled, optimum, local)


def named_policies(model: Process, designs: Any) -> dict[str, Policy]:
    """From one design or policy, a list of results and policies, or a map by name."""
    if not isinstance(designs, Mapping):
        several = isinstance(designs, list | tuple) and all(
            isinstance(design, Policy | Result | Fit) for design in designs
        )
        listed, designs = designs if several else [designs], {}
        for i, design in enumerate(listed, start=1):
            name = design.name if isinstance(design, Policy) else "design"
            designs[f"{name} {i}" if name in designs else name] = design
    return {
        str(name): design if isinstance(design, Policy) else hold(model, design, name=str(name))
        for name, design in designs.items()
    }


def _matrix(local: Problem, design: Any, y: Array, n: int | None) -> tuple[Array, Array]:
    """H over the model's measurements, and its setpoints."""
    entries = [design] if isinstance(design, str) and "=" in design else design
    if isinstance(entries, list | tuple) and entries and all(isinstance(e, str) for e in entries):
        formulas, given = zip(*map(split_setpoint, entries), strict=True)
        H = design_matrix(local, formulas)
        return H, np.where(np.isnan(given), H @ y, given)
    H, nominal = design_matrix(local, design, n=n), _nominal(design)
    return H, H @ [nominal.get(name, y[j]) for j, name in enumerate(local.measurements)]


def _nominal(design: Any) -> Mapping[str, float]:
    """The measurements from which a result's setpoints follow, if it has them."""
    if isinstance(design, str | os.PathLike):
        with suppress(InputError):  # the file need not hold its problem
            design = load_results(design)[0]
    return (design.problem.nominal or {}) if isinstance(design, Result) else {}


def _columns(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    for name in (name for name in wanted if name not in names):
        hint = suggestion(name, names)
        raise InputError(f"the design uses {name!r}, which the model does not measure; {hint}")
    return [names.index(name) for name in wanted]


@dataclass(frozen=True, eq=False)
class _Gathered:
    """Controlled variables that read only some of the measurements."""

    controlled: Controlled
    columns: list[int]

    def __call__(self, y: Array) -> tuple[Array, Array]:
        c, slopes = self.controlled(y[self.columns])
        return c, slopes @ np.eye(len(y))[self.columns]
