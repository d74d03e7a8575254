"""Draw the pictures that no study or command in the manual draws: `python -m manual.pictures`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import structured_h as sh
from structured_h import nonlinear
from structured_h.display.style import GREY, pick_color, prepare_axes
from structured_h.examples import example_path

IMAGES = Path(__file__).parents[1] / "docs" / "images"

# A figure of two panels has this size, in inches.
WIDE_SIZE = (9.0, 3.8)

# Each of the two columns has this many stages, which are numbered from the bottom.
STAGE_COUNT = 21
FEED_STAGE = 11

# The sketch has each column's centre at this x, by the letter that begins its sensors' names.
COLUMN_CENTRES = {"A": 0.0, "B": 3.6}


def draw_two_columns() -> Figure:
    """A sketch of two columns with their best six sensors, beside the losses of all sizes."""
    problem = sh.example("two-columns")
    sizes = "4..12"
    figure, (sketch_ax, loss_ax) = _make_panels(WIDE_SIZE, 2)
    structured = sh.sweep(problem, sizes)
    sh.sweep(problem.replace(structure=None), sizes).plot(loss_ax, "full H")
    structured.plot(loss_ax, "a loop for each section")
    _draw_flowsheet(sketch_ax)
    _mark_sensors(sketch_ax, next(result for result in structured if result.n == 6))
    return figure


def draw_batch() -> Figure:
    """The measurements that each stage of a batch uses, beside the true losses of two designs."""
    model = nonlinear.load_model(example_path("fed-batch"))
    problem = nonlinear.linearize(model).problem
    causal = sh.solve(problem, time_limit=5)
    figure, (pattern_ax, loss_ax) = _make_panels(WIDE_SIZE, 2)

    for stage, row in enumerate(np.asarray(causal.H), start=1):
        used = np.flatnonzero(row)
        pattern_ax.plot(used, [stage] * len(used), "s", color=pick_color(1), markersize=11)
    pattern_ax.set_xticks(range(len(problem.measurements)), problem.measurements, rotation=90)
    pattern_ax.set(
        ylabel="stage", yticks=range(1, 6), ylim=(5.5, 0.5), xlabel="what the stage uses"
    )

    # The recipe holds the inputs themselves at their nominal values.
    designs = {"recipe": list(problem.inputs), "causal": causal}
    nonlinear.validate(model, designs, nonlinear.sample(model, 100)).plot(loss_ax)
    return figure


def _make_panels(size: tuple[float, float], count: int) -> tuple[Figure, list[Axes]]:
    """A figure with panels side by side, in the package's style."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, [prepare_axes(figure.add_subplot(1, count, k + 1)) for k in range(count)]


def _draw_flowsheet(ax: Axes) -> None:
    """Two columns in series. The y of a stage is its number, and a shell is 1 wide."""
    ax.set(xlim=(-1.9, 6.2), ylim=(-2, STAGE_COUNT + 3))
    ax.set_axis_off()

    # A pipe is a list of corners. These are the feed, the first column's bottoms into the second,
    # and the second column's bottoms.
    first, second = COLUMN_CENTRES.values()
    pipes: list[list[tuple[float, float]]] = [
        [(first - 1.7, FEED_STAGE), (first - 0.5, FEED_STAGE)],
        [(first, 0), (first, -1.2), (2.1, -1.2), (2.1, FEED_STAGE), (second - 0.5, FEED_STAGE)],
        [(second, 0), (second, -1.2), (second + 1.5, -1.2)],
    ]

    # Each column has a pipe for its distillate, a shell and its trays.
    top = STAGE_COUNT + 1
    for x in COLUMN_CENTRES.values():
        pipes.append([(x, top), (x, STAGE_COUNT + 2.2), (x + 1.5, STAGE_COUNT + 2.2)])
        rounded = "round,pad=0,rounding_size=0.45"
        shell = FancyBboxPatch((x - 0.5, 0), 1, top, rounded, mutation_aspect=3)
        shell.set(fill=False, edgecolor=GREY)
        ax.add_patch(shell)
        ax.hlines(range(1, STAGE_COUNT + 1), x - 0.3, x + 0.3, color="#d1d5db", linewidth=1)

    # The last stretch of each pipe is an arrow.
    arrow = {"arrowstyle": "->", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for *corners, end in pipes:
        xs, ys = zip(*corners, strict=True)
        ax.plot(xs, ys, color=GREY, linewidth=1)
        ax.annotate("", end, corners[-1], arrowprops=arrow)


def _mark_sensors(ax: Axes, result: sh.Result) -> None:
    """Mark each sensor of a design on the flowsheet, in its loop's colour. A7 is stage 7 of A."""
    ax.set_title(f"The best {result.n} temperatures for four loops", fontsize="medium")
    for loop, row in enumerate(np.asarray(result.H)):
        for name in np.array(result.problem.measurements)[row != 0]:
            x = COLUMN_CENTRES[name[0]]
            stage = int(name[1:])
            ax.plot(x, stage, "o", color=pick_color(loop))
            ax.text(x + 0.65, stage, f"c{loop + 1}: {name}", va="center", color=pick_color(loop))


if __name__ == "__main__":
    draw_two_columns().savefig(IMAGES / "two-columns.png", dpi=110)
    draw_batch().savefig(IMAGES / "batch.png", dpi=110)
