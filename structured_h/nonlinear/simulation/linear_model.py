"""A problem's linear dynamic plant as a model, so that the same loops can run on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.dynamic.rational import python_control, rational
from ...core.arrays import Array
from ...core.dynamics import with_gains
from ...core.errors import InputError
from ...core.extras import require
from ...core.problem import Problem
from ...models.equations.model import Model
from ...models.language.symbolic import symbolic
from ...models.steady.optimum import Optimum, optimize

ORDER = 6  # of a delay's Padé approximation: its phase is right far beyond any loop's crossover


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Linear(Model):
    """Its optimum is known, so the guesses are free to give each variable's typical size."""

    nominal: Array

    @cached_property
    def optimum(self) -> Optimum:
        held, count = tuple(range(len(self.constraints))), len(self.states) + len(self.constraints)
        return optimize(self, start=Optimum(self, self.nominal, held, np.zeros(count)))


def linear_model(problem: Problem) -> Model:
    """Its cost is the local loss. A variable with no nominal value is a deviation from 0."""
    A, B, C, D = _matrices(problem)
    casadi, plant, m = require("casadi"), problem.plant, len(problem.all_inputs)
    given, states = (
        [*problem.all_inputs, *problem.disturbances],
        [f"state {i + 1}" for i in range(len(A))],
    )
    w0 = np.array([(problem.optimum or {}).get(name, 0.0) for name in given])
    x, w = (casadi.vertcat(*map(casadi.SX.sym, names)) for names in (states, given))

    def times(M: Array, v: Any) -> Any:
        return casadi.mtimes(casadi.sparsify(casadi.DM(M)), v)

    rates, z = (casadi.densify(times(M, x) + times(N, w - w0)) for M, N in ((A, B), (C, D)))
    shift = _optimal_shift(problem)
    away = times(plant.Juu_factor, (w - w0)[: plant.nu] - times(shift, (w - w0)[m:]))
    held = [(entry, z[plant.ny + i]) for i, entry in enumerate(problem.held)]
    moves = np.abs(shift) @ _sizes(plant.Wd)
    moves = np.r_[moves, np.zeros(m - plant.nu)] + (moves.max() * 1e-3 or 1.0)
    reach = np.abs(np.linalg.solve(A, B)) @ np.r_[moves, _sizes(plant.Wd)]
    reach = np.where(reach > 1e-9 * reach.max(), reach, reach.max())
    return _Linear(
        **{key: getattr(problem, key) for key in ("name", "Wd", "Wn")},
        inputs=dict(zip(given, np.maximum(np.abs(w0[:m]), 10 * moves).tolist(), strict=False)),
        states=dict(zip(states, (10 * reach).tolist(), strict=True)),
        disturbances=dict(zip(given[m:], w0[m:].tolist(), strict=True)),
        equations=rates,
        dynamics={name: rates[i] for i, name in enumerate(states)},
        cost=casadi.sumsqr(away) / 2 - sum(entry.multiplier * g for entry, g in held),
        constraints=[
            replace(symbolic(g, [*states, *given], ("held",))[0], text=entry.constraint)
            for entry, g in held
        ],
        measurements={
            name: z[i] + (problem.nominal or {}).get(name, 0.0)
            for i, name in enumerate(problem.measurements)
        },
        back_off={entry.constraint: entry.back_off for entry in problem.held},
        units={
            k: v for k, v in (problem.units or {}).items() if k in {*given, *problem.measurements}
        },
        nominal=np.r_[w0[:m], np.zeros(len(A)), w0[m:]],
    )


def _matrices(problem: Problem) -> tuple[Array, ...]:
    """A, B, C and D, with the delays as further states."""
    plant = problem.dynamics
    if problem.Juu is None or plant.B.shape[1] == len(problem.all_inputs):
        raise InputError("a simulation needs Juu, and the disturbances' columns in dynamics (Bd)")
    matrices = plant.A, plant.B, plant.C, plant.D
    if not plant.delays.any():
        return matrices
    control = python_control("Simulating a delay")
    system = rational(control, matrices, np.eye(len(plant.C)), plant.delays, ORDER)
    return system.A, system.B, system.C, system.D


def _optimal_shift(problem: Problem) -> Array:
    """How the best inputs move with the disturbances."""
    if problem.Jud is not None:
        return -np.linalg.solve(problem.Juu, problem.Jud)
    keys = {"inputs": problem.inputs, "held": problem.held, "dynamics": problem.dynamics}
    Gyd, span = with_gains(keys)["Gyd"], problem.plant.span[:, None]
    return np.linalg.lstsq(problem.Gy / span, (problem.F - Gyd) / span, rcond=None)[0]


def _sizes(W: Array) -> Array:
    return W if W.ndim == 1 else np.linalg.norm(W, axis=1)
