"""The plot of a validation: each policy's losses in rising order, against their probability."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...display.style import COLORS, GREY, format_plot_label, prepare_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A median loss below this share of the largest one counts as 0, and does not set the scale.
MIN_RELATIVE_MEDIAN = 1e-6

LOCAL_STYLE: dict[str, Any] = {"linestyle": "--", "linewidth": 1}
VIOLATION_STYLE: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4}


class PolicyLosses(NamedTuple):
    """One policy's arrays, over the scenarios in which it has a steady state.

    A local loss is NaN if it is unknown. `failures` counts the other scenarios.
    """

    name: str
    probabilities: Array
    true_losses: Array
    local_losses: Array
    violating: Mask
    failures: int


def plot_losses(policies: Sequence[PolicyLosses], ax: "Axes | None") -> "Axes":
    """Draw the losses in rising order against their summed probability.

    A policy's curve ends short of 100% by the probability of its failures.
    """
    from matplotlib.ticker import PercentFormatter

    ax = prepare_axes(ax)
    legend_styles: dict[str, dict[str, Any]] = {}
    for i, policy in enumerate(policies):
        legend_styles |= _draw_policy(ax, policy, COLORS[i % len(COLORS)])
    # Empty grey lines explain the dashes and the crosses once for all the policies.
    for text, style in legend_styles.items():
        ax.plot([], [], color=GREY, label=text, **style)

    _scale_loss_axis(ax, policies)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1.01), xlabel="Share of scenarios, from the least loss up", ylabel="Loss")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_policy(ax: "Axes", policy: PolicyLosses, color: str) -> dict[str, dict[str, Any]]:
    """Draw one policy's true losses, and any local losses and violations.

    Returns the styles that were used for the last two, by their texts in the legend.
    """
    title = format_plot_label(policy.name)
    if policy.failures:
        title += f" ({policy.failures} failed)"
    middles = _draw_steps(ax, policy.true_losses, policy.probabilities, color=color, label=title)

    styles = {}
    if np.isfinite(policy.local_losses).any():
        _draw_steps(ax, policy.local_losses, policy.probabilities, color=color, **LOCAL_STYLE)
        styles["local prediction"] = LOCAL_STYLE
    if policy.violating.any():
        violating_losses = policy.true_losses[policy.violating]
        ax.plot(middles[policy.violating], violating_losses, color=color, **VIOLATION_STYLE)
        styles["violates a constraint"] = VIOLATION_STYLE
    return styles


def _draw_steps(ax: "Axes", losses: Array, probabilities: Array, **style: Any) -> Array:
    """Draw a step for each scenario, as high as its loss and as wide as its probability.

    Returns the middle of each step, in the scenarios' own order.
    """
    order = np.argsort(losses)
    edges = np.concatenate([[0], np.cumsum(probabilities[order])])
    # There is one edge more than there are steps, so the last height is repeated.
    heights = list(losses[order])
    heights.append(heights[-1] if heights else np.nan)
    ax.plot(edges, heights, drawstyle="steps-post", **style)
    sorted_middles = edges[1:] - probabilities[order] / 2
    return sorted_middles[np.argsort(order)]


def _scale_loss_axis(ax: "Axes", policies: Sequence[PolicyLosses]) -> None:
    """Make the axis logarithmic above the least median loss, and linear around 0."""
    medians = []
    for policy in policies:
        if len(policy.true_losses):
            medians.append(np.median(np.abs(policy.true_losses)))
    nonzero_medians = [median for median in medians if median > MIN_RELATIVE_MEDIAN * max(medians)]
    if nonzero_medians:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(nonzero_medians))))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.autoscale_view()
