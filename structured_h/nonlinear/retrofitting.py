"""Retrofit: keep the existing loops, and let new variables move their setpoints."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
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
from .validation.limited import Limited, read_limits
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
    limits: Array | None = None  # the least and the most for each existing setpoint, as columns

    def __repr__(self) -> str:
        validation, names = self.validation, self.new.local.measurements
        old, gain, decoupled = validation["existing"], self.gain, self.decoupled
        loops = [formula(row, names) for row in linear(self.existing).H]
        limited = [] if self.limits is None else zip(loops, self.limits.tolist(), strict=True)
        limits = [
            f"{loop} is limited to {least:g}..{most:g}"
            for loop, (least, most) in limited
            if np.isfinite([least, most]).any()
        ]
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
            *indented(limits),
            f"4. The validated gain is {figure(gain)}{share}:",
            *indented(repr(validation).split("\n")),
        ]
        return "\n".join(lines)

    @property
    def decoupler(self) -> Array:
        """D, such that each element of D c follows one existing setpoint, with a gain of 1."""
        return _decoupler(self.existing, self.new)

    @property
    def decoupled(self) -> Linear:
        """D H and D cs: the new variables, one for each existing loop."""
        return _decoupled(self.existing, self.new)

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
        limits = [] if self.limits is None else self.limits.tolist()
        return {
            "format": FORMAT,
            "existing": {"H": old.H.tolist(), "setpoints": old.setpoints.tolist()},
            "design": self.design.to_dict() | {"setpoints": linear(self.new).setpoints.tolist()},
            "decoupler": self.decoupler.tolist(),
            "decoupled": {"H": decoupled.H.tolist(), "setpoints": decoupled.setpoints.tolist()},
            "setpoint_ranges": self.setpoint_ranges.tolist(),
            "limits": [[end if np.isfinite(end) else None for end in pair] for pair in limits],
            "gain": self.gain,
            "validation": self.validation.to_dict(),
        }


def retrofit(
    model: Process,
    existing: Any,
    n: int | None = None,
    *,
    limits: Mapping[str, Any] | Sequence[Any] | None = None,
    design_scenarios: Sequence[Scenario] | None = None,
    scenarios: Sequence[Scenario] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[RankingOptions],
) -> Retrofit:
    """Design n measurements' variables above the existing loops, and validate what they gain.

    `existing` is what those loops hold beside the active constraints, such as ["P2", "F1 = 9.5"].
    The design is global, from `design_scenarios`; `options` are those of `solve`. `limits` gives
    (least, most) for the existing setpoints, in their order or by formula. A setpoint stops at its
    limit, and the variable that moves it is then given up.
    """
    check_model(model)
    old = hold(model, existing, name="existing")
    H = linear(old).H
    ends = None if limits is None else read_limits(limits, H, model.measurement_names)
    scenarios = sample(model) if scenarios is None else scenarios
    problem = global_problem(model, design_scenarios, executor=executor, progress=progress)
    design = best_design(problem, n, **options)
    new = hold(model, design, name="retrofit")
    policy = new
    if ends is not None:
        policy = Limited(**vars(replace(new, controlled=_decoupled(old, new))), H=H, limits=ends)
    validation = validate(model, [old, policy], scenarios, executor=executor, progress=progress)
    return Retrofit(old, design, new, validation, ends)


def _decoupler(old: Hold, new: Hold) -> Array:
    return linear(old).H @ new.local.Gy @ np.linalg.inv(linear(new).H @ new.local.Gy)


def _decoupled(old: Hold, new: Hold) -> Linear:
    D = _decoupler(old, new)
    return Linear(D @ linear(new).H, D @ linear(new).setpoints)


def linear(policy: Hold) -> Linear:
    if not isinstance(policy.controlled, Linear):
        raise InputError("give the existing loops as formulas, as an H or as a result")
    return policy.controlled
