"""The steps of the study of Ye, Cao, Yuan and Song (2017), and their tables."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core.problem import Problem
from ...display.terminal import table
from ...files.document import dump
from ...models.closed_loop import Linear
from ...nonlinear import Retrofit, Validation, global_problem, optimize, retrofit, validate
from ...results.result import Result
from ...solving.solve import solve
from .in_time import HOURS, PRESSURES, RATES, Run, run_in_time
from .plant import INPUTS, RICKER, SKOGESTAD, scenarios, simulator

EXISTING = {"Ricker": RICKER, "Skogestad": SKOGESTAD}
SCHEME_1 = [f"XMEAS{i}" for i in (4, 18, 20, 24, 31, 34)]
SCHEME_2 = [*(f"XMEAS{i}" for i in (1, 3, 11, 14, 16, 18, 20, 21)), "XMV6"]
UNITS = ["reactor", "separator", "stripper"]
DESIGNS: dict[str, dict[str, Any]] = {
    "scheme 1": {"select": {"n": 6, "require": SCHEME_1}},
    "best 6": {"select": {"n": 6}},
    "scheme 2": {"select": {"n": 9, "require": SCHEME_2}},
    "best 9, no analyser": {"select": {"n": 9, "exclude": ["analysers"]}},
    "a loop for each unit": {"select": {"n": 6}, "structure": UNITS},
}
LIMITS = np.array([[123.0, 125.0], [30.0, 34.0], [18.0, 20.0]])  # as published, on T, yA and yC
DRAWS = 30  # of the noise, in each scenario


class Study:
    """Each part is worked out when it is first asked for."""

    def __init__(self) -> None:
        self.plant = simulator()
        self.scenarios = scenarios(self.plant)

    @cached_property
    def existing(self) -> Validation:
        """The seven optima, and the losses of the two existing structures."""
        return self.validated(EXISTING)

    @cached_property
    def problem(self) -> Problem:
        """The global problem of the seven scenarios."""
        return global_problem(self.plant, self.scenarios, progress=_silent)

    @cached_property
    def designs(self) -> dict[str, Result]:
        return {name: solve(self.problem.replace(**keys)) for name, keys in DESIGNS.items()}

    def validated(self, designs: Mapping[str, Any], draws: int = 0) -> Validation:
        return validate(self.plant, designs, scenarios(self.plant, draws), progress=_silent)

    def retrofitted(self, design: str, limits: Any = LIMITS) -> Retrofit:
        """One of the `DESIGNS` above Ricker's loops."""
        cases = {"design_scenarios": self.scenarios, "scenarios": self.scenarios}
        plant = self.plant.replace(**DESIGNS[design])
        return retrofit(plant, RICKER, limits=limits, progress=_silent, **cases)  # type: ignore[arg-type]

    def in_time(self, hours: float = 150.0) -> dict[str, Run]:
        """Ricker's structure, and above it Skogestad's variables and the two published schemes."""
        start, Gy = self.plant.optimum.z, self.problem.Gy
        H = 1.0 * np.equal.outer(SKOGESTAD, self.plant.measurement_names)
        H = np.linalg.solve(H @ Gy, H)
        layers: dict[str, Any] = {"Ricker": (None, None)}
        layers["Skogestad"] = Linear(H, H @ self.plant.optimum.y), None
        layers |= {
            name: (self.retrofitted(name).decoupled, LIMITS) for name in ("scheme 1", "scheme 2")
        }
        return {name: run_in_time(start, c, limits, hours) for name, (c, limits) in layers.items()}

    def least_costs(self, hours: Any) -> list[float]:
        """The optimal steady-state cost at some hours of the run."""
        rates, pressures = (np.interp(hours, HOURS, values) for values in (RATES, PRESSURES))
        pairs = zip(rates, pressures, strict=True)
        return [optimize(self.plant, {"rate": r, "pressure": p}).cost for r, p in pairs]

    def optima_table(self) -> str:
        found, columns = self.existing, [self.plant.measurement_names.index(n) for n in RICKER]
        rows: list[list[Any]] = [
            [s.name, t.optimal_cost, *(t.optimal_y[j] for j in columns)]
            + [round(outcome.loss or 0.0, 2) for outcome in t.outcomes.values()]
            for s, t in zip(found.scenarios, found.trials, strict=True)
        ]
        rows.append(["Total", *[None] * 4, *(round(total(found, name), 2) for name in EXISTING)])
        return table(["scenario", "optimal cost", *INPUTS, *EXISTING], rows)

    def designs_table(self) -> str:
        clean, noisy = (self.validated(self.designs, draws) for draws in (0, DRAWS))
        rows = [
            [
                name,
                r.loss,
                r.status,
                total(clean, name),
                total(noisy, name),
                " ".join(r.measurements),
            ]
            for name, r in self.designs.items()
        ]
        return table(["design", "predicted mean", "status", "total", "with noise", "uses"], rows)

    def limits_table(self) -> str:
        rows = []
        for name in ("scheme 1", "scheme 2"):
            for limits in (None, LIMITS):
                found = self.retrofitted(name, limits)
                moves = (f"{least:.1f}..{most:.1f}" for least, most in found.setpoint_ranges)
                loss = total(found.validation, "retrofit")
                rows.append([name, "no" if limits is None else "yes", loss, *moves])
        return table(["retrofit", "limits", "total", *INPUTS], rows)

    def file_text(self) -> str:
        """The shipped problem file."""
        keys = self.problem.to_dict()
        head = {key: keys.pop(key) for key in ("name", "inputs", "measurements", "groups")}
        return (
            "# The Tennessee Eastman process: 43 candidates for three loops, over seven scenarios\n"
            "# The global problem of Ye, Cao, Yuan and Song (2017), in $/h, by tep-studio 0.2.0.\n"
            "# Try: structured-h solve tennessee-eastman.yaml --n 3..6\n"
            "# To do without the analysers, add  select: {exclude: [analysers]}\n"
            f"# For a loop on each unit, add  structure: [{', '.join(UNITS)}]\n{dump(head | keys)}"
        )


def total(validation: Validation, name: str) -> float:
    """The loss summed over the seven scenarios, as it is published; NaN after a failure."""
    summary = validation[name]
    return np.nan if summary.failures or summary.mean_loss is None else 7 * summary.mean_loss


def _silent(done: int, total: int) -> None:
    """These jobs take seconds."""
