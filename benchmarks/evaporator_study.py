"""The tables of docs/gallery/evaporator.md: `python -m benchmarks.evaporator_study [PLOT.png]`."""

import sys
import time
import warnings
from dataclasses import replace

import structured_h as sh
from structured_h import nonlinear
from structured_h.display.style import make_offscreen_axes
from structured_h.examples import example_path

# The plant has a pressure loop and a fixed feed today.
EXISTING_LOOPS = ["P2", "F1"]
SIZES = (3, 4, 10)
RETROFIT_SIZE = 4
SCENARIOS = 1000


def load_evaporator() -> nonlinear.Model:
    return nonlinear.load_model(example_path("evaporator-model"))


def run_study(scale: float) -> tuple[nonlinear.Validation, nonlinear.Retrofit]:
    """Design from one set of scenarios, and validate on another. `scale` multiplies Wd and Wn."""
    model = load_evaporator()
    design_scenarios = nonlinear.sample(model, SCENARIOS, seed=1, scale=scale)
    new_scenarios = nonlinear.sample(model, SCENARIOS, seed=2, scale=scale)
    problems = {
        "local": nonlinear.linearize(model).problem,
        "global": nonlinear.global_problem(model, design_scenarios),
    }
    retrofit = nonlinear.retrofit(
        model,
        EXISTING_LOOPS,
        RETROFIT_SIZE,
        design_scenarios=design_scenarios,
        scenarios=new_scenarios,
    )

    designs: dict[str, object] = {"existing loops": EXISTING_LOOPS}
    for n in SIZES:
        for kind, problem in problems.items():
            designs[f"{kind}, n = {n}"] = sh.solve(problem, n)
    layer = retrofit.decoupled
    designs[f"retrofit, n = {RETROFIT_SIZE}"] = nonlinear.hold(model, layer.H, layer.setpoints)
    return nonlinear.validate(model, designs, new_scenarios), retrofit


def print_table(validation: nonlinear.Validation) -> None:
    """Print a row for each design.

    The last column compares like with like: it has the scenarios that every design gets through.
    """
    common_count = sum(validation.common)
    print(
        f"| Design | Mean | Local mean | Worst | Violations | Failures | Mean on {common_count} |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for summary in validation.summaries:
        cells = [
            summary.name,
            f"{summary.mean_loss:.2f}",
            f"{summary.local_mean_loss:.2f}",
            f"{summary.worst_loss:.1f}",
            str(summary.violations),
            str(summary.failures),
            f"{summary.common_mean_loss:.2f}",
        ]
        print(f"| {' | '.join(cells)} |")
    print("", *validation.warnings, sep="\n")


def time_validation() -> float:
    """The seconds to validate one design in one process.

    They include the model's compilation, and the search for each scenario's optimum.
    """
    design = sh.solve(nonlinear.linearize(load_evaporator()).problem, 3)
    # The model is loaded anew, so that nothing in it is compiled yet.
    model = load_evaporator()
    began = time.perf_counter()
    nonlinear.validate(model, design, nonlinear.sample(model, SCENARIOS))
    return time.perf_counter() - began


def main() -> None:
    """Print the tables for two sizes of disturbances, and save the plot if a file is named."""
    warnings.filterwarnings("ignore", "In .* other constraints are active")
    print(f"{SCENARIOS} scenarios validate in {time_validation():.1f} s.")
    for scale in (1.0, 0.4):
        validation, retrofit = run_study(scale)
        print(f"\nWd and Wn times {scale}:\n")
        print_table(validation)
        if scale == 1:
            print(retrofit)
            if len(sys.argv) > 1:
                save_plot(validation, sys.argv[1])


def save_plot(validation: nonlinear.Validation, path: str) -> None:
    """Plot the losses of the existing loops, and of one local and one global design."""
    names = ["existing loops", f"local, n = {RETROFIT_SIZE}", f"global, n = {RETROFIT_SIZE}"]
    shown = replace(validation, policies={name: validation.policies[name] for name in names})
    ax = make_offscreen_axes()
    shown.plot(ax)
    ax.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
