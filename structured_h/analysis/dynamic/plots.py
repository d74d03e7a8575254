"""The plot of a design's dynamics."""

import numpy as np
from matplotlib.figure import Figure

from ...core.errors import InputError
from ...display import style
from .findings import Findings
from .sections import unstable

SIZE = (7.6, 3.3)  # inches
RISEN = 0.02  # a step response is drawn until it stays this near to its end


def plot(found: Findings, figure: Figure | None) -> Figure:
    """Each loop's step response; beside it, or below on a tall figure, the relative gains."""
    if found.unstable_poles:
        raise InputError(f"there is nothing to plot. {unstable(found.unstable_poles)}")
    figure, several = style.figure(figure, SIZE), len(found.loops) > 1
    shape = (1 + several, 1) if figure.get_figheight() > figure.get_figwidth() else (1, 1 + several)
    steps, *others = (style.axes(ax) for ax in figure.subplots(*shape, squeeze=False).ravel())
    ends = []
    for i, (loop, j) in enumerate(zip(found.loops, found.columns, strict=True)):
        times, values = found.system.step(i, j)
        name = f"{style.label(loop.name, 20)} from {style.label(loop.input, 20)}"
        steps.plot(times, values / loop.gain, color=style.color(i), label=name)
        ends.append(times[np.abs(values / loop.gain - 1) > RISEN].max(initial=0))
        for ax in others:
            look = {"color": style.color(i), "linestyle": "--" if i % 2 else "-"}
            ax.semilogx(found.frequencies[1:], found.relative_gains[i, 1:], **look)
    steps.axhline(0, color=style.GREY, linewidth=0.8)
    steps.set(
        xlim=(0, max(ends) or None), xlabel="time after a step", ylabel="share of the final change"
    )
    steps.legend(frameon=False, fontsize="small")
    for ax in others:
        ax.axvline(found.crossover or 0, color=style.GREY, linestyle=":", label="crossover")
        ax.set(
            xlabel="frequency, radians per unit of time", ylabel="|relative gain|", ylim=(0, None)
        )
        ax.legend(frameon=False, fontsize="small")
    return figure
