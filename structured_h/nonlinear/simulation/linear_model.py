"""A problem's linear dynamic plant as a model, so that the same loops can run on it.

The plant is dx/dt = A x + B Δw with the outputs C x + D Δw. Here Δw is the deviation of all inputs
and then the disturbances from their nominal values. The outputs are the measurements, and then the
held constraints. Of all the inputs, the first nu are free, and the others hold those constraints.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis.dynamic.rational import approximate_delays, import_python_control
from ...core.arrays import Array
from ...core.dynamics import derive_gain_keys
from ...core.errors import InputError
from ...core.extras import import_optional
from ...core.problem import Problem
from ...models.equations.model import Model
from ...models.language.symbolic import make_symbolic_terms
from ...models.steady.optimum import Optimum, optimize

# At this order, a delay's Padé approximation has the right phase far beyond any loop's crossover.
PADE_ORDER = 6

# A model takes a tenth of a guess as that variable's least size, so a guess is ten typical moves.
GUESS_PER_MOVE = 10

# Every input's typical move is raised by this share of the largest, so that none is 0.
MIN_RELATIVE_INPUT_MOVE = 1e-3

# A state that moves by less than this share of the largest move is given the largest as its size.
MIN_RELATIVE_STATE_MOVE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Linear(Model):
    """A model whose optimum is known: it has the variables `nominal`, and holds every constraint.

    The guesses are thus not needed as a start, and are free to give each variable's typical size.
    """

    nominal: Array

    @cached_property
    def optimum(self) -> Optimum:
        held = tuple(range(len(self.constraints)))
        multipliers = np.zeros(len(self.states) + len(self.constraints))
        return optimize(self, start=Optimum(self, self.nominal, held, multipliers))


def make_linear_model(problem: Problem) -> Model:
    """The problem's dynamics as a model, whose cost is the local loss.

    A variable with no nominal value is a deviation from 0.
    """
    A, B, C, D = _make_state_space(problem)
    casadi = import_optional("casadi")
    input_count = len(problem.all_inputs)
    w_names = [*problem.all_inputs, *problem.disturbances]
    state_names = [f"state {i + 1}" for i in range(len(A))]
    w_nominal = _look_up(problem.optimum, w_names)
    y_nominal = _look_up(problem.nominal, problem.measurements)
    u_nominal, d_nominal = np.split(w_nominal, [input_count])

    # The equations are written in CasADi's symbols.
    x = casadi.vertcat(*map(casadi.SX.sym, state_names))
    w = casadi.vertcat(*map(casadi.SX.sym, w_names))
    rates = casadi.densify(_multiply(A, x) + _multiply(B, w - w_nominal))
    outputs = casadi.densify(_multiply(C, x) + _multiply(D, w - w_nominal))
    # The held constraints are the outputs that follow the ny measurements.
    g = [outputs[problem.plant.ny + i] for i in range(len(problem.held))]
    constraints = []
    for entry, excess in zip(problem.held, g, strict=True):
        term = make_symbolic_terms(excess, [*state_names, *w_names], ("held",))[0]
        constraints.append(replace(term, text=entry.constraint))

    sensitivity = _find_optimal_input_sensitivity(problem)
    input_moves, state_moves = _estimate_moves(problem, sensitivity, A, B)
    input_guesses = np.maximum(np.abs(u_nominal), GUESS_PER_MOVE * input_moves)
    state_guesses = GUESS_PER_MOVE * state_moves
    names = {*w_names, *problem.measurements}
    return _Linear(
        name=problem.name,
        Wd=problem.Wd,
        Wn=problem.Wn,
        objective=problem.objective,
        closed_loops=problem.closed_loops,
        manual=problem.manual,
        free=problem.inputs,
        inputs=dict(zip(problem.all_inputs, input_guesses.tolist(), strict=True)),
        states=dict(zip(state_names, state_guesses.tolist(), strict=True)),
        disturbances=dict(zip(problem.disturbances, d_nominal.tolist(), strict=True)),
        equations=rates,
        dynamics={name: rates[i] for i, name in enumerate(state_names)},
        cost=_express_cost(problem, sensitivity, w - w_nominal, g),
        constraints=constraints,
        measurements={
            name: outputs[i] + float(y_nominal[i]) for i, name in enumerate(problem.measurements)
        },
        back_off={entry.constraint: entry.back_off for entry in problem.held},
        units={name: unit for name, unit in (problem.units or {}).items() if name in names},
        # The states are deviations, so they are nominally 0.
        nominal=np.r_[u_nominal, np.zeros(len(A)), d_nominal],
    )


def _look_up(values: Mapping[str, float] | None, names: Sequence[str]) -> Array:
    """The values with these names, and 0 for each that is not given."""
    if values is None:
        return np.zeros(len(names))
    return np.array([values.get(name, 0.0) for name in names])


def _multiply(matrix: Array, symbols: Any) -> Any:
    """A matrix times a CasADi vector, without terms for the matrix's zeros."""
    casadi = import_optional("casadi")
    return casadi.mtimes(casadi.sparsify(casadi.DM(matrix)), symbols)


