"""The steps of the study of Ye, Cao, Yuan and Song (2017), and their tables."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core.problem import Problem
from ...display.blocks import Cell, Table, rounded
from ...files.document import dump
from ...models.closed_loop import Linear
from ...nonlinear import Retrofit, Validation, global_problem, optimize, retrofit, validate
from ...results.result import Result
from ...running.options import WORK_LIMIT_ONLY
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
        return {
            name: solve(self.problem.replace(**keys), **WORK_LIMIT_ONLY)
            for name, keys in DESIGNS.items()
        }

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

    def optima_table(self) -> Table:
        validation = self.existing
        columns = [self.plant.measurement_names.index(name) for name in RICKER]
        rows: list[list[Cell]] = []
        for scenario, trial in zip(validation.scenarios, validation.trials, strict=True):
            values = [trial.optimal_cost, *(trial.optimal_y[j] for j in columns)]
            values += [round(outcome.loss or 0.0, 2) for outcome in trial.outcomes.values()]
            rows.append([scenario.name, *(rounded(value, 6) for value in values)])
        totals = [rounded(round(total(validation, name), 2), 6) for name in EXISTING]
        rows.append(["Total", None, None, None, None, *totals])
        return Table(["scenario", "optimal cost", *INPUTS, *EXISTING], rows, name="optima")

    def designs_table(self) -> Table:
        clean = self.validated(self.designs)
        noisy = self.validated(self.designs, DRAWS)
        rows = []
        for name, design in self.designs.items():
            row: list[Cell] = [name, rounded(design.loss, 6), str(design.status)]
            row += [rounded(total(clean, name), 6), rounded(total(noisy, name), 6)]
            row.append(" ".join(design.measurements))
            rows.append(row)
        header = ["design", "predicted mean", "status", "total", "with noise", "uses"]
        return Table(header, rows, name="designs")

    def limits_table(self) -> Table:
        rows: list[list[Cell]] = []
        for name in ("scheme 1", "scheme 2"):
            for limits in (None, LIMITS):
                study = self.retrofitted(name, limits)
                moves = [f"{least:.1f}..{most:.1f}" for least, most in study.setpoint_ranges]
                loss = rounded(total(study.validation, "retrofit"), 6)
                rows.append([name, "no" if limits is None else "yes", loss, *moves])
        return Table(["retrofit", "limits", "total", *INPUTS], rows, name="limits")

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
