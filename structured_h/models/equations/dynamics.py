"""The plant in time: the model's `dynamics`, and the equations that still hold at every instant.

A state with a rate under `dynamics` is a differential state. Any other state is algebraic: it
follows at once from the equations that no rate replaces.
"""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, join_names, suggest_name
from ...core.extras import import_optional
from ...core.tolerances import TINY
from ..errors import NoSteadyState
from ..steady.matrices import equilibrate
from ..steady.newton import solve_refined
from ..steady.optimum import Optimum
from ..steady.point import Point
from .compiled import LOCK
from .model import Model

# At a steady state, a rate counts as 0 if a relative change in w below this would cancel it.
REST_TOLERANCE = 1e-6

# A variable beyond this multiple of its nominal size has run away.
MAX_SIZE_OVER_NOMINAL = 1e6

# The tolerances are for states that are scaled to about 1.
INTEGRATOR_OPTIONS = {
    "reltol": 1e-9,
    "abstol": 1e-10,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class Dynamics:
    """dx/dt = rate(w) for the differential states. Each rate stands in for one equation.

    `outputs(w)` gives the rates followed by all the equations, and their Jacobian. `kept_rows` are
    its rows of the equations that still hold. `differential` and `algebraic` are indices into w.
    """

    def __init__(self, optimum: Optimum) -> None:
        casadi = import_optional("casadi")
        model = optimum.model
        if not isinstance(model, Model) or not model.dynamics:
            raise InputError(
                "a simulation needs the key dynamics: the time derivative of each state that has "
                "one, such as  dynamics: {cA: F/V*(cAF - cA) - k*cA}"
            )
        for name in model.dynamics:
            if name not in model.states:
                message = (
                    f"dynamics: no state is named {name!r}; {suggest_name(name, model.states)}"
                )
                raise InputError(message, ("dynamics", name))

        self.model = model
        self.nu = len(model.inputs)
        self.scale = optimum.scale
        self.differential = [model.variables.index(name) for name in model.dynamics]
        self.algebraic = [i for i in range(self.nu, len(optimum.z)) if i not in self.differential]
        with LOCK:
            w, values = model.symbols()
            terms = [*model.dynamics.values(), *model.equations]
            stacked = casadi.vertcat(*(term.to_casadi(values) for term in terms))
            slopes = casadi.jacobian(stacked, w)
            self.outputs = casadi.Function("outputs", [w], [stacked, slopes])
        self.kept_rows = self._choose_kept_rows(optimum)

    @property
    def replaced(self) -> list[str]:
        """The texts of the equations that hold only at steady state."""
        rows = enumerate(self.model.equations, start=len(self.differential))
        return [equation.text for row, equation in rows if row not in self.kept_rows]

    def _choose_kept_rows(self, optimum: Optimum) -> list[int]:
        """The rows of `outputs` of the equations that still hold in time.

        Each rate replaces the steady-state equation that is most like it. The other equations are
        kept.
        """
        from scipy.optimize import linear_sum_assignment

        rate_count = len(self.differential)
        values, slopes = (part.full() for part in self.outputs(optimum.w))
        # Each variable is taken relative to its own size, so that units do not affect the choice.
        slopes = slopes * np.r_[self.scale, np.where(optimum.d != 0, np.abs(optimum.d), 1)]
        norms = np.linalg.norm(slopes, axis=1) + TINY
        rate_gradients, f_gradients = np.split(slopes / norms[:, None], [rate_count])

        # A rate that is 0 at all steady states is 0 here, and its gradient is a combination of the
        # equations' gradients. `weights` has a row for each rate, and a column for each equation.
        weights = np.linalg.lstsq(f_gradients.T, rate_gradients.T, rcond=None)[0].T
        value_misfits = np.abs(values[:rate_count, 0] / norms[:rate_count])
        gradient_misfits = np.abs(weights @ f_gradients - rate_gradients).max(axis=1)
        for name, misfit in zip(self.model.dynamics, value_misfits + gradient_misfits, strict=True):
            if not misfit < REST_TOLERANCE:
                raise InputError(
                    f"dynamics: the rate of {name} is not 0 at the steady states of the equations",
                    ("dynamics", name),
                )

        # A rate should replace an equation that is part of it. Best is one that is parallel to
        # the rate, and that has the rate's state in it.
        cosines = np.abs(rate_gradients @ f_gradients.T)
        has_state = f_gradients[:, self.differential].T != 0
        is_part = np.abs(weights) > REST_TOLERANCE
        # The 1 ranks every equation that is part of the rate above those that are not.
        likeness = (1 + cosines + has_state) * is_part
        _, replaced = linear_sum_assignment(likeness, maximize=True)
        kept_rows = [rate_count + i for i in range(len(f_gradients)) if i not in replaced]
        self._check_states_are_fixed(slopes, kept_rows)
        return kept_rows

    def _check_states_are_fixed(self, slopes: Array, kept_rows: list[int]) -> None:
        """The kept equations must fix the algebraic states, and with the rates, all the states.

        `slopes` is the Jacobian of `outputs` in w. Its first rows are the rates'.
        """
        all_rows = list(range(len(self.differential))) + kept_rows
        all_states = self.differential + self.algebraic
        for rows, columns in [(kept_rows, self.algebraic), (all_rows, all_states)]:
            if not rows:
                continue
            block, _, _ = equilibrate(slopes[rows][:, columns])
            if np.linalg.matrix_rank(block) < len(rows):
                raise InputError(
                    f"dynamics: the rates of {join_names(self.model.dynamics)} and the remaining "
                    "equations do not fix the states; give a rate only to independent holdups. "
                    "If one integrates, as a level does, the plant has no steady-state gain: put "
                    "its loop into the equations",
                    ("dynamics",),
                )

    def state_space(self, point: Point) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D near a point, from (u, d) to (g, y), with the differential states as x."""
        nx = len(self.differential)
        nw = len(point.w)
        # The second result of `outputs` is its Jacobian, whose first nx rows are the rates'.
        slopes = self.outputs(point.w)[1].full()

        # T is the derivative of w in (x, u, d), while the kept equations hold.
        independent = [*self.differential, *range(self.nu), *range(len(point.z), nw)]
        T = np.eye(nw)[:, independent]
        if self.algebraic:
            kept_slopes = slopes[self.kept_rows]
            T[self.algebraic] = -solve_refined(kept_slopes[:, self.algebraic], kept_slopes @ T)

        output_slopes = self.model.split(self.model.jacobian(point.w, nw))
        AB = slopes[:nx] @ T
        CD = np.vstack([output_slopes.g, output_slopes.y]) @ T
        return AB[:, :nx], AB[:, nx:], CD[:, :nx], CD[:, nx:]


class Stepper:
    """Integrates the plant over one sampling interval with SUNDIALS, while u and d are constant."""

    def __init__(self, plant: Dynamics, interval: float) -> None:
        casadi = import_optional("casadi")
        self.plant = plant
        # The integrator works on w / scale, and its unit of time is the interval.
        self.scale = np.r_[plant.scale, np.ones(len(plant.model.disturbances))]
        # These are the indices of u and d in w = (u, x, d).
        self.u_and_d = [*range(plant.nu), *range(len(plant.scale), len(self.scale))]
        with LOCK:
            w = casadi.SX.sym("w", len(self.scale))
            values, _ = plant.outputs(w * self.scale)
            rates = values[: len(plant.differential)]
            # In CasADi's terms "x" has the differential states, and "z" the algebraic ones.
            system = {
                "x": w[plant.differential],
                "p": w[self.u_and_d],
                # The rates are converted to scaled states per interval.
                "ode": rates * interval / self.scale[plant.differential],
            }
            # CVODES integrates only differential equations. IDAS takes algebraic ones too.
            method = "cvodes"
            if plant.algebraic:
                system["z"] = w[plant.algebraic]
                system["alg"] = values[plant.kept_rows]
                method = "idas"
            # It integrates from the time 0 to the time 1, which is one interval.
            self.integrator = casadi.integrator("plant", method, system, 0, 1, INTEGRATOR_OPTIONS)

    def __call__(self, point: Point, u: Array, d: Array) -> Point:
        """The point one interval later. Raises NoSteadyState if the plant runs away."""
        differential = self.plant.differential
        algebraic = self.plant.algebraic
        # The states are the point's, and the inputs and the disturbances are the new ones.
        w = np.r_[u, point.z[len(u) :], d] / self.scale
        if not np.abs(w[: len(point.z)]).max() < MAX_SIZE_OVER_NOMINAL:
            raise NoSteadyState("the loops ran away")
        try:
            end = self.integrator(x0=w[differential], z0=w[algebraic], p=w[self.u_and_d])
        except RuntimeError:
            # The caller ends this sentence with the time.
            raise NoSteadyState("the integrator failed, as it does when loops run away,") from None
        w[differential] = end["xf"].full().ravel()
        w[algebraic] = end["zf"].full().ravel()
        return Point(point.model, w * self.scale)
