"""Any number of columns in series: each takes off one component, and feeds the next its bottoms.

In each column, stage 1 is the reboiler and the last stage is a total condenser.
`python -m structured_h.examples.columns_in_series` writes the YAML files.
"""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from ..core.arrays import read_whole_number
from ..core.errors import InputError
from ..core.problem import Problem
from .stages import Flows, Impurity, Network, Stream, connect, format_problem_file

# Each column has so many stages.
STAGES = 21

# A column's feed enters this stage, counted from 1 at the reboiler.
FEED_STAGE = 11

# Each component is so many times as volatile as the next.
VOLATILITY = 2.2

# Each component boils so many degrees above the one before.
BOILING_POINT_STEP = 25.0

Wn = 0.5

# For each shipped example, this has the number of columns and the default n.
SHIPPED = {"two-columns": (2, 8), "three-columns": (3, 8)}


def make_network(count: int) -> Network:
    """The equations of `count` columns, which separate `count` + 1 components."""
    # The feed has equal fractions, so this is also the rate of each top product.
    fraction = 1 / (count + 1)
    inputs = {}
    impurities = []
    for k, letter in enumerate(ascii_uppercase[:count]):
        components_left = count + 1 - k
        # This is the nominal boil-up. It is larger where more components are left.
        V = (0.85 * components_left + 0.9) * fraction
        inputs[f"L{letter}"] = V - fraction
        inputs[f"V{letter}"] = V

        # Column k splits component k from component k + 1.
        reboiler = k * STAGES
        condenser = reboiler + STAGES - 1
        impurities.append(Impurity(condenser, [k + 1]))
        impurities.append(Impurity(reboiler, [k]))

    feed_fractions = {f"z{k + 1}": fraction for k in range(count)}
    return Network(
        stages=count * STAGES,
        volatilities=[VOLATILITY ** (count - k) for k in range(count + 1)],
        boiling_points=[BOILING_POINT_STEP * k for k in range(count + 1)],
        inputs=inputs,
        disturbances={"F": 1.0, **feed_fractions, "qF": 1.0},
        compute_flows=_compute_flows,
        impurities=impurities,
    )


def _compute_flows(inputs: Sequence[Any], disturbances: Sequence[Any]) -> Flows:
    """The streams of all the columns, from each column's reflux L and boil-up V.

    The feed has the rate F, the fractions z, and the liquid share qF.
    """
    F, *z, qF = disturbances
    count = len(z)
    liquid = []
    vapour = []
    liquid_feed = qF * F
    vapour_feed = (1 - qF) * F
    for k in range(count):
        L, V = inputs[2 * k : 2 * k + 2]
        stages = range(k * STAGES, (k + 1) * STAGES)

        # Both sections run upward, and both include the feed stage.
        stripping = stages[:FEED_STAGE]
        rectifying = stages[FEED_STAGE - 1 :]
        vapour += connect(stripping, V)
        vapour += connect(rectifying, V + vapour_feed)
        liquid += connect(rectifying[::-1], L)
        liquid += connect(stripping[::-1], L + liquid_feed)

        # The distillate is a product. The bottoms are too, unless they feed a further column.
        bottoms = L + liquid_feed - V
        next_feed_stage = rectifying[0] + STAGES if k + 1 < count else None
        liquid.append(Stream(stages[-1], None, V + vapour_feed - L))
        liquid.append(Stream(stages[0], next_feed_stage, bottoms))
        liquid_feed = bottoms
        vapour_feed = 0
    return Flows(liquid, vapour, feed_rates={FEED_STAGE - 1: F}, feed_fractions=z)


def columns_in_series(count: int = 2) -> Problem:
    """The local problem of columns in series, with one loop below each feed and one above it.

    C columns, named A, B and so on, separate C + 1 components. Each takes the lightest one that is
    left as its top product, and its bottoms are the liquid feed of the next.

    Parameters
    ----------
    count : int, default 2
        C, from 1 to 26. The examples ``two-columns`` and ``three-columns`` have 2 and 3, and n = 8.

    Returns
    -------
    Problem
        With 21 C temperatures, 2 C inputs, C + 2 disturbances, and a structure of its 2 C groups.

    Raises
    ------
    InputError
        If `count` is out of range.
    StructuredHError
        If no steady state is found.

    Notes
    -----
    Components
        Number k = 1, 2, … has the volatility 2.2^(C + 1 − k), and boils at 25 (k − 1).
    Stages
        21 in each column, from the reboiler A1 to the condenser A21. The feed enters stage 11. The
        group ``bottomA`` is A1..A10, ``topA`` is A11..A21, and so on. The noise is 0.5.
    Inputs
        Each column's reflux and boil-up: LA, VA and so on. In column k, V = (0.85 (C + 2 − k) +
        0.9) / (C + 1), and L = V − 1 / (C + 1).
    Disturbances
        The feed's rate F = 1 ± 0.1, its first C fractions z1, z2, … = 1 / (C + 1) ± 0.03, and its
        liquid share qF = 1 ± 0.1.
    Impurities in the cost
        Component k + 1 in the top of column k, and component k in its bottoms. For C = 2 they are
        0.0135, 0.0067, 0.0418 and 0.0418.

    Examples
    --------
    >>> from structured_h.examples.columns_in_series import columns_in_series
    >>> problem = columns_in_series(4)
    >>> problem.Gy.shape, problem.structure[-1]
    ((84, 8), 'topD')
    """
    count = read_whole_number(count, ("count",), least=1)
    if count > len(ascii_uppercase):
        raise InputError(f"the columns are named A to Z, so {count} are too many", ("count",))
    measurements = []
    groups = {}
    for letter in ascii_uppercase[:count]:
        measurements += [f"{letter}{stage + 1}" for stage in range(STAGES)]
        groups[f"bottom{letter}"] = [f"{letter}1..{letter}{FEED_STAGE - 1}"]
        groups[f"top{letter}"] = [f"{letter}{FEED_STAGE}..{letter}{STAGES}"]
    return make_network(count).make_problem(
        measurements,
        name=f"{count} columns in series" if count > 1 else "One column",
        # These are for the feed's rate, its fractions, and its liquid share.
        Wd=[0.1, *[0.03] * count, 0.1],
        Wn=Wn,
        groups=groups,
        structure=list(groups),
    )


def make_file_text(name: str) -> str:
    """The problem file of one of the `SHIPPED` examples."""
    count, n = SHIPPED[name]
    comment = (
        f"# {name.replace('-', ' ').capitalize()} in series, with {count * STAGES} temperatures "
        f"and a loop for each of the {2 * count} sections\n"
        "# Each column's bottoms feed the next. Stage 1 is its reboiler, and the feed enters "
        f"stage {FEED_STAGE}.\n"
        f"# Try: structured-h solve {name}.yaml --n {2 * count}..{2 * count + 2}\n"
    )
    return format_problem_file(comment, columns_in_series(count).replace(select={"n": n}))


if __name__ == "__main__":
    for example in SHIPPED:
        path = Path(__file__).with_name(f"{example}.yaml")
        path.write_text(make_file_text(example), encoding="utf-8")
