"""The plot of a design's dynamics: step responses, and relative gains against frequency."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.errors import InputError
from ...display import style
from .findings import Findings
from .sections import describe_unstable_plant

# A new figure has this width and height.
FIGURE_INCHES = (7.6, 3.3)

# A step response is drawn until it stays within this share of its final change.
SETTLING_BAND = 0.02

# A name in the legend is cut to this many characters.
MAX_NAME_LENGTH = 20


def plot_dynamics(findings: Findings, figure: Figure | None) -> Figure:
    """Draw each loop's step response, and for several loops their relative gains.

    The two plots are side by side, or one above the other on a tall figure.
    """
    if findings.unstable_poles:
        raise InputError(
            f"there is nothing to plot. {describe_unstable_plant(findings.unstable_poles)}"
        )
    figure = style.ensure_figure(figure, FIGURE_INCHES)
    has_several_loops = len(findings.loops) > 1
    plot_count = 2 if has_several_loops else 1
    if figure.get_figheight() > figure.get_figwidth():
        grid = figure.subplots(plot_count, 1, squeeze=False)
    else:
        grid = figure.subplots(1, plot_count, squeeze=False)
    axes = [style.prepare_axes(ax) for ax in grid.ravel()]

    _draw_step_responses(axes[0], findings)
    if has_several_loops:
        _draw_relative_gains(axes[1], findings)
    return figure


def _draw_step_responses(ax: Axes, findings: Findings) -> None:
    """Draw each loop's response to its own input, scaled to end at 1, until all have settled."""
    settling_times = []
    for i, (loop, column) in enumerate(zip(findings.loops, findings.columns, strict=True)):
        times, values = findings.system.compute_step_response(i, column)
        scaled_values = values / loop.gain
        loop_name = style.format_plot_label(loop.name, MAX_NAME_LENGTH)
        input_name = style.format_plot_label(loop.input, MAX_NAME_LENGTH)
        ax.plot(
            times, scaled_values, color=style.pick_color(i), label=f"{loop_name} from {input_name}"
        )
        is_unsettled = np.abs(scaled_values - 1) > SETTLING_BAND
        settling_times.append(times[is_unsettled].max(initial=0))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    # If every loop settles at once, matplotlib chooses the end of the axis.
    end_time = max(settling_times) if any(settling_times) else None
    ax.set(xlim=(0, end_time), xlabel="time after a step", ylabel="share of the final change")
    ax.legend(frameon=False, fontsize="small")


def _draw_relative_gains(ax: Axes, findings: Findings) -> None:
    """Draw the size of each pair's relative gain against frequency, and mark the crossover."""
    for i, gains in enumerate(findings.relative_gains):
        # Two loops have equal relative gains, so every other curve is dashed to let both show.
        linestyle = "--" if i % 2 else "-"
        # The first frequency is 0, which a logarithmic axis does not have.
        ax.semilogx(
            findings.frequencies[1:], gains[1:], color=style.pick_color(i), linestyle=linestyle
        )
    ax.axvline(findings.crossover or 0, color=style.GREY, linestyle=":", label="crossover")
    ax.set(xlabel="frequency, radians per unit of time", ylabel="|relative gain|", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
