"""The plot of a validation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...display.style import COLORS, GREY, axes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Losses(NamedTuple):
    """One policy's arrays, over the scenarios in which it settled. `local` is NaN if unknown."""

    name: str
    shares: Array
    true: Array
    local: Array
    violating: Mask
    failures: int


def plot_losses(policies: Sequence[Losses], ax: "Axes | None") -> "Axes":
    """Losses in rising order against their summed probability. Failures shorten a curve."""
    from matplotlib.ticker import PercentFormatter

    ax = axes(ax)
    medians, extras = [], dict[str, Any]()
    for i, (name, weights, losses, local, violating, failures) in enumerate(policies):
        color = COLORS[i % len(COLORS)]
        title = label(name) + (f" ({failures} failed)" if failures else "")
        shares = _curve(ax, losses, weights, color=color, label=title)
        if np.isfinite(local).any():
            _curve(ax, local, weights, color=color, linestyle="--", linewidth=1)
            extras["local prediction"] = {"linestyle": "--", "linewidth": 1}
        if violating.any():
            ax.plot(shares[violating], losses[violating], "x", color=color, markersize=4)
            extras["violates a constraint"] = {"linestyle": "", "marker": "x", "markersize": 4}
        medians += [np.median(np.abs(losses))] if len(losses) else []
    for text, style in extras.items():
        ax.plot([], [], color=GREY, label=text, **style)
    if typical := [median for median in medians if median > 1e-6 * max(medians)]:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(typical))))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.autoscale_view()
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1.01), xlabel="Share of scenarios, from the least loss up", ylabel="Loss")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _curve(ax: "Axes", losses: Array, weights: Array, **style: Any) -> Array:
    """Draw the steps, and return the middle of each scenario's step."""
    order = np.argsort(losses)
    edges = np.concatenate([[0], np.cumsum(weights[order])])
    ax.plot(
        edges, [*losses[order], *losses[order][-1:]] or [np.nan], drawstyle="steps-post", **style
    )
    return (edges[1:] - weights[order] / 2)[np.argsort(order)]
