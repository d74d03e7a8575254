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

from ...core.errors import InputError
from ...core.readable import normalized
from ...core.status import Status
from ...methods.refine import tidy
from ...results.result import Result
from ...running.task import Options, Proposal, Task
from ...search import root_bound
from ...solvers.cvxpy_worker import translate
from ...solving.verdict import judge_proposal
from .formulating import Formulated

WIDER = 100.0  # the factor on the ceiling after an infeasible solve, which is 10 on each big-M
WIDENINGS = 3  # beyond them, variables would leak through their binaries
ROOM = 1.001


class CvxpyModel:
    """A formulation as cvxpy objects, from `~structured_h.to_cvxpy`.

    Attributes
    ----------
    H : expression, shape (nu, ny)
        Its rows are scaled as the method has them: H Gy = Juu^½ for "miqp".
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
        known = feasible_point(f, f.model)
        ready = prepare(f, f.model, known, "indicator")
        self._x, self.objective, self.constraints = translate(ready.model)
        self._scale = scale = ready.scale
        self.objective_factor = float(2 * scale**2)
        level = f.model.objective(known) / 2 if known is not None else WIDER * self._bound()
        self._root: Any = cp.Parameter(nonneg=True)
        self.ceiling = ROOM * level if math.isfinite(level) else 1.0
        self.constraints += self._big_m()
        pattern, size = f.spec.pattern, len(f.model.names)
        factors = 1 / (scale * f.spec.unit[pattern.nonzero()[1]])
        to_H = sparse.csr_array((factors, (np.flatnonzero(pattern), f.h)), (pattern.size, size))
        self.H = cp.reshape(to_H @ self._x, pattern.shape, order="C")
        usable = f.spec.usable
        self.selected = cp.Constant(usable.astype(float))
        if len(f.selected):
            self.selected = (
                sparse.eye_array(len(usable), format="csc")[:, usable] @ self._x[f.selected]
            )

    @property
    def ceiling(self) -> float:
        """Big-M admits every design with ½‖H Y‖²_F up to this value. It may be set."""
        return float(self._root.value) ** 2 / 2

    @ceiling.setter
    def ceiling(self, level: float) -> None:
        self._root.value = math.sqrt(2 * level)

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
        for _ in range(1 + WIDENINGS):
            problem.solve(solver=solver, **options)
            if self._x.value is not None or not len(self._f.model.switches):
                break
            self.ceiling *= WIDER
        if self._is_above_ceiling():
            self.ceiling = ROOM * self._level()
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
        if self._x.value is None:
            reason = "The cvxpy model has no solution: it is infeasible, or was not solved."
            return self._judge(Proposal(stop=Status.FAILED, warnings=(reason,)))
        x = self._x.value
        H = tidy(self._source.instance, np.where(f.allowed(x), f.H(x), 0.0))
        above = "The optimum is above the model's ceiling: raise it, or use the model's solve."
        warnings = (above,) if self._is_above_ceiling() else ()
        result = self._judge(Proposal(H, f.chosen(x), self._bound(), warnings=warnings))
        # Mixing the rows to make them readable could undo the user's constraints on H.
        return result if result.H is None else replace(result, H=normalized(H))

    def _judge(self, proposal: Proposal) -> Result:
        source = self._source
        return judge_proposal(source.problem, source.n, Options(source.method), proposal)

    def _bound(self) -> float:
        return root_bound(Task(self._source.instance.relaxed, self._source.n))

    def _level(self) -> float:
        return self._f.model.objective(self._x.value) / self.objective_factor

    def _is_above_ceiling(self) -> bool:
        solved = self._x.value is not None and len(self._f.model.switches) > 0
        return solved and self._level() > self.ceiling

    def _big_m(self) -> list[Any]:
        switched, by = self._f.model.switches.T
        if not len(switched):
            return []
        reach, offset = np.array([self._f.reach[j] for j in switched]).T
        if not np.isfinite(reach).all():
            raise InputError(
                "this problem has no finite big-M, as too many measurements are free of noise, "
                "and cvxpy has no indicator constraints. Give them a little noise, or use export"
            )
        M = self._scale * (reach * self._root + offset)
        limit = cp.multiply(M, self._x[by])
        return [self._x[switched] <= limit, -limit <= self._x[switched]]
