"""Print the study."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.errors import StructuredHError
from ...display import render
from ...display.blocks import Cell, Section, Table
from ...files.text import write_text
from .in_time import Run
from .plant import INPUTS
from .study import LIMITS, Study

SMOOTHED = 10  # samples to a plotted point: an hour


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument("--in-time", action="store_true", help="also run 150 h; it takes minutes")
    parser.add_argument("--plot", type=Path, help="draw that run into this file")
    parser.add_argument("--problem", type=Path, help="only write the linear problem to this file")
    arguments, study = parser.parse_args(), Study()
    if arguments.problem:
        return write_text(arguments.problem, study.file_text())
    for part in (study.optima_table, study.designs_table, study.limits_table):
        print(render.text([Section("", [part()])]), end="\n\n", flush=True)
    if arguments.in_time or arguments.plot:
        runs = study.in_time()
        rows: list[list[Cell]] = [[name, round(run.total)] for name, run in runs.items()]
        costs = Table(["150 h under", "cost, $"], rows, name="costs")
        print(render.text([Section("", [costs])]))
        if arguments.plot:
            draw(study, runs, arguments.plot)
    return None


def draw(study: Study, runs: Mapping[str, Run], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 8), layout="constrained")
    cost, *others = figure.subplots(4, sharex=True, height_ratios=[3, 1, 1, 1])
    for name, run in runs.items():
        hours, costs = (part.reshape(-1, SMOOTHED).mean(axis=1) for part in (run.hours, run.costs))
        cost.plot(hours, costs, label=f"{name}: ${run.total:,.0f}", linewidth=1.2)
        for ax, values in zip(others, run.setpoints.T, strict=True):
            ax.plot(run.hours, values, linewidth=1.2)
    corners = np.r_[0, 10, 15, 20, 80, 85, 90, hours[-1]]
    cost.plot(corners, study.least_costs(corners), "k--", linewidth=1, label="optimal steady state")
    cost.set_ylabel("cost, $/h (hourly mean)")
    cost.legend(frameon=False)
    for ax, name, unit, limits in zip(others, INPUTS, ("°C", "%", "%"), LIMITS, strict=True):
        ax.axhspan(*limits, color="0.93", zorder=0)
        ax.set_ylabel(f"{name} setpoint, {unit}")
    others[-1].set_xlabel("hours (the schemes' limits are shaded)")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    try:
        main()
    except StructuredHError as error:
        sys.exit(f"error: {error}")
