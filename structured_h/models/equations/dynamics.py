"""The plant in time: the model's `dynamics`, and the equations that still hold at every instant."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing, suggestion
from ...core.extras import require
from ..errors import NoSteadyState
from ..steady.matrices import balanced
from ..steady.newton import refined
from ..steady.optimum import Optimum
from ..steady.point import Point
from .compiled import LOCK
from .model import Model

AT_REST = 1e-6  # a rate at a steady state, as the relative change in w that would cancel it
FARTHEST = 1e6  # times the nominal size: a variable beyond this has run away
ACCURACY = {"reltol": 1e-9, "abstol": 1e-10}  # the states are scaled to about 1


class Dynamics:
    """dx/dt = rate(w) for the states with dynamics. Each rate stands in for one equation."""

    def __init__(self, optimum: Optimum) -> None:
        model, casadi = optimum.model, require("casadi")
        if not isinstance(model, Model) or not model.dynamics:
            raise InputError(
                "a simulation needs the key dynamics: the time derivative of each state that has "
                "one, such as  dynamics: {cA: F/V*(cAF - cA) - k*cA}"
            )
        for name in (name for name in model.dynamics if name not in model.states):
            hint = suggestion(name, model.states)
            raise InputError(f"dynamics: no state is named {name!r}; {hint}", ("dynamics", name))
        self.model, self.nu, self.scale = model, len(model.inputs), optimum.scale
        self.slow = [model.variables.index(name) for name in model.dynamics]
        self.fast = [i for i in range(self.nu, len(optimum.z)) if i not in self.slow]
        with LOCK:
            w, values = model.symbols()
            terms = [*model.dynamics.values(), *model.equations]
            stacked = casadi.vertcat(*(term.to_casadi(values) for term in terms))
            slopes = casadi.jacobian(stacked, w)
            self.outputs = casadi.Function("outputs", [w], [stacked, slopes])
        self.kept = self._kept(optimum)

    @property
    def replaced(self) -> list[str]:
        """The equations that hold only at steady state."""
        first = len(self.slow)
        return [f.text for i, f in enumerate(self.model.equations, first) if i not in self.kept]

    def _kept(self, optimum: Optimum) -> list[int]:
        """The rows of the equations left over when each rate takes its own: the most like it."""
        from scipy.optimize import linear_sum_assignment

        values, slopes = (part.full() for part in self.outputs(optimum.w))
        slopes = slopes * np.r_[self.scale, np.where(optimum.d != 0, np.abs(optimum.d), 1)]
        length, n = np.linalg.norm(slopes, axis=1) + 1e-300, len(self.slow)
        rates, equations = np.split(slopes / length[:, None], [n])
        mixture = np.linalg.lstsq(equations.T, rates.T, rcond=None)[0].T
        misfit = np.abs(values[:n, 0] / length[:n]) + np.abs(mixture @ equations - rates).max(1)
        for name, size in zip(self.model.dynamics, misfit, strict=True):
            if not size < AT_REST:
                raise InputError(
                    f"dynamics: the rate of {name} is not 0 at the steady states of the equations",
                    ("dynamics", name),
                )
        likeness = 1 + np.abs(rates @ equations.T) + (equations[:, self.slow].T != 0)
        likeness *= np.abs(mixture) > AT_REST
        taken = linear_sum_assignment(likeness, maximize=True)[1]
        kept = [n + i for i in range(len(equations)) if i not in taken]
        for rows, columns in ((kept, self.fast), ([*range(n), *kept], self.slow + self.fast)):
            if rows and np.linalg.matrix_rank(balanced(slopes[rows][:, columns])[0]) < len(rows):
                raise InputError(
                    f"dynamics: the rates of {listing(self.model.dynamics)} and the remaining "
                    "equations do not fix the states; give a rate only to independent holdups. "
                    "If one integrates, as a level does, the plant has no steady-state gain: put "
                    "its loop into the equations",
                    ("dynamics",),
                )
        return kept

    def state_space(self, point: Point) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D near a point, from (u, d) to (g, y)."""
        slopes, n, nw = self.outputs(point.w)[1].full(), len(self.slow), len(point.w)
        T = np.eye(nw)[:, [*self.slow, *range(self.nu), *range(len(point.z), nw)]]
        if self.fast:
            T[self.fast] = -refined(slopes[self.kept][:, self.fast], slopes[self.kept] @ T)
        outputs = self.model.split(self.model.jacobian(point.w, nw))
        rates, z = slopes[:n] @ T, np.vstack([outputs.g, outputs.y]) @ T
        return rates[:, :n], rates[:, n:], z[:, :n], z[:, n:]


class Stepper:
    """SUNDIALS, from one sampling instant to the next, while u and d stay constant."""

    def __init__(self, plant: Dynamics, interval: float) -> None:
        casadi, self.plant, n = require("casadi"), plant, len(plant.slow)
        self.scale = np.r_[plant.scale, np.ones(len(plant.model.disturbances))]
        self.given = [*range(plant.nu), *range(len(plant.scale), len(self.scale))]
        with LOCK:
            w = casadi.SX.sym("w", len(self.scale))
            rows = plant.outputs(w * self.scale)[0]
            system = {"x": w[plant.slow], "p": w[self.given]}
            system["ode"] = rows[:n] * interval / self.scale[plant.slow]
            if plant.fast:
                system |= {"z": w[plant.fast], "alg": rows[plant.kept]}
            options = ACCURACY | {"disable_internal_warnings": True, "show_eval_warnings": False}
            method = "idas" if plant.fast else "cvodes"
            self.integrator = casadi.integrator("plant", method, system, 0, 1, options)

    def __call__(self, point: Point, u: Array, d: Array) -> Point:
        slow, fast = self.plant.slow, self.plant.fast
        w = np.r_[u, point.z[len(u) :], d] / self.scale
        if not np.abs(w[: len(point.z)]).max() < FARTHEST:
            raise NoSteadyState("the loops ran away")
        try:
            end = self.integrator(x0=w[slow], z0=w[fast], p=w[self.given])
        except RuntimeError:
            raise NoSteadyState("the integrator failed, as it does when loops run away,") from None
        w[slow], w[fast] = end["xf"].full().ravel(), end["zf"].full().ravel()
        return Point(point.model, w * self.scale)