def _express_cost(problem: Problem, sensitivity: Array, deviation: Any, g: list[Any]) -> Any:
    """The local loss of the free inputs, plus the cost of staying inside the held constraints g.

    The loss is ½ ‖Juu^½ (Δu − sensitivity · Δd)‖², and each constraint costs −multiplier · g.

    `deviation` is Δw in CasADi's symbols, and `sensitivity` is the derivative of the optimal free
    inputs in d.
    """
    casadi = import_optional("casadi")
    u_deviation = deviation[: problem.plant.nu]
    d_deviation = deviation[len(problem.all_inputs) :]
    from_optimum = u_deviation - _multiply(sensitivity, d_deviation)
    loss = casadi.sumsqr(_multiply(problem.plant.Juu_factor, from_optimum)) / 2
    pairs = zip(problem.held, g, strict=True)
    return loss - sum(entry.multiplier * excess for entry, excess in pairs)


def _estimate_moves(
    problem: Problem, sensitivity: Array, A: Array, B: Array
) -> tuple[Array, Array]:
    """How far each input and each state typically moves, if the free inputs stay optimal.

    `sensitivity` is the derivative of the optimal free inputs in d. A and B are those of dx/dt = A
    x + B Δw.
    """
    plant = problem.plant
    d_moves = plant.Wd if plant.Wd.ndim == 1 else np.linalg.norm(plant.Wd, axis=1)
    free_moves = np.abs(sensitivity) @ d_moves

    least_move = free_moves.max() * MIN_RELATIVE_INPUT_MOVE
    if least_move == 0:
        least_move = 1.0
    # The inputs that hold constraints come after the free ones, and get only the least move.
    input_moves = np.r_[free_moves, np.zeros(len(problem.all_inputs) - plant.nu)] + least_move

    state_moves = np.abs(np.linalg.solve(A, B)) @ np.r_[input_moves, d_moves]
    largest = state_moves.max()
    state_moves = np.where(state_moves > MIN_RELATIVE_STATE_MOVE * largest, state_moves, largest)
    return input_moves, state_moves


def _make_state_space(problem: Problem) -> tuple[Array, ...]:
    """A, B, C and D, with the delays as further states."""
    plant = problem.dynamics
    has_disturbances = plant.B.shape[1] != len(problem.all_inputs)
    if problem.Juu is None or not has_disturbances:
        raise InputError("a simulation needs Juu, and the disturbances' columns in dynamics (Bd)")
    matrices = plant.A, plant.B, plant.C, plant.D
    if not plant.delays.any():
        return matrices
    control = import_python_control("Simulating a delay")
    system = approximate_delays(control, matrices, np.eye(len(plant.C)), plant.delays, PADE_ORDER)
    return system.A, system.B, system.C, system.D


def _find_optimal_input_sensitivity(problem: Problem) -> Array:
    """The derivative of the optimal free inputs in the disturbances."""
    if problem.Jud is not None:
        return -np.linalg.solve(problem.Juu, problem.Jud)

    # Otherwise it follows from F = Gy · sensitivity + Gyd, with Gyd from the dynamics.
    keys = {"inputs": problem.inputs, "held": problem.held, "dynamics": problem.dynamics}
    Gyd = derive_gain_keys(keys)["Gyd"]
    # Dividing each row by its measurement's span makes the fit free of units.
    span = problem.plant.span[:, None]
    return np.linalg.lstsq(problem.Gy / span, (problem.F - Gyd) / span, rcond=None)[0]
