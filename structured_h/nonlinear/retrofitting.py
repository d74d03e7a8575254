"""Retrofit: keep the existing loops, and let new variables move their setpoints."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT
from ..core.errors import InputError
from ..results.result import Result
from .global_design import global_problem
from .loops import Linear
from .policies import Hold, hold
from .process import Process, check_model
from .scenarios import Scenario, sample
from .text import retrofit_text
from .trials import Progress
from .validation import Validation, best_design, validate


@dataclass(frozen=True, eq=False, repr=False)
class Retrofit:
    """The existing loops, the new design above them, and the validation of both."""

    existing: Hold
    design: Result
    new: Hold
    validation: Validation

    def __repr__(self) -> str:
        return retrofit_text(self)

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
    **options: Any,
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
