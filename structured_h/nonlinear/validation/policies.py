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
from ...core.problem import Problem
from ...core.tolerances import SINGULAR
from ...data.fit import Fit
from ...evaluation import design_matrix
from ...results.pairing import Pairing, pairing
from ...results.result import Result
from ...results.saved import load_results
from ..linearization import derivatives, free_inputs
from ..models.closed_loop import Controlled, Linear, held_lines, settle
from ..models.optimum import Optimum
from ..models.point import Point
from ..models.process import Process
from ..surroundings import held_constraints
from .scenarios import Scenario


@runtime_checkable
class Policy(Protocol):
    """Anything that gives the closed loop's steady state. It must pickle, for other processes."""

    @property
    def name(self) -> str: ...

    def steady_state(self, scenario: Scenario) -> Point:
        """Where the plant settles, or NoSteadyState."""


@dataclass(frozen=True, eq=False)
class Hold:
    """Hold the constraints that are active at `optimum`, and keep fixed variables at setpoints.

    `local` is the linear model at the optimum, and `variables` says what is held, as text.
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


def hold(
    model: Process,
    design: Any,
    setpoints: Sequence[float] | None = None,
    *,
    name: str = "design",
    n: int | None = None,
    at: Optimum | None = None,
) -> Hold:
    """The policy of one design: a result, a fit to data, an H, formulas or a saved result.

    A formula may end in its setpoint, as in "P2 = 56". A result or a fit brings its own
    setpoints. All others are the values at the optimum, which `at` replaces. `n` picks one of
    several saved sizes.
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
