"""The steps of the study of Ye, Cao, Yuan and Song (2017), and their tables."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core.problem import Problem
from ...display.blocks import Cell, Table, make_number_cell
from ...files.document import dump_yaml
from ...models.closed_loop import Linear
from ...nonlinear import Retrofit, Validation, global_problem, optimize, retrofit, validate
from ...results.result import Result
from ...running.options import WORK_LIMIT_ONLY
from ...solving.solve import solve
from .in_time import SCHEDULE_HOURS, SCHEDULE_PRESSURES, SCHEDULE_RATES, Run, run_in_time
from .plant import INPUTS, RICKER, SCENARIO_CHANGES, SKOGESTAD, scenarios, simulator

EXISTING_STRUCTURES = {"Ricker": RICKER, "Skogestad": SKOGESTAD}

# These are the measurements of the paper's two schemes.
SCHEME_1 = [f"XMEAS{i}" for i in (4, 18, 20, 24, 31, 34)]
SCHEME_2 = [*(f"XMEAS{i}" for i in (1, 3, 11, 14, 16, 18, 20, 21)), "XMV6"]
PUBLISHED_SCHEMES = ("scheme 1", "scheme 2")

PROCESS_UNITS = ["reactor", "separator", "stripper"]

# Each design of the study is the best one under these rules.
DESIGN_RULES: dict[str, dict[str, Any]] = {
    "scheme 1": {"select": {"n": 6, "require": SCHEME_1}},
    "best 6": {"select": {"n": 6}},
    "scheme 2": {"select": {"n": 9, "require": SCHEME_2}},
    "best 9, no analyser": {"select": {"n": 9, "exclude": ["analysers"]}},
    "a loop for each unit": {"select": {"n": 6}, "structure": PROCESS_UNITS},
}

# These are the published limits on the setpoints T, yA and yC.
SETPOINT_LIMITS = np.array([[123.0, 125.0], [30.0, 34.0], [18.0, 20.0]])

# The loss with noise is the mean over so many draws in each scenario.
NOISE_DRAWS = 30


class Study:
    """The study's designs, losses and tables. Each is worked out when it is first asked for."""

    def __init__(self) -> None:
        self.plant = simulator()
        self.scenarios = scenarios(self.plant)

    @cached_property
    def existing(self) -> Validation:
        """The seven optima, and the losses of the two existing structures."""
        return self.validate_designs(EXISTING_STRUCTURES)

    @cached_property
    def problem(self) -> Problem:
        """The global problem of the seven scenarios."""
        return global_problem(self.plant, self.scenarios, progress=_ignore_progress)

    @cached_property
    def designs(self) -> dict[str, Result]:
        """The best design under each of the `DESIGN_RULES`."""
        return {
            name: solve(self.problem.replace(**rules), **WORK_LIMIT_ONLY)
            for name, rules in DESIGN_RULES.items()
        }

    def validate_designs(self, designs: Mapping[str, Any], draws: int = 0) -> Validation:
        """The designs' true losses in the seven scenarios, with so many draws of noise in each."""
        cases = scenarios(self.plant, draws)
        return validate(self.plant, designs, cases, progress=_ignore_progress)

    def retrofit_design(self, name: str, limits: Any = SETPOINT_LIMITS) -> Retrofit:
        """The design with this name in `DESIGN_RULES`, placed above Ricker's loops.

        `limits` has (least, most) for each of the three setpoints, or is None for no limits.
        """
        return retrofit(
            self.plant.replace(**DESIGN_RULES[name]),
            RICKER,
            limits=limits,
            progress=_ignore_progress,
            design_scenarios=self.scenarios,
            scenarios=self.scenarios,
        )

    def run_structures(self, hours: float = 150.0) -> dict[str, Run]:
        """Runs of Ricker's loops: alone, below Skogestad's variables, and below each scheme."""
        start = self.plant.optimum.z

        # H picks Skogestad's measurements, and is then mixed so that H Gy is the identity.
        selection = np.equal.outer(SKOGESTAD, self.plant.measurement_names).astype(float)
        H = np.linalg.solve(selection @ self.problem.Gy, selection)
        skogestad = Linear(H, H @ self.plant.optimum.y)
        schemes = {name: self.retrofit_design(name).decoupled for name in PUBLISHED_SCHEMES}

        runs = {
            "Ricker": run_in_time(start, hours=hours),
            "Skogestad": run_in_time(start, skogestad, hours=hours),
        }
        for name, variables in schemes.items():
            runs[name] = run_in_time(start, variables, SETPOINT_LIMITS, hours)
        return runs

    def find_optimal_costs(self, hours: Any) -> list[float]:
        """The optimal steady-state cost at some hours of the run."""
        rates = np.interp(hours, SCHEDULE_HOURS, SCHEDULE_RATES)
        pressures = np.interp(hours, SCHEDULE_HOURS, SCHEDULE_PRESSURES)
        return [
            optimize(self.plant, {"rate": rate, "pressure": pressure}).cost
            for rate, pressure in zip(rates, pressures, strict=True)
        ]

    def tabulate_optima(self) -> Table:
        """Each scenario's optimal cost and setpoints, and the existing structures' losses."""
        validation = self.existing

        # Ricker's measurements are those whose setpoints are the inputs.
        input_columns = [self.plant.measurement_names.index(name) for name in RICKER]
        rows: list[list[Cell]] = []
        for scenario, trial in zip(validation.scenarios, validation.trials, strict=True):
            values = [trial.optimal_cost, *(trial.optimal_y[j] for j in input_columns)]
            values += [round(outcome.loss or 0.0, 2) for outcome in trial.outcomes.values()]
            rows.append([scenario.name, *(make_number_cell(value, 6) for value in values)])
        totals = [round(total_loss(validation, name), 2) for name in EXISTING_STRUCTURES]
        total_cells = [make_number_cell(total, 6) for total in totals]
        # The optimal cost and the three setpoints have no total.
        rows.append(["Total", None, None, None, None, *total_cells])
        header = ["scenario", "optimal cost", *INPUTS, *EXISTING_STRUCTURES]
        return Table(header, rows, name="optima")

    def tabulate_designs(self) -> Table:
        """Each design's predicted loss, and its true loss without and with noise."""
        clean = self.validate_designs(self.designs)
        noisy = self.validate_designs(self.designs, NOISE_DRAWS)
        rows = []
        for name, design in self.designs.items():
            row: list[Cell] = [name, make_number_cell(design.loss, 6), str(design.status)]
            row += [
                make_number_cell(total_loss(clean, name), 6),
                make_number_cell(total_loss(noisy, name), 6),
            ]
            row.append(" ".join(design.measurements))
            rows.append(row)
        header = ["design", "predicted mean", "status", "total", "with noise", "uses"]
        return Table(header, rows, name="designs")

    def tabulate_limits(self) -> Table:
        """What the limits on the setpoints cost each scheme, and how far its setpoints move."""
        rows: list[list[Cell]] = []
        for name in PUBLISHED_SCHEMES:
            for limits in (None, SETPOINT_LIMITS):
                result = self.retrofit_design(name, limits)
                ranges = [f"{least:.1f}..{most:.1f}" for least, most in result.setpoint_ranges]
                loss = make_number_cell(total_loss(result.validation, "retrofit"), 6)
                rows.append([name, "no" if limits is None else "yes", loss, *ranges])
        return Table(["retrofit", "limits", "total", *INPUTS], rows, name="limits")

    def make_file_text(self) -> str:
        """The shipped problem file."""
        keys = self.problem.to_dict()
        head = {key: keys.pop(key) for key in ("name", "inputs", "measurements", "groups")}
        units = ", ".join(PROCESS_UNITS)
        return (
            "# The Tennessee Eastman process: 43 candidates for three loops, over seven scenarios\n"
            "# The global problem of Ye, Cao, Yuan and Song (2017), in $/h, by tep-studio 0.2.0.\n"
            "# Try: structured-h solve tennessee-eastman.yaml --n 3..6\n"
            "# To do without the analysers, add  select: {exclude: [analysers]}\n"
            f"# For a loop on each unit, add  structure: [{units}]\n{dump_yaml(head | keys)}"
        )


def total_loss(validation: Validation, name: str) -> float:
    """A design's loss summed over the seven scenarios, as it is published; NaN after a failure."""
    summary = validation[name]
    if summary.failures or summary.mean_loss is None:
        return np.nan
    return len(SCENARIO_CHANGES) * summary.mean_loss


def _ignore_progress(done: int, total: int) -> None:
    """Show no progress, as these jobs take only seconds."""
