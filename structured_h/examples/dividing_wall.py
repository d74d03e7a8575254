"""A Kaibel column: one shell with a dividing wall, which separates four components.

It has seven sections of ten stages, each numbered from the top down, a reboiler and a total
condenser. `python -m structured_h.examples.dividing_wall` writes the YAML file.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.problem import Problem
from .stages import Flows, Impurity, Network, Stream, connect, format_problem_file

# These two sections lie on the feed's side of the wall. Stages are counted from 0 here.
ABOVE_FEED = range(10)
BELOW_FEED = range(10, 20)

# This section lies above the wall.
TOP = range(20, 30)

# These three sections lie on the side of the draws.
ABOVE_DRAWS = range(30, 40)
BETWEEN_DRAWS = range(40, 50)
BELOW_DRAWS = range(50, 60)

# This section lies below the wall.
BOTTOM = range(60, 70)

REBOILER = 70
CONDENSER = 71
FIRST_DRAW = ABOVE_DRAWS[-1]
SECOND_DRAW = BETWEEN_DRAWS[-1]

Wd = (0.25, 0.02, 0.25, 0.05, 0.05, 0.05, 0.05)
Wn = 0.1
GROUPS = {
    "prefractionator": ["T1..T20"],
    "top": ["T21..T40"],
    "middle": ["T41..T50"],
    "bottom": ["T51..T71"],
}

# The problem file asks for this many measurements.
DEFAULT_N = 5


def _compute_flows(inputs: Sequence[Any], disturbances: Sequence[Any]) -> Flows:
    """The column's streams, from the reflux L, the side draws S1 and S2, and the boil-up V.

    RL and RV are the shares of the liquid and the vapour that go to the feed's side. The feed has
    the rate F, the fractions z, and the liquid share qF.
    """
    L, S1, S2, RL = inputs
    V, RV, F, *z, qF = disturbances
    liquid_feed = qF * F
    vapour_feed = (1 - qF) * F
    L_draw_side = (1 - RL) * L
    L_bottom = L + liquid_feed - S1 - S2
    liquid = [
        *connect([CONDENSER, *TOP], L),
        *connect([TOP[-1], *ABOVE_FEED, BELOW_FEED[0]], RL * L),
        *connect([*BELOW_FEED, BOTTOM[0]], RL * L + liquid_feed),
        *connect([TOP[-1], *ABOVE_DRAWS], L_draw_side),
        *connect([FIRST_DRAW, *BETWEEN_DRAWS], L_draw_side - S1),
        *connect([SECOND_DRAW, *BELOW_DRAWS, BOTTOM[0]], L_draw_side - S1 - S2),
        *connect([*BOTTOM, REBOILER], L_bottom),
        Stream(CONDENSER, None, V + vapour_feed - L),
        Stream(FIRST_DRAW, None, S1),
        Stream(SECOND_DRAW, None, S2),
        Stream(REBOILER, None, L_bottom - V),
    ]

    # The vapour rises, so each path is listed from the top down and then reversed.
    draw_side = [*ABOVE_DRAWS, *BETWEEN_DRAWS, *BELOW_DRAWS]
    vapour = [
        *connect([*BOTTOM, REBOILER][::-1], V),
        *connect([ABOVE_FEED[-1], *BELOW_FEED, BOTTOM[0]][::-1], RV * V),
        *connect([TOP[-1], *ABOVE_FEED][::-1], RV * V + vapour_feed),
        *connect([TOP[-1], *draw_side, BOTTOM[0]][::-1], (1 - RV) * V),
        *connect([CONDENSER, *TOP][::-1], V + vapour_feed),
    ]
    feed_rates = {ABOVE_FEED[-1]: vapour_feed, BELOW_FEED[0]: liquid_feed}
    return Flows(liquid, vapour, feed_rates, feed_fractions=z)


# The components are methanol, ethanol, propanol and butanol, and their boiling points are in °C.
NETWORK = Network(
    stages=CONDENSER + 1,
    volatilities=(6.6, 4.3, 2.3, 1.0),
    boiling_points=(64.7, 78.4, 97.2, 117.7),
    inputs={"L": 2.85, "S1": 0.25, "S2": 0.25, "RL": 0.3},
    disturbances={"V": 3.0, "RV": 0.4, "F": 1.0, "z1": 0.25, "z2": 0.25, "z3": 0.25, "qF": 0.9},
    compute_flows=_compute_flows,
    impurities=[
        Impurity(CONDENSER, [1, 2, 3]),
        Impurity(FIRST_DRAW, [0]),
        Impurity(FIRST_DRAW, [2]),
        Impurity(SECOND_DRAW, [1]),
        Impurity(SECOND_DRAW, [3]),
        Impurity(REBOILER, [0, 1, 2]),
    ],
)


def dividing_wall() -> Problem:
    """The local problem of a Kaibel column, which separates four components in one shell.

    It has seven sections of ten stages, each numbered from the top down, and two liquid side draws.
    The example ``dividing-wall`` is this problem with n = 5.

    Returns
    -------
    Problem
        With 71 temperatures, 4 inputs, 7 disturbances, and a loop for each of four groups.

    Notes
    -----
    ``prefractionator``
        T1..T20, on the feed's side of the wall. The feed's vapour enters stage 10, and its liquid
        stage 11.
    ``top``
        T21..T30 above the wall, and T31..T40 beside it, down to the first draw.
    ``middle``
        T41..T50, down to the second draw.
    ``bottom``
        T51..T60 beside the wall, T61..T70 below it, and the reboiler T71.

    The components have the volatilities 6.6, 4.3, 2.3 and 1, and boil at 64.7, 78.4, 97.2 and 117.7
    °C. The noise is 0.1.

    The inputs are the reflux L = 2.85, the draws S1 = S2 = 0.25, and the liquid's share to the
    feed's side, RL = 0.3. The disturbances are the boil-up V = 3 ± 0.25, the vapour's share to the
    feed's side RV = 0.4 ± 0.02, the feed's rate F = 1 ± 0.25, its fractions z1, z2, z3 = 0.25 ±
    0.05, and its liquid share qF = 0.9 ± 0.05.

    The cost has six impurities: all but component 1 in the distillate, all but component 4 in the
    bottoms, and in each draw the two neighbours of its product.
    """
    # Every stage has a thermometer, except for the condenser.
    return NETWORK.make_problem(
        [f"T{stage + 1}" for stage in range(CONDENSER)],
        name="Four-product dividing-wall column",
        Wd=Wd,
        Wn=Wn,
        groups=GROUPS,
        structure=list(GROUPS),
    )


def make_file_text() -> str:
    """The problem file."""
    comment = (
        "# A dividing-wall column with 71 temperatures, and a loop for each of its 4 parts\n"
        "# A Kaibel column. The inputs are the reflux, the two side draws and the liquid split.\n"
        "# Try: structured-h solve dividing-wall.yaml --n 4..6\n"
    )
    return format_problem_file(comment, dividing_wall().replace(select={"n": DEFAULT_N}))


if __name__ == "__main__":
    Path(__file__).with_name("dividing-wall.yaml").write_text(make_file_text(), encoding="utf-8")
