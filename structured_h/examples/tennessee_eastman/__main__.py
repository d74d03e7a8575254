"""Print the study."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...display import render
from ...display.blocks import Cell, Section, Table
from ...files.text import write_text
from .in_time import Run
from .plant import INPUTS
from .study import SETPOINT_LIMITS, Study

# The cost is plotted as its mean over an hour, which has so many samples.
SAMPLES_PER_HOUR = 10

# The optimal cost is drawn through these hours: the start, and the ends and middles of the ramps.
OPTIMAL_COST_HOURS = (0, 10, 15, 20, 80, 85, 90)

INPUT_UNITS = ("°C", "%", "%")


def main() -> None:
    """Print the study's tables, and do what the command line asks for beyond that."""
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument("--in-time", action="store_true", help="also run 150 h; it takes minutes")
    parser.add_argument("--plot", type=Path, help="draw that run into this file")
    parser.add_argument("--problem", type=Path, help="only write the linear problem to this file")
    arguments = parser.parse_args()
    study = Study()
    if arguments.problem:
        write_text(arguments.problem, study.make_file_text())
        return

    # Each table is printed as soon as it is worked out.
    for tabulate in (study.tabulate_optima, study.tabulate_designs, study.tabulate_limits):
        print(render.render_text([Section("", [tabulate()])]), end="\n\n", flush=True)
    if arguments.in_time or arguments.plot:
        runs = study.run_structures()
        rows: list[list[Cell]] = [[name, round(run.total)] for name, run in runs.items()]
        costs = Table(["150 h under", "cost, $"], rows, name="costs")
        print(render.render_text([Section("", [costs])]))
        if arguments.plot:
            draw(study, runs, arguments.plot)


def draw(study: Study, runs: Mapping[str, Run], path: Path) -> None:
    """Save a figure of each run's cost beside the optimal cost, and of its three setpoints."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 8), layout="constrained")
    cost_ax, *setpoint_axes = figure.subplots(4, sharex=True, height_ratios=[3, 1, 1, 1])
    for name, run in runs.items():
        hours = _average_hourly(run.hours)
        label = f"{name}: ${run.total:,.0f}"
        cost_ax.plot(hours, _average_hourly(run.costs), label=label, linewidth=1.2)
        for ax, values in zip(setpoint_axes, run.setpoints.T, strict=True):
            ax.plot(run.hours, values, linewidth=1.2)

    optimal_hours = np.r_[OPTIMAL_COST_HOURS, hours[-1]]
    optimal_costs = study.find_optimal_costs(optimal_hours)
    cost_ax.plot(optimal_hours, optimal_costs, "k--", linewidth=1, label="optimal steady state")
    cost_ax.set_ylabel("cost, $/h (hourly mean)")
    cost_ax.legend(frameon=False)

    for k, ax in enumerate(setpoint_axes):
        ax.axhspan(*SETPOINT_LIMITS[k], color="0.93", zorder=0)
        ax.set_ylabel(f"{INPUTS[k]} setpoint, {INPUT_UNITS[k]}")
    setpoint_axes[-1].set_xlabel("hours (the schemes' limits are shaded)")
    figure.savefig(path, dpi=110)


def _average_hourly(samples: Array) -> Array:
    return samples.reshape(-1, SAMPLES_PER_HOUR).mean(axis=1)


if __name__ == "__main__":
    try:
        main()
    except StructuredHError as error:
        sys.exit(f"error: {error}")
