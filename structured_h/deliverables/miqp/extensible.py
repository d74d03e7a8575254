"""A formulation as cvxpy variables and constraints, and the way back to a result."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from formulations import feasible_point, prepare
from formulations.big_m import find_safe_big_m

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.miqp_solution import MiqpSolution
from ...core.readable import normalize_rows
from ...core.status import Status
from ...methods.paper import describe_solution
from ...methods.refine import remove_rounding_errors
from ...results.result import Result
from ...running.task import Options, Proposal, Task
from ...search import root_bound
from ...solvers.cvxpy_worker import translate_to_cvxpy
from ...solving.verdict import judge_proposal
from .formulating import Formulated

# After an infeasible solve the ceiling is raised by this factor, and so each big-M by about 10.
CEILING_GROWTH = 100.0
# That is done at most this often. With a larger M, variables would leak through their binaries.
MAX_CEILING_RAISES = 3
# The ceiling is set this factor above a known design, so that big-M does not cut that design off.
CEILING_SAFETY_FACTOR = 1.001

ABOVE_CEILING = "The optimum is above the model's ceiling: raise it, or use the model's solve."


class CvxpyModel:
    """A formulation as cvxpy objects, from `~structured_h.to_cvxpy`.

    Attributes
    ----------
    H : expression, shape (nu, ny)
        Its rows are scaled as the method has them: H Gy = Q for "miqp".
    selected : expression, shape (ny,)
        1 for a chosen measurement, and else 0.
    objective, constraints : cvxpy objective, and list
        The formulation, scaled for the solver, for a ``cvxpy.Problem`` of your own.
    objective_factor : float
        The objective is this number times ½‖H Y‖²_F, with Y = [F Wd, Wn].
    ceiling : float
        Big-M admits every design with ½‖H Y‖²_F up to this number. You may set it.

    Methods
    -------
    column
    solve
    result
    """

    def __init__(self, source: Formulated) -> None:
        f = source.formulation
        self._source = source
        self._f = f
        known_point = feasible_point(f, f.model)

        # The switches are left as they are, because their big-M must follow the ceiling.
        prepared = prepare(f, f.model, known_point, "indicator")
        self._x, self.objective, self.constraints = translate_to_cvxpy(prepared.model)
        self._scale = prepared.scale
        self.objective_factor = float(2 * prepared.scale**2)

        # `level` is a value of ½‖H Y‖²_F that the first ceiling must admit.
        if known_point is None:
            level_per_loss = f.spec.objective_per_loss / 2
            level = CEILING_GROWTH * level_per_loss * self._compute_lower_bound()
        else:
            level = f.model.objective(known_point) / 2

        # Big-M is linear in ‖H Y‖_F at the ceiling, so that norm is the parameter.
        self._ceiling_norm: Any = cp.Parameter(nonneg=True)
        self.ceiling = CEILING_SAFETY_FACTOR * level if math.isfinite(level) else 1.0
        self.constraints += self._make_big_m_constraints()
        self.H = self._express_H()
        self.selected = self._express_selected()

    @property
    def ceiling(self) -> float:
        """Big-M admits every design with ½‖H Y‖²_F up to this value. It may be set."""
        return float(self._ceiling_norm.value) ** 2 / 2

    @ceiling.setter
    def ceiling(self, level: float) -> None:
        self._ceiling_norm.value = math.sqrt(2 * level)

    def column(self, measurement: str) -> int:
        """Where a measurement is in `H` and `selected`.

        Parameters
        ----------
        measurement : str
            Its name.

        Returns
        -------
        int
            Its index, from 0.

        Raises
        ------
        InputError
            If the name is not that of one measurement.
        """
        mask = self._source.problem.catalog.mask(measurement, ("column",))
        if mask.sum() != 1:
            raise InputError(f"{measurement!r} must name one measurement")
        return int(mask.argmax())

    def solve(
        self, constraints: Iterable[Any] = (), solver: str = "SCIP", **options: Any
    ) -> Result:
        """Solve with further constraints.

        They can push the optimum above `ceiling`, where big-M might cut off a better design. The
        ceiling is then raised to the design that was found, which is safe, and the model is solved
        again. After an infeasible solve, three higher ceilings are tried.

        Parameters
        ----------
        constraints : iterable of cvxpy constraints, optional
            On `H` and `selected`. They hold for this solve only.
        solver : str, default "SCIP"
            The name of a MIQP solver in cvxpy.
        **options
            For cvxpy's own ``solve``, whose errors pass through.

        Returns
        -------
        Result
            As from `result`.
        """
        started = time.perf_counter()
        problem = cp.Problem(self.objective, [*self.constraints, *constraints])
        for _ in range(1 + MAX_CEILING_RAISES):
            problem.solve(solver=solver, **options)
            if self._x.value is not None or not self._has_big_m():
                break
            self.ceiling *= CEILING_GROWTH
        if self._is_above_ceiling():
            self.ceiling = CEILING_SAFETY_FACTOR * self._compute_level()
            problem.solve(solver=solver, **options)
        return replace(self.result(), seconds=time.perf_counter() - started)

    def result(self) -> Result:
        """The design that the variables hold now, as after a solve of your own.

        Returns
        -------
        Result
            Checked against the problem's rules, with its loss recomputed. Each row is scaled to a
            largest element of 1, and the rows are not mixed. Its bound does not know your
            constraints, so the status is usually "feasible"; with no solution it is "failed". Its
            `warnings` say if it is above the ceiling.
        """
        f = self._f
        x = self._x.value
        if x is None:
            reason = "The cvxpy model has no solution: it is infeasible, or was not solved."
            return self._judge(Proposal(stop=Status.FAILED, warnings=(reason,)))

        # Elements that leak through a binary that is nearly 0 are dropped.
        H = remove_rounding_errors(self._source.instance, np.where(f.allowed(x), f.H(x), 0.0))
        warnings: tuple[str, ...] = ()
        if self._is_above_ceiling():
            warnings = (ABOVE_CEILING,)
        bound = self._compute_lower_bound()
        proposal = Proposal(H, f.chosen(x), bound, warnings=warnings, miqp=self._describe(x))
        result = self._judge(proposal)
        if result.H is None:
            return result
        # The verdict mixes the rows to make them readable, which could undo the user's constraints.
        return replace(result, H=normalize_rows(H))

    def _describe(self, x: Array) -> MiqpSolution:
        """The scaled variables x in the paper's terms."""
        f = self._f
        point = np.where(f.model.binary, x, x / self._scale)
        big_m = None
        if len(f.selected):
            big_m = find_safe_big_m(f, 2 * self.ceiling)
        solution = describe_solution(f, point, self._source.method, big_m)
        return replace(solution, Q_choice=self._source.Q_choice)

    def _judge(self, proposal: Proposal) -> Result:
        source = self._source
        return judge_proposal(source.problem, source.n, Options(source.method), proposal)

    def _compute_lower_bound(self) -> float:
        """A quick lower bound on the loss from the built-in search."""
        return root_bound(Task(self._source.instance.relaxed, self._source.n))

    def _compute_level(self) -> float:
        """½‖H Y‖²_F for the values that the variables hold now."""
        return self._f.model.objective(self._x.value) / self.objective_factor

    def _has_big_m(self) -> bool:
        return len(self._f.model.switches) > 0

    def _is_above_ceiling(self) -> bool:
        """Whether the solution lies where big-M may have cut off a better one."""
        if self._x.value is None or not self._has_big_m():
            return False
        return self._compute_level() > self.ceiling

    def _make_big_m_constraints(self) -> list[Any]:
        """−M z ≤ x ≤ M z for each variable x that a binary z switches. M follows the ceiling."""
        if not self._has_big_m():
            return []
        variables, binaries = self._f.model.switches.T
        # At any feasible point, |x| ≤ reach·‖H Y‖_F + offset, before scaling.
        reach, offset = np.array([self._f.reach[j] for j in variables]).T
        if not np.isfinite(reach).all():
            raise InputError(
                "this problem has no finite big-M, as too many measurements are free of noise, "
                "and cvxpy has no indicator constraints. Give them a little noise, or use export"
            )
        M = self._scale * (reach * self._ceiling_norm + offset)
        limit = cp.multiply(M, self._x[binaries])
        return [self._x[variables] <= limit, -limit <= self._x[variables]]

    def _express_H(self) -> Any:
        """H in the measurements' own units, as a cvxpy expression in the scaled variables."""
        f = self._f
        pattern = f.spec.pattern
        factors = 1 / (self._scale * f.h_units)
        positions = (np.flatnonzero(pattern), f.h)
        to_elements = sparse.csr_array((factors, positions), (pattern.size, len(f.model.names)))
        return cp.reshape(to_elements @ self._x, pattern.shape, order="C")

    def _express_selected(self) -> Any:
        """For each measurement, its binary; or a constant, if the model chooses no subset."""
        usable = self._f.spec.usable
        if len(self._f.selected) == 0:
            return cp.Constant(usable.astype(float))
        to_all_measurements = sparse.eye_array(len(usable), format="csc")[:, usable]
        return to_all_measurements @ self._x[self._f.selected]
