"""A model in CasADi: its exact derivatives, and its optimization by IPOPT."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from threading import Lock, RLock
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import join_names
from ...core.extras import import_optional
from ..errors import UNBOUNDED, ModelError
from ..language.definitions import Term
from ..steady.matrices import Matrix
from ..steady.point import Point, System, Units
from .guesses import ExplicitEquation, find_steady_start, find_undefined_rows

# Neither CasADi's symbols nor IPOPT's linear solver may be used by two threads at once.
LOCK = RLock()

IPOPT_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "max_iter": 300,
        # By default IPOPT reads any ipopt.opt in the working folder, which is for other models.
        "option_file_name": "",
    },
}

# In one round, an input may move by this share of its size. A long step can land on a root with
# negative flows.
MAX_MOVE = 0.2

# After this many rounds, IPOPT runs without that limit.
MAX_ROUNDS = 25

# An input that has used this share of its allowed move counts as stopped by the limit.
AT_LIMIT_SHARE = 0.99

# The message about a failure names only equations and constraints that are off by more than this.
MIN_MISS_TO_NAME = 1e-6

# A message names up to this many equations and constraints.
MAX_ROWS_TO_NAME = 3

SOLVED_STATUSES = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
)
CAUSE_BY_STATUS = {
    "Infeasible_Problem_Detected": "no point was found that meets the equations and constraints",
    "Diverging_Iterates": UNBOUNDED,
    "Invalid_Number_Detected": "an expression or its derivative is not defined on the way",
    "Maximum_Iterations_Exceeded": "it does not converge: the cost may be unbounded or not smooth",
}


class BufferedFunction:
    """A CasADi function on numpy arrays. Its buffers make a call far cheaper than CasADi's own."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.lock = Lock()

        # CasADi gives only the nonzeros of the result, column by column.
        sparsity = function.sparsity_out(0)
        self.shape = function.size_out(0)
        self.rows, self.columns = np.array(sparsity.get_triplet(), dtype=int)
        self.column_starts = np.array(sparsity.colind())

        # `run` reads the arguments from these arrays, and writes its result into `nonzeros`.
        self.arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.nonzeros = np.zeros(function.nnz_out(0))
        self.buffer, self.run = function.buffer()
        for i, argument in enumerate(self.arguments):
            self.buffer.set_arg(i, argument.data)
        self.buffer.set_res(0, self.nonzeros.data)

    def __call__(self, *values: Array) -> Array:
        """The result, as a dense matrix."""
        result = np.zeros(self.shape)
        result[self.rows, self.columns] = self._evaluate_nonzeros(values)
        return result

    def evaluate_sparse(self, column_count: int, *values: Array) -> Matrix:
        """The first columns of the result, as a sparse matrix."""
        from scipy.sparse import csc_array

        # The nonzeros are stored column by column, so those of the first columns come first.
        end = self.column_starts[column_count]
        nonzeros = self._evaluate_nonzeros(values)[:end]
        column_starts = self.column_starts[: column_count + 1]
        shape = (self.shape[0], column_count)
        return csc_array((nonzeros, self.rows[:end], column_starts), shape=shape).tocsr()

    def _evaluate_nonzeros(self, values: Sequence[Array]) -> Array:
        with self.lock:
            for argument, value in zip(self.arguments, values, strict=True):
                argument[:] = value
            self.run()
            return self.nonzeros.copy()


def make_symbols(
    variables: Sequence[str], parameters: Mapping[str, float]
) -> tuple[Any, dict[str, Any]]:
    """The variables as one CasADi symbol w, and the SX that each variable or parameter names."""
    casadi = import_optional("casadi")
    w = casadi.SX.sym("w", len(variables))
    values = {name: casadi.SX(value) for name, value in parameters.items()}
    values |= {name: w[i] for i, name in enumerate(variables)}
    return w, values


