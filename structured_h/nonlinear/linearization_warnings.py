"""The warnings of `linearize`: where the local problem is less sure than it looks."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import join_names
from ..core.loss import best_full_H
from ..core.problem import Problem
from ..models.black_box.runs import Runs
from ..models.black_box.simulator import Simulator
from ..models.black_box.uncertainty import Uncertainty
from ..models.process import Process
from ..models.steady.optimum import Optimum, RoughOptimum

# From this size on, a relative error in Juu or in the loss is worth a warning.
MIN_ERROR_FOR_WARNING = 0.01

ROUGH_OPTIMUM = "The optimum is only approximate: the simulator is too noisy, or fails too often."


def collect_warnings(
    model: Process,
    optimum: Optimum,
    problem: Problem,
    uncertainty: Uncertainty | None,
    runs: Runs,
) -> list[str]:
    """The warnings about a problem that was linearized at the optimum.

    `uncertainty` has the errors of a simulator's matrices, and is None for exact derivatives.
    """
    notes = _describe_weak_constraints(optimum)
    if isinstance(optimum, RoughOptimum):
        notes.append(ROUGH_OPTIMUM)
    if uncertainty is not None:
        notes += _describe_inexact_matrices(problem, uncertainty)
    notes += runs.warnings()
    if isinstance(model, Simulator):
        notes += _describe_kinks(model)
    notes += _describe_adapted_structure(model, optimum, problem)
    return notes


def describe_active(optimum: Optimum) -> str:
    """Words for a message, such as "X2 >= 35.5 active" or "no constraint active"."""
    if not optimum.active:
        return "no constraint active"
    return f"{join_names(optimum.active)} active"


def estimate_best_loss_error(problem: Problem, uncertainty: Uncertainty) -> float:
    """The likely relative error in the loss of the best H on all the candidates."""
    instance = problem.instance
    H: Array = np.zeros(instance.pattern.shape)
    if instance.loop_count > 0:
        variants = [instance.with_manual(manual) for manual in instance.manual_choices]
        designs = [(one, best_full_H(one.plant, one.selection.candidates)) for one in variants]
        _, H = min(designs, key=lambda design: design[0].loss(design[1]))
    return uncertainty.loss_error(problem, H)


def _describe_weak_constraints(optimum: Optimum) -> list[str]:
    """A warning for each constraint that is at its limit with a multiplier of 0, held or not."""
    # A multiplier's `strength` is its size free of units.
    max_zero_strength = 10 * optimum.model.tolerance
    weakly_held = [i for i in optimum.held if optimum.strength[i] <= max_zero_strength]
    notes = []
    # `touching` has the constraints that are at their limits without being held.
    for i in sorted([*weakly_held, *optimum.touching]):
        name = optimum.model.constraint_names[i]
        state = "held" if i in weakly_held else "not held"
        notes.append(
            f"The constraint {name} is weakly active: it is at its limit, but its multiplier is 0. "
            f"It is {state} here, and the smallest disturbance can change that, so validate the "
            "design or map the regions."
        )
    return notes


def _describe_inexact_matrices(problem: Problem, uncertainty: Uncertainty) -> list[str]:
    """A warning, if a simulator's finite differences leave a large error in Juu or in the loss."""
    # In inputs that are scaled to make Juu the identity, the norm of its error is a relative one.
    scaling = np.abs(np.linalg.inv(problem.plant.Juu_factor))
    Juu_error = float(np.linalg.norm(scaling.T @ uncertainty.errors["Juu"] @ scaling, 2))
    loss_error = estimate_best_loss_error(problem, uncertainty)
    if max(Juu_error, loss_error) < MIN_ERROR_FOR_WARNING:
        return []
    amount = f"{loss_error:.0%}" if np.isfinite(loss_error) else "any amount"
    return [
        f"The loss of the best design on all measurements can be off by {amount}: the finite "
        f"differences leave an error of up to {Juu_error:.0%} in Juu, and others in Gy, Gyd and "
        "Jud. loss_error gives this for any design. Tighten the simulator's own tolerances."
    ]


def _describe_kinks(simulator: Simulator) -> list[str]:
    """A warning for each variable in which the derivatives could be taken on one side only."""
    notes = []
    for name, direction in simulator.kinks.items():
        side = "above" if direction > 0 else "below"
        notes.append(
            f"The outputs have a kink at {name} = {simulator.optimum[name]:.6g}, as they do where "
            f"the simulator clips it. The derivatives are those {side} that value. If it cannot go "
            "further, give it bounds."
        )
    return notes


def _describe_adapted_structure(model: Process, optimum: Optimum, problem: Problem) -> list[str]:
    """Warnings, if the model's structure does not have one entry for each free input."""
    if not isinstance(model.structure, list | tuple) or model.has_manual_inputs:
        return []
    entry_count = len(model.structure)
    nu = problem.plant.nu
    notes = []
    if entry_count < nu:
        notes.append(
            f"The structure has {entry_count} entries, but with {describe_active(optimum)} there "
            f"are {nu} controlled variables. The others may use every measurement."
        )
    if entry_count != nu and "balance" in (model.select or {}):
        notes.append("The structure is adapted to the active constraints, so balance is dropped.")
    return notes
