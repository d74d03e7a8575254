"""A point at which a plant is evaluated, and what the plant must offer for that.

All of `models` uses these symbols. The variables are w = (z, d), where d are the disturbances and
the unknowns z = (u, x) are the inputs and the states. The outputs are the cost, the equations
f = 0, the constraints g ≤ 0 and the measurements y, stacked in that order.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...display.blocks import Block, Cell, Section, Table, format_number, make_number_cell
from ...display.view import View
from .matrices import Matrix, rescale, row_norms, to_dense

# A variable that ends beyond this multiple of its guess has run away.
MAX_SIZE_OVER_GUESS = 1e12

# A variable's typical size is at least this share of its guess, as its value may be about 0.
MIN_SCALE_OVER_GUESS = 0.1

# The unit of the cost is at least this share of its value, as a start may be nearly stationary.
MIN_UNIT_OVER_COST = 1e-6


class Parts(NamedTuple):
    """The cost, the equations f = 0, the constraints g ≤ 0 and the measurements y.

    The same four parts hold values, or rows of derivatives.
    """

    cost: Array
    f: Matrix
    g: Matrix
    y: Matrix


class Units(NamedTuple):
    """The units in which an optimizer works: one for each of z, and for each of (cost, f, g)."""

    z: Array
    outputs: Array


class System(ABC):
    """The functions of a plant at steady state. Its variables are w = (z, d), with z = (u, x)."""

    inputs: Mapping[str, float]
    disturbances: Mapping[str, float]

    @property
    @abstractmethod
    def tolerance(self) -> float:
        """The relative size below which a step, a slack or a multiplier counts as 0."""

    @property
    @abstractmethod
    def unknowns(self) -> Mapping[str, float]:
        """The starting guess for z, by name."""

    @property
    @abstractmethod
    def measurement_names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def constraint_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def evaluate(self, w: Array) -> Array:
        """The outputs, stacked; NaN where they are not defined."""

    @abstractmethod
    def jacobian(self, w: Array, n: int) -> Array:
        """The derivatives of the stacked outputs in the first n variables."""

    @abstractmethod
    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        """The Hessian of the Lagrangian, cost + multipliers·(f, g), in the first n variables."""

    @abstractmethod
    def minimize(self, start: "Point") -> "Point":
        """A point close to a local optimum at the start's disturbances, or a ModelError."""

    @abstractmethod
    def follow(self, point: "Point", start: Any) -> Any:
        """The optimum at the point's disturbances, from an optimum nearby; None if that fails."""

    def first(self, w: Array, n: int) -> Matrix:
        """The first derivatives, as from `jacobian`, but sparse in a large model."""
        return self.jacobian(w, n)

    def second(self, w: Array, multipliers: Array, n: int) -> Matrix:
        """The second derivatives, as from `hessian`, but sparse in a large model."""
        return self.hessian(w, multipliers, n)

    def reach(self, point: "Point") -> Array:
        """How far each constraint moves when z changes by its own size."""
        if len(point.g) == 0:
            return np.zeros(0)
        return row_norms(rescale(point.rows.g, point.scale))

    def surrogate(self, point: "Point") -> Any:
        """A quadratic model around the point, if the plant is too slow to search on directly."""
        return None

    def warm_start(self) -> "Point | None":
        """An optimum to start every search from, if the guess would cost too much."""
        return None

    def coarser(self) -> "System | None":
        """The plant with its finite differences at twice the step; None if it needs none."""
        return None

    def with_added_noise(self, seed: int) -> "System":
        """The plant with its own noise added once more, to estimate what that noise does."""
        return self

    @property
    def noise(self) -> Parts:
        """The standard deviation of each output from run to run."""
        equation_count = len(self.unknowns) - len(self.inputs)
        # The 1 is for the cost.
        output_count = 1 + equation_count + len(self.constraint_names) + len(self.measurement_names)
        return self.split(np.zeros(output_count))

    @property
    def limits(self) -> Array:
        """The least and the most of w, as two rows."""
        return np.outer([-np.inf, np.inf], np.ones(len(self.variables)))

    @property
    def accuracy(self) -> float:
        """The relative error of the first derivatives."""
        return self.tolerance

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of w."""
        return (*self.unknowns, *self.disturbances)

    @cached_property
    def guess(self) -> "Point":
        """The starting guess, at the nominal disturbances."""
        return Point(self, np.array([*self.unknowns.values(), *self.disturbances.values()]))

    def split(self, stacked: Matrix) -> Parts:
        """Divide the stacked outputs, or the rows of their derivatives, into their four parts."""
        # The cost comes first, and then one equation for each state.
        g_start = 1 + len(self.unknowns) - len(self.inputs)
        y_start = g_start + len(self.constraint_names)
        cost = to_dense(stacked[:1])[0]
        return Parts(cost, stacked[1:g_start], stacked[g_start:y_start], stacked[y_start:])


@dataclass(frozen=True, eq=False, repr=False)
class Point(View):
    """Values of a plant's variables. ``point["T"]`` gives a variable or a measurement by name.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    w : array
        The inputs, the states and the disturbances, in the order of ``model.variables``. Nothing
        checks that they meet the equations.

    Attributes
    ----------
    values : dict
        The same numbers, by name.
    z, d : array
        The inputs followed by the states; and the disturbances.
    cost : float
        The cost at this point.
    y : array of shape (ny,)
        The measurements, without noise.
    g : array
        The constraints, in the order of ``model.constraint_names``: positive where violated.
    tables : dict of Table
        What ``print`` shows: "variables", "measurements" and, if there are any, "constraints".
    """

    model: System
    w: Array

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: cost {self.cost:.6g}>"

    def __getitem__(self, name: str) -> float:
        measurements = dict(zip(self.model.measurement_names, self.y, strict=True))
        return (measurements | self.values)[name]

    @property
    def values(self) -> dict[str, float]:
        """The inputs, states and disturbances, by name."""
        return dict(zip(self.model.variables, self.w.tolist(), strict=True))

    @property
    def z(self) -> Array:
        return self.w[: len(self.model.unknowns)]

    @property
    def d(self) -> Array:
        return self.w[len(self.model.unknowns) :]

    @cached_property
    def outputs(self) -> Parts:
        return self.model.split(self.model.evaluate(self.w))

    @property
    def cost(self) -> float:
        return float(self.outputs.cost)

    @property
    def g(self) -> Array:
        """The constraints: positive where they are violated."""
        return self.outputs.g

    @property
    def y(self) -> Array:
        return self.outputs.y

    @cached_property
    def rows(self) -> Parts:
        """The derivatives of the outputs in z; sparse, in a large model."""
        return self.model.split(self.model.first(self.w, len(self.z)))

    @cached_property
    def slopes(self) -> Parts:
        """The derivatives of the outputs in z, as in `rows`, but always as dense arrays."""
        return Parts(*map(to_dense, self.rows))

    @cached_property
    def scale(self) -> Array:
        """A typical size for each of z: its magnitude, or a share of its guess if that is more."""
        guess = np.abs(self.model.guess.z)
        guess = np.where(guess > 0, guess, 1.0)
        return np.maximum(np.abs(self.z), MIN_SCALE_OVER_GUESS * guess)

    @cached_property
    def reach(self) -> Array:
        """How far each constraint moves for a relative change in z of 1; 1 if it does not move."""
        reach = self.model.reach(self)
        return np.where(reach > 0, reach, 1.0)

    @cached_property
    def excess(self) -> Array:
        """g, as the relative change in z that would bring it to 0. It is free of g's units."""
        return self.g / self.reach

    @property
    def ran_away(self) -> bool:
        """Whether an unknown has grown far beyond its guess, or is not a number."""
        max_sizes = MAX_SIZE_OVER_GUESS * np.maximum(self.model.guess.scale, 1)
        return not (np.abs(self.z) < max_sizes).all()

    def units(self) -> Units:
        """Units of z and of (cost, f, g) in which each gradient at this point has length 1."""
        # A variable that is exactly 0 shows no size of its own, and gets the unit 1.
        z_units = np.where(self.z != 0, self.scale, 1.0)
        gradients = (self.rows.cost[None], self.rows.f, self.rows.g)
        norms = np.concatenate([row_norms(rescale(rows, z_units)) for rows in gradients])
        output_units = np.where(np.isfinite(norms) & (norms > 0), norms, 1.0)
        # The first output is the cost, whose gradient may be about 0 at a stationary point.
        output_units[0] = max(output_units[0], MIN_UNIT_OVER_COST * abs(self.cost))
        return Units(z_units, output_units)

    def moved(self, z: Array | None = None, d: Array | None = None) -> "Point":
        """A new, plain point with other values of z or d. It keeps no cached derivatives."""
        if z is None:
            z = self.z
        if d is None:
            d = self.d
        return Point(self.model, np.concatenate([z, d]))

    def sections(self) -> list[Section]:
        blocks: list[Block] = [self.describe(), self._tabulate_variables()]
        pairs = zip(self.model.measurement_names, self.y.tolist(), strict=True)
        rows: list[list[Cell]] = [[name, make_number_cell(value, 6)] for name, value in pairs]
        blocks.append(Table(["measurement", "value"], rows, name="measurements"))
        if self.model.constraint_names:
            blocks.append(self.tabulate_constraints())
        return [Section("", blocks)]

    def describe(self) -> str:
        return f"A point at which the cost is {format_number(self.cost, 6)}."

    def tabulate_constraints(self) -> Table:
        """The margin of each constraint is −g, so it is negative for a violated constraint."""
        pairs = zip(self.model.constraint_names, self.g.tolist(), strict=True)
        rows: list[list[Cell]] = [[name, make_number_cell(-g, 6)] for name, g in pairs]
        return Table(["constraint", "margin"], rows, name="constraints")

    def _tabulate_variables(self) -> Table:
        """A row for each of w, which says whether it is an input, a state or a disturbance."""
        rows: list[list[Cell]] = []
        for name, value in self.values.items():
            if name in self.model.inputs:
                kind = "input"
            elif name in self.model.disturbances:
                kind = "disturbance"
            else:
                kind = "state"
            rows.append([name, kind, make_number_cell(value, 6)])
        return Table(["variable", "kind", "value"], rows, name="variables")


@dataclass(frozen=True, eq=False, repr=False)
class Regulated(Point):
    """A point of a noisy plant under control, whose constraints are judged by g − miss.

    `miss` is the part of each constraint's value that is put down to the noise.
    """

    miss: Array

    @cached_property
    def excess(self) -> Array:
        return (self.g - self.miss) / self.reach


def check_model(value: object) -> None:
    """Refuse a file's name or a linear problem, where the API takes a model."""
    if not isinstance(value, System):
        raise InputError(
            f"a model is needed here, not {type(value).__name__}: use nonlinear.load_model(file)"
        )
