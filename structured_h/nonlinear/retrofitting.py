"""Retrofit: keep the existing loops, and let new variables move their setpoints."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT
from ..core.errors import InputError
from ..core.formulas import formula
from ..display.terminal import figure, indented, table
from ..options import RankingOptions
from ..results.result import Result
from .global_design import global_problem
from .models.closed_loop import Linear, held_lines
from .models.point import check_model
from .models.process import Process
from .validation.policies import Hold, hold
from .validation.scenarios import Scenario, sample
from .validation.trials import Progress
from .validation.true_loss import Validation, best_design, validate


@dataclass(frozen=True, eq=False, repr=False)
class Retrofit:
    """The existing loops, the new design above them, and the validation of both."""

    existing: Hold
    design: Result
    new: Hold
    validation: Validation

    def __repr__(self) -> str:
        validation, names = self.validation, self.new.local.measurements
        old, gain, decoupled = validation["existing"], self.gain, self.decoupled
        loops = [formula(row, names) for row in linear(self.existing).H]
        variables = held_lines(decoupled.H, decoupled.setpoints, self.new.optimum.y, names)
        moves = zip(loops, self.setpoint_ranges.tolist(), variables, strict=True)
        rows = [[loop, *ends, variable] for loop, ends, variable in moves]
        share = f" ({gain / old.mean_loss:.0%} of the loss)" if gain and old.mean_loss else ""
        lines = [
            f"1. The existing loops lose {figure(old.mean_loss)} on average:",
            *indented(old.variables),
            f"2. The new variables are predicted to lose {figure(self.design.loss)}"
            f" ({self.design.status}):",
            *indented(self.new.variables),
            "3. Decoupled, each moves one existing setpoint, with a gain of 1:",
            *indented(table(["setpoint of", "from", "to", "to hold"], rows).split("\n")),
            f"4. The validated gain is {figure(gain)}{share}:",
            *indented(repr(validation).split("\n")),
        ]
        return "\n".join(lines)

    @property
    def decoupler(self) -> Array:
        """D, such that each element of D c follows one existing setpoint, with a gain of 1."""
        Gy = self.new.local.Gy
        return linear(self.existing).H @ Gy @ np.linalg.inv(linear(self.new).H @ Gy)

    @property
    def decoupled(self) -> Linear:
        """D H and D cs: the new variables, one for each existing loop."""
        new = linear(self.new)
        return Linear(self.decoupler @ new.H, self.decoupler @ new.setpoints)

    @property
    def setpoint_ranges(self) -> Array:
        """The least and the most that the new layer asks of each existing loop."""
        H = linear(self.existing).H
        asked = [H @ (o.y + s.noise) for s, o in self.validation.outcomes("retrofit") if o.y]
        asked = asked or [np.full(len(H), np.nan)]
        return np.column_stack([np.min(asked, axis=0), np.max(asked, axis=0)])

    @property
    def gain(self) -> float | None:
        """The fall in the mean cost, over the scenarios in which both reach a steady state."""
        pairs = zip(*map(self.validation.outcomes, ("existing", "retrofit")), strict=True)
        both = [
            (old.loss - new.loss, scenario.probability)
            for (scenario, old), (_, new) in pairs
            if old.loss is not None and new.loss is not None and scenario.probability
        ]
        return sum(gain * p for gain, p in both) / sum(p for _, p in both) if both else None

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `retrofit`."""
        old, decoupled = linear(self.existing), self.decoupled
        return {
            "format": FORMAT,
            "existing": {"H": old.H.tolist(), "setpoints": old.setpoints.tolist()},
            "design": self.design.to_dict() | {"setpoints": linear(self.new).setpoints.tolist()},
            "decoupler": self.decoupler.tolist(),
            "decoupled": {"H": decoupled.H.tolist(), "setpoints": decoupled.setpoints.tolist()},
            "setpoint_ranges": self.setpoint_ranges.tolist(),
            "gain": self.gain,
            "validation": self.validation.to_dict(),
        }


def retrofit(
    model: Process,
    existing: Any,
    n: int | None = None,
    *,
    design_scenarios: Sequence[Scenario] | None = None,
    scenarios: Sequence[Scenario] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[RankingOptions],
) -> Retrofit:
    """Design n measurements' variables above the existing loops, and validate what they gain.

    `existing` is what those loops hold beside the active constraints, such as ["P2", "F1 = 9.5"].
    The design is global, from `design_scenarios`; `options` are those of `solve`.
    """
    check_model(model)
    old = hold(model, existing, name="existing")
    linear(old)
    scenarios = sample(model) if scenarios is None else scenarios
    problem = global_problem(model, design_scenarios, executor=executor, progress=progress)
    design = best_design(problem, n, **options)
    new = hold(model, design, name="retrofit")
    validation = validate(model, [old, new], scenarios, executor=executor, progress=progress)
    return Retrofit(old, design, new, validation)


def linear(policy: Hold) -> Linear:
    if not isinstance(policy.controlled, Linear):
        raise InputError("give the existing loops as formulas, as an H or as a result")
    return policy.controlled