class Compiled:
    """Functions of w for the stacked outputs, their Jacobian, and the Lagrangian's Hessian."""

    def __init__(
        self, system: System, terms: Sequence[Term], parameters: Mapping[str, float]
    ) -> None:
        """`terms` are the cost, the equations, the constraints and the measurements, in turn."""
        casadi = import_optional("casadi")
        self.texts = [term.text for term in terms]
        self.nz = len(system.unknowns)
        # Each equation and each constraint has a multiplier. The − 1 leaves out the cost.
        self.multiplier_count = len(terms) - len(system.measurement_names) - 1
        with LOCK:
            w, values = make_symbols(system.variables, parameters)
            outputs = [term.to_casadi(values) for term in terms]
            stacked = casadi.vertcat(*outputs)

            state_indices = {w[i].name(): i for i in range(len(system.inputs), self.nz)}
            # The cost is output 0, and one equation for each state follows it.
            residuals = outputs[1 : 1 + len(state_indices)]
            self.explicit_equations = _find_explicit_equations(residuals, state_indices)

            multipliers = casadi.SX.sym("m", self.multiplier_count)
            cost_f_g = stacked[: 1 + self.multiplier_count]
            # The 1 is the cost's weight in the Lagrangian.
            lagrangian = casadi.dot(casadi.vertcat(1, multipliers), cost_f_g)
            hessian, _ = casadi.hessian(lagrangian, w)
            jacobian = casadi.jacobian(stacked, w)
            self.outputs = BufferedFunction(casadi.Function("outputs", [w], [stacked]))
            self.jacobian = BufferedFunction(casadi.Function("jacobian", [w], [jacobian]))
            self.hessian = BufferedFunction(casadi.Function("hessian", [w, multipliers], [hessian]))

    @cached_property
    def ipopt(self) -> Any:
        """The optimizer, in z / z_units. Its parameters are d and the units, so it is made once."""
        casadi = import_optional("casadi")
        scaled_z = casadi.SX.sym("z", self.nz)
        z_units = casadi.SX.sym("scale", self.nz)
        # The disturbances are the rest of w, after z.
        d = casadi.SX.sym("d", self.outputs.function.size1_in(0) - self.nz)
        output_units = casadi.SX.sym("size", 1 + self.multiplier_count)

        outputs = self.outputs.function(casadi.vertcat(scaled_z * z_units, d))
        scaled_outputs = outputs[: 1 + self.multiplier_count] / output_units
        # In CasADi's terms "f" is the cost, "g" is our (f, g), and "p" has the parameters.
        program = {
            "x": scaled_z,
            "p": casadi.vertcat(d, z_units, output_units),
            "f": casadi.densify(scaled_outputs[0]),
        }
        if self.multiplier_count:
            program["g"] = casadi.densify(scaled_outputs[1:])
        return casadi.nlpsol("ipopt", "ipopt", program, IPOPT_OPTIONS)

    def minimize(self, start: Point) -> Point:
        """A point close to a local optimum at the start's disturbances, or a ModelError."""
        # `start` becomes the mended guess, and `point` the steady state near it.
        start, point = find_steady_start(start, self.explicit_equations)
        self._check_defined(start)

        # From the steady state, the inputs move in short rounds, until none uses all of its move.
        for _ in range(MAX_ROUNDS):
            previous = point
            units = previous.units()
            max_moves = MAX_MOVE * units.z
            # The states, which follow the inputs in z, may move freely.
            max_moves[len(start.model.inputs) :] = np.inf
            point, status = self._run_ipopt(previous, units, max_moves)
            if (np.abs(point.z - previous.z) < AT_LIMIT_SHARE * max_moves).all():
                if status in SOLVED_STATUSES:
                    return point
                break

        # Failing that, IPOPT runs freely: from the last point, from the start, and unscaled.
        start_units = start.units()
        no_units = Units(np.ones_like(start_units.z), np.ones_like(start_units.outputs))
        for origin, units in [(point, point.units()), (start, start_units), (start, no_units)]:
            point, status = self._run_ipopt(origin, units, np.inf)
            if status in SOLVED_STATUSES:
                return point
        raise ModelError(self._explain_failure(status, point))

    def _run_ipopt(self, start: Point, units: Units, max_moves: Array | float) -> tuple[Point, str]:
        """IPOPT's answer, with z within `max_moves` of the start, and IPOPT's status."""
        # `limits` has the bounds of w = (z, d), so z has its first columns.
        least, most = start.model.limits[:, : self.nz]
        lower_z = np.clip(start.z - max_moves, least, most)
        upper_z = np.clip(start.z + max_moves, least, most)
        # The equations lie between 0 and 0, and the constraints between −∞ and 0.
        lower_f_g = np.concatenate([np.zeros_like(start.outputs.f), np.full_like(start.g, -np.inf)])
        with LOCK:
            solution = self.ipopt(
                x0=start.z / units.z,
                p=np.concatenate([start.d, units.z, units.outputs]),
                lbg=lower_f_g,
                ubg=0,
                lbx=lower_z / units.z,
                ubx=upper_z / units.z,
            )
            status = self.ipopt.stats()["return_status"]
        point = start.moved(solution["x"].full().ravel() * units.z)
        # A runaway counts as divergence whatever IPOPT says, and its point is no use as a start.
        if point.ran_away:
            return start, "Diverging_Iterates"
        return point, status

    def _check_defined(self, start: Point) -> None:
        """Refuse a start at which the cost, an equation or a constraint has no value or slope."""
        rows = find_undefined_rows(start)
        if rows:
            values = start.model.evaluate(start.w)[rows]
            quantity = "slope" if np.isfinite(values).all() else "value"
            raise ModelError(
                f"the optimization failed: at the starting guess there is no finite {quantity} for "
                f"{self._name_rows(rows)}; give guesses that avoid 1/0, log(0), sqrt(0) and the "
                "like"
            )

    def _explain_failure(self, status: str, end: Point) -> str:
        """The message for IPOPT's status, with what is undefined or unmet at its last point."""
        cause = CAUSE_BY_STATUS.get(status, "it gave up, as it does where the model is not smooth")
        undefined_rows = find_undefined_rows(end)
        if undefined_rows:
            cause += f". Not defined at the end: {self._name_rows(undefined_rows)}"
        elif status != "Diverging_Iterates":
            misses = np.concatenate([np.abs(end.outputs.f), end.g])
            unmet = []
            for i in np.argsort(-misses)[:MAX_ROWS_TO_NAME]:
                if misses[i] > MIN_MISS_TO_NAME:
                    # `texts` begins with the cost, which `misses` lacks.
                    unmet.append(f"{self.texts[1 + i]} (off by {misses[i]:.3g})")
            if unmet:
                cause += f". Unmet at the end: {join_names(unmet)}"
            cause += ". Check the model, or try other starting guesses"
        return f"the optimization failed (IPOPT: {status}): {cause}"

    def _name_rows(self, rows: list[int]) -> str:
        return join_names((self.texts[i] for i in rows), MAX_ROWS_TO_NAME)


def _find_explicit_equations(
    residuals: Sequence[Any], state_indices: Mapping[str, int]
) -> list[ExplicitEquation]:
    """For each state that stands alone on one side of an equation, the first such equation.

    `state_indices` has each state's index in z, by the name of its CasADi symbol.
    """
    casadi = import_optional("casadi")
    equation_by_state: dict[int, ExplicitEquation] = {}
    for row, residual in enumerate(residuals):
        # An equation "a = b" has the residual a − b. A structural zero has no operation at all.
        is_difference = residual.nnz() and residual.is_op(casadi.OP_SUB)
        if not is_difference:
            continue
        left = residual.dep(0)
        right = residual.dep(1)
        # The residual is left − right, so a state on the right has the sign −1.
        for side, opposite, sign in [(left, right, 1), (right, left, -1)]:
            if not side.is_symbolic() or side.name() not in state_indices:
                continue
            state = state_indices[side.name()]
            if state not in equation_by_state and not casadi.depends_on(opposite, side):
                equation_by_state[state] = ExplicitEquation(row, state, sign)
                break
    return list(equation_by_state.values())
