"""A model in CasADi: its exact derivatives, and its optimization by IPOPT."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from threading import Lock, RLock
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from ...core.extras import require
from ..errors import UNBOUNDED, ModelError
from ..language.definitions import Term
from ..steady.matrices import Matrix
from ..steady.point import Point, System
from .guesses import Explicit, steady, undefined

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


class Numeric:
    """A CasADi function on numpy arrays. Its buffers make a call far cheaper than CasADi's own."""

    def __init__(self, function: Any) -> None:
        self.function, self.lock = function, Lock()
        self.arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.nonzeros = np.zeros(function.nnz_out(0))
        self.shape = function.size_out(0)
        self.places = tuple(np.array(function.sparsity_out(0).get_triplet(), dtype=int))
        self.starts = np.array(function.sparsity_out(0).colind())
        self.buffer, self.run = function.buffer()
        for i, argument in enumerate(self.arguments):
            self.buffer.set_arg(i, argument.data)
        self.buffer.set_res(0, self.nonzeros.data)

    def __call__(self, *values: Array) -> Array:
        dense = np.zeros(self.shape)
        dense[self.places] = self._nonzeros(values)
        return dense

    def sparse(self, columns: int, *values: Array) -> Matrix:
        """The first columns."""
        from scipy.sparse import csc_array

        end = self.starts[columns]
        parts = self._nonzeros(values)[:end], self.places[0][:end], self.starts[: columns + 1]
        return csc_array(parts, shape=(self.shape[0], columns)).tocsr()

    def _nonzeros(self, values: Sequence[Array]) -> Array:
        with self.lock:
            for argument, value in zip(self.arguments, values, strict=True):
                argument[:] = value
            self.run()
            return self.nonzeros.copy()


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
            states = {w[i].name(): i for i in range(len(system.inputs), self.nz)}
            self.explicit = _explicit(outputs[1 : 1 + len(states)], states)
            multipliers = casadi.SX.sym("m", self.rows)
            lagrangian = casadi.dot(casadi.vertcat(1, multipliers), stacked[: 1 + self.rows])
            curvature = casadi.hessian(lagrangian, w)[0]
            self.outputs = Numeric(casadi.Function("outputs", [w], [stacked]))
            self.jacobian = Numeric(casadi.Function("jacobian", [w], [casadi.jacobian(stacked, w)]))
            self.hessian = Numeric(casadi.Function("hessian", [w, multipliers], [curvature]))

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
        start, point = steady(start, self.explicit)
        self._check_defined(start)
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
        limits = start.model.limits[:, : self.nz]
        box = {"lbx": start.z - reach, "ubx": start.z + reach}
        box = {key: np.clip(end, *limits) / scale for key, end in box.items()}
        with LOCK:
            parameters = np.concatenate([start.d, scale, size])
            found = self.ipopt(x0=start.z / scale, p=parameters, lbg=lower, ubg=0, **box)
            status = self.ipopt.stats()["return_status"]
        point = start.moved(found["x"].full().ravel() * scale)
        return (start, "Diverging_Iterates") if point.ran_away else (point, status)

    def _check_defined(self, start: Point) -> None:
        if rows := undefined(start):
            values = start.model.evaluate(start.w)[rows]
            what = "slope" if np.isfinite(values).all() else "value"
            raise ModelError(
                f"the optimization failed: at the starting guess there is no finite {what} for "
                f"{listing((self.texts[i] for i in rows), 3)}; give guesses that avoid 1/0, "
                "log(0), sqrt(0) and the like"
            )

    def _explain(self, status: str, end: Point) -> str:
        cause = CAUSES.get(status, "it gave up, as it does where the model is not smooth")
        if rows := undefined(end):
            cause += f". Not defined at the end: {listing((self.texts[i] for i in rows), 3)}"
        elif status != "Diverging_Iterates":
            misses = np.concatenate([np.abs(end.outputs.f), end.g])
            worst = [i for i in np.argsort(-misses)[:3] if misses[i] > 1e-6]
            unmet = [f"{self.texts[1 + i]} (off by {misses[i]:.3g})" for i in worst]
            cause += f". Unmet at the end: {listing(unmet)}" if unmet else ""
            cause += ". Check the model, or try other starting guesses"
        return f"the optimization failed (IPOPT: {status}): {cause}"


def _explicit(residuals: Sequence[Any], states: Mapping[str, int]) -> list[Explicit]:
    """For each state that stands alone on one side of an equation, the first such equation."""
    casadi, found = require("casadi"), {}
    for row, residual in enumerate(residuals):
        for side in (0, 1) if residual.nnz() and residual.is_op(casadi.OP_SUB) else ():
            lone, other = residual.dep(side), residual.dep(1 - side)
            index = states.get(lone.name()) if lone.is_symbolic() else None
            if index is not None and index not in found and not casadi.depends_on(other, lone):
                found[index] = Explicit(row, index, 1 - 2 * side)
                break
    return list(found.values())
