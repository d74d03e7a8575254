"""A model in CasADi: its exact derivatives, and its optimization by IPOPT."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from threading import Lock, RLock
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from .errors import UNBOUNDED, ModelError
from .extras import require
from .newton import newton
from .point import Point, System
from .symbolic import Term

# Neither CasADi's symbols nor IPOPT's linear solver may be used by two threads at once.
LOCK = RLock()
OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 300},
}
STRIDE = 0.2  # of an input's size. A long step can land on a root with negative flows.
STRIDES = 25
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
CAUSES = {
    "Infeasible_Problem_Detected": "no point was found that meets the equations and constraints",
    "Diverging_Iterates": UNBOUNDED,
    "Invalid_Number_Detected": "an expression or its derivative is not defined on the way",
    "Maximum_Iterations_Exceeded": "it does not converge: the cost may be unbounded or not smooth",
}


class Dense:
    """A CasADi function on numpy arrays. Its buffers make a call far cheaper than CasADi's own."""

    def __init__(self, function: Any) -> None:
        self.function, self.lock = function, Lock()
        self.arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.nonzeros = np.zeros(function.nnz_out(0))
        self.shape = function.size_out(0)
        self.places = tuple(np.array(function.sparsity_out(0).get_triplet(), dtype=int))
        self.buffer, self.run = function.buffer()
        for i, argument in enumerate(self.arguments):
            self.buffer.set_arg(i, argument.data)
        self.buffer.set_res(0, self.nonzeros.data)

    def __call__(self, *values: Array) -> Array:
        dense = np.zeros(self.shape)
        with self.lock:
            for argument, value in zip(self.arguments, values, strict=True):
                argument[:] = value
            self.run()
            dense[self.places] = self.nonzeros
        return dense


class Compiled:
    """Functions of w for the stacked outputs, their Jacobian, and the Lagrangian's Hessian."""

    def __init__(
        self, system: System, terms: Sequence[Term], parameters: Mapping[str, float]
    ) -> None:
        """`terms` are the cost, the equations, the constraints and the measurements, in turn."""
        casadi = require("casadi")
        self.texts = [term.text for term in terms]
        self.nz, self.rows = len(system.unknowns), len(terms) - len(system.measurement_names) - 1
        with LOCK:
            w = casadi.SX.sym("w", len(system.variables))
            values = {name: casadi.SX(value) for name, value in parameters.items()}
            values |= {name: w[i] for i, name in enumerate(system.variables)}
            outputs = [t.to_casadi(values) for t in terms]
            stacked = casadi.vertcat(*outputs)
            multipliers = casadi.SX.sym("m", self.rows)
            lagrangian = casadi.dot(casadi.vertcat(1, multipliers), stacked[: 1 + self.rows])
            curvature = casadi.hessian(lagrangian, w)[0]
            self.outputs = Dense(casadi.Function("outputs", [w], [stacked]))
            self.jacobian = Dense(casadi.Function("jacobian", [w], [casadi.jacobian(stacked, w)]))
            self.hessian = Dense(casadi.Function("hessian", [w, multipliers], [curvature]))

    @cached_property
    def ipopt(self) -> Any:
        """The optimizer. The scales of z and of the outputs are parameters, as is d."""
        casadi = require("casadi")
        z, scale = casadi.SX.sym("z", self.nz), casadi.SX.sym("scale", self.nz)
        d = casadi.SX.sym("d", self.outputs.function.size1_in(0) - self.nz)
        size = casadi.SX.sym("size", 1 + self.rows)
        scaled = self.outputs.function(casadi.vertcat(z * scale, d))[: 1 + self.rows] / size
        program = {"x": z, "p": casadi.vertcat(d, scale, size), "f": casadi.densify(scaled[0])}
        if self.rows:
            program["g"] = casadi.densify(scaled[1:])
        return casadi.nlpsol("ipopt", "ipopt", program, OPTIONS)

    def minimize(self, start: Point) -> Point:
        """IPOPT, in short strides from a steady state; failing that, freely from the start."""
        self._check_defined(start)
        point = _steady(start)
        for _ in range(STRIDES):
            reach = STRIDE * point.units()[0]
            reach[len(start.model.inputs) :] = np.inf
            before, (point, status) = point, self._run(point, point.units(), reach)
            if (np.abs(point.z - before.z) < 0.99 * reach).all():
                if status in SOLVED:
                    return point
                break
        plain = [np.ones_like(sizes) for sizes in start.units()]
        for origin, units in ((point, point.units()), (start, start.units()), (start, plain)):
            point, status = self._run(origin, units, np.inf)
            if status in SOLVED:
                return point
        raise ModelError(self._explain(status, point))

    def _run(self, start: Point, units: Sequence[Array], reach: Any) -> tuple[Point, str]:
        """IPOPT's answer within `reach` of the start, and its status."""
        scale, size = units
        lower = np.concatenate([np.zeros_like(start.outputs.f), np.full_like(start.g, -np.inf)])
        box = {"lbx": (start.z - reach) / scale, "ubx": (start.z + reach) / scale}
        with LOCK:
            parameters = np.concatenate([start.d, scale, size])
            found = self.ipopt(x0=start.z / scale, p=parameters, lbg=lower, ubg=0, **box)
            status = self.ipopt.stats()["return_status"]
        point = start.moved(found["x"].full().ravel() * scale)
        return (start, "Diverging_Iterates") if point.ran_away else (point, status)

    def _check_defined(self, start: Point) -> None:
        defined = np.isfinite(start.model.evaluate(start.w))
        if undefined := [self.texts[i] for i in np.flatnonzero(~defined[: 1 + self.rows])]:
            raise ModelError(
                f"the optimization failed: at the starting guess there is no finite value for "
                f"{listing(undefined, 3)}; give guesses that avoid 1/0, log(0) and the like"
            )

    def _explain(self, status: str, end: Point) -> str:
        cause = CAUSES.get(status, "it gave up, as it does where the model is not smooth")
        if status != "Diverging_Iterates":
            misses = np.concatenate([np.abs(end.outputs.f), end.g])
            worst = [i for i in np.argsort(-misses)[:3] if misses[i] > 1e-6]
            unmet = [f"{self.texts[1 + i]} (off by {misses[i]:.3g})" for i in worst]
            cause += f". Unmet at the end: {listing(unmet)}" if unmet else ""
            cause += ". Check the model, or try other starting guesses"
        return f"the optimization failed (IPOPT: {status}): {cause}"


def _steady(start: Point) -> Point:
    """The start with its states solved for its inputs, if Newton's method can do that."""
    nu = len(start.model.inputs)

    def at(x: Array) -> Point:
        return start.moved(np.concatenate([start.z[:nu], x]))

    if len(start.z) == nu:
        return start
    system = (lambda x: at(x).outputs.f), (lambda x: at(x).slopes.f[:, nu:])
    x = newton(*system, start.z[nu:], start.scale[nu:], start.model.tolerance)
    return start if x is None or not np.isfinite([at(x).cost, *at(x).g]).all() else at(x)
