"""The table and plot of docs/gallery/column.md: `python -m benchmarks.column_study [PLOT.png]`."""

import sys
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import structured_h as sh
from structured_h import nonlinear
from structured_h.display import style
from structured_h.examples import example_path
from structured_h.nonlinear import load_model

SIZES = (4, 8, 16, 41)
STEPS = {"F +2%": {"F": 1.02}, "zF +0.01": {"zF": 0.51}, "F +20%": {"F": 1.2}}
PLOTTED_STEP = "F +2%"
# These times are in minutes.
SAMPLE_INTERVAL = 1.0
DURATION = 200.0
PLOTTED_DURATION = 80
# A final cost above this means ten times the impurity: the loops have run away.
MAX_FINAL_COST = 100


class Line(NamedTuple):
    """How the plot shows one kind of design."""

    label: str
    color: str
    dashes: object
    width: float


LINES = {
    "disjoint": Line("disjoint H", "#9ecae1", "-", 3.6),
    "full": Line("full H", style.COLORS[1], "-", 1.6),
    "full, remixed": Line("full H, remixed", "black", (0, (3, 2)), 1.6),
}


def make_designs(problem: sh.Problem, n: int) -> dict[str, sh.Result]:
    """A disjoint, a full and a remixed design with n temperatures.

    The remixed H has the full one's sensors and loss, and the disjoint one's gain H Gy.
    """
    sections = ["bottom", "top"]
    disjoint = sh.solve(problem.replace(structure=sections, select={"balance": sections}), n)
    full = sh.solve(problem, n)
    mixing = disjoint.H @ problem.Gy @ np.linalg.inv(full.H @ problem.Gy)
    remixed = sh.evaluate(problem, mixing @ full.H)
    return {"disjoint": disjoint, "full": full, "full, remixed": remixed}


def simulate_costs(model: nonlinear.Model, design: sh.Result, step: dict[str, float]) -> np.ndarray:
    """The cost in each minute after a step. At the optimum it is 0, whatever the feed.

    `step` has the new values of the disturbances. A simulation that fails ends in an infinite cost.
    """
    options = {"loops": "single", "interval": SAMPLE_INTERVAL, "duration": DURATION, "ramp": 0}
    run = nonlinear.simulate(model, [step], design=design, **options)
    costs = [point.cost for point in run.points]
    if run.failure:
        costs.append(np.inf)
    return np.array(costs)


def format_total_cost(costs: np.ndarray) -> str:
    if costs[-1] > MAX_FINAL_COST:
        return "lost"
    return f"{costs.sum() * SAMPLE_INTERVAL:.3g}"


def main() -> None:
    """Print a row for each size and design, and save the plot if a file is named."""
    model = load_model(example_path("column-dynamics"))
    problem = nonlinear.linearize(model).problem
    print(f"| n | H | Loss | Delay | λ | λ at crossover | {' | '.join(STEPS)} |")
    # After n and H come four columns of figures, and then one for each step.
    print("|--:|---|" + "--:|" * (4 + len(STEPS)))
    curves = {}
    for n in SIZES:
        for name, design in make_designs(problem, n).items():
            analysis = sh.controllability(design)
            costs = {label: simulate_costs(model, design, step) for label, step in STEPS.items()}
            curves[n, name] = costs[PLOTTED_STEP]

            # The relative gain λ of the first loop is shown at steady state and at the crossover.
            relative_gains = np.interp(
                [0, analysis.crossover], analysis.frequencies, analysis.relative_gains[0]
            )
            figures = (design.loss, analysis.effective_delay, *relative_gains)
            cells = [f"{figure:.3g}" for figure in figures]
            cells += map(format_total_cost, costs.values())
            print(f"| {n} | {name} | {' | '.join(cells)} |")
            for warning in analysis.warnings:
                print(f"n = {n}, {name}: {warning}", file=sys.stderr)
    if len(sys.argv) > 1:
        plot(curves).savefig(sys.argv[1], dpi=110)


def plot(curves: dict[tuple[int, str], np.ndarray]) -> Figure:
    """A panel for each size. `curves` has the costs over time, by size and kind of design."""
    figure = Figure(figsize=(9.5, 3.3), layout="constrained")
    for n, ax in zip(SIZES, figure.subplots(1, len(SIZES), sharey=True), strict=True):
        style.prepare_axes(ax).set(
            title=f"{n} temperatures", xlabel="minutes", xlim=(0, PLOTTED_DURATION)
        )
        for name, line in LINES.items():
            costs = curves[n, name]
            minutes = SAMPLE_INTERVAL * np.arange(len(costs))
            ax.plot(minutes, costs**0.5, color=line.color, ls=line.dashes, lw=line.width)
    first = figure.axes[0]
    first.set(ylabel="error in the impurities (√cost)", ylim=(0, None))
    first.yaxis.set_major_formatter("{x:.0%}")
    first.legend([line.label for line in LINES.values()], frameon=False)
    figure.suptitle("Column A after the feed rises by 2%, with two single PI loops")
    return figure


if __name__ == "__main__":
    main()
