"""The plant with three free setpoints, and the scenarios of Ye, Cao, Yuan and Song (2017)."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...nonlinear import Scenario, Simulator, read_scenarios
from .steady_state import FIXED, HELD, NOMINAL_CONDITIONS, TAGS, find_steady_state

# The inputs are the setpoints of XMEAS 9, 23 and 25. The other conditions are the disturbances.
INPUTS = ("T", "yA", "yC")
DISTURBANCES = ("rate", "G", "pressure", "IDV1", "IDV2")
NOMINAL_INPUTS = NOMINAL_CONDITIONS[: len(INPUTS)]
NOMINAL_DISTURBANCES = NOMINAL_CONDITIONS[len(INPUTS) :]

# This is the nominal production rate, in m³/h.
NOMINAL_RATE = NOMINAL_DISTURBANCES[DISTURBANCES.index("rate")]

# No input moves these tags. The last is the flow of steam, whose valve is shut.
CONSTANT_TAGS = (*HELD[len(INPUTS) :], *FIXED, "XMEAS19")
CANDIDATES = tuple(tag for tag in TAGS if tag not in CONSTANT_TAGS)
CANDIDATE_INDICES = [TAGS.index(tag) for tag in CANDIDATES]

# These are the measurements that the two existing control structures hold.
RICKER = ["XMEAS9", "XMEAS23", "XMEAS25"]
SKOGESTAD = ["XMEAS9", "XMEAS5", "XMEAS31"]

# Each scenario changes these disturbances from their nominal values.
SCENARIO_CHANGES: dict[str, dict[str, float]] = {
    "Normal": {},
    "IDV 1": {"IDV1": 1},
    "IDV 2": {"IDV2": 1},
    "Rate +15%": {"rate": 1.15 * NOMINAL_RATE},
    "Rate -15%": {"rate": 0.85 * NOMINAL_RATE},
    "40G/60H": {"G": 44.0},
    "2645 kPa": {"pressure": 2645},
}


def _tags(measurements: str, valves: str = "") -> list[str]:
    """The tags with these numbers: ("1 2", "3") stands for XMEAS1, XMEAS2 and XMV3."""
    return [f"XMEAS{i}" for i in measurements.split()] + [f"XMV{i}" for i in valves.split()]


GROUPS = {
    "reactor": [*_tags("1 2 3 6 9 21", "1 2 3 10"), "XMEAS23..XMEAS28"],
    "separator": [*_tags("5 10 11 13 14 20 22", "6 7 11"), "XMEAS29..XMEAS36"],
    "stripper": _tags("4 16 18 37 38 39 41", "4 8"),
    "analysers": ["XMEAS23..XMEAS39", "XMEAS41"],
}

# These are the simulator's standard deviations. A valve has none, and is given 0.1% of its range.
TAGS_BY_NOISE = {
    0.0012: _tags("1"),
    0.0017: _tags("10"),
    0.01: _tags("9 11 18 21 22 37 38 39"),
    0.025: _tags("28 34"),
    0.05: _tags("4 35 36"),
    0.1: _tags("24 26 30 32", "1 2 3 4 6 7 8 10 11"),
    0.125: _tags("14"),
    0.2: _tags("5 20"),
    0.21: _tags("6"),
    0.25: _tags("23 25 27 29 31 33"),
    0.3: _tags("13 16"),
    0.5: _tags("41"),
    18.0: _tags("2"),
    22.0: _tags("3"),
}


def run(u: Array, d: Array) -> tuple[float, Array]:
    """The cost in $/h and the candidate measurements, at the steady state for u and d."""
    state = find_steady_state(np.concatenate([u, d]))
    return state.cost, state.tags[CANDIDATE_INDICES]


def simulator() -> Simulator:
    """The Tennessee Eastman process under its regulatory loops, with its active constraints held.

    It needs ``pip install "structured-h[tep]"``. That builds ``tep-studio`` with a C compiler, and
    its process model is licensed for research and education only. The linear problem,
    ``sh.example("tennessee-eastman")``, needs neither.

    Returns
    -------
    structured_h.nonlinear.Simulator
        The plant of the :doc:`study </gallery/tennessee-eastman>`, with its cost in $/h.

    Raises
    ------
    InputError
        If the extra is not installed.

    Notes
    -----
    Held
        Production at 22.89 m³/h with 53.8 mol% G, and the separator and stripper levels at 50%.
    Held at a limit
        The pressure at 2800 kPa, the reactor's level at 65%, the recycle and steam valves shut, and
        the agitator at 100%.
    Inputs
        T, yA and yC: the setpoints of the reactor's temperature, and of A and C in its feed (XMEAS
        9, 23 and 25).
    Disturbances
        The setpoints ``rate``, ``G`` and ``pressure``; and ``IDV1`` and ``IDV2``, from 0 to 1.
    Measurements
        The 43 measurements and valves that these loops do not fix. Their groups are ``reactor``,
        ``separator``, ``stripper`` and ``analysers``.
    Noise
        The simulator's own standard deviations, and 0.1% for a valve. Ye, Cao, Yuan and Song (2017)
        print none.

    The plant is unstable in open loop, so a run does not integrate. It solves 38 balances and 12
    specifications by Newton's method, always from the same point near the optimum. A run fails if
    there is no steady state, or a valve would pass its range.
    """
    # If the extra is missing, this call says so. The simulator would only report a failed run.
    find_steady_state(np.array(NOMINAL_CONDITIONS))
    return Simulator(
        run,
        name="Tennessee Eastman",
        inputs=dict(zip(INPUTS, NOMINAL_INPUTS, strict=True)),
        disturbances=dict(zip(DISTURBANCES, NOMINAL_DISTURBANCES, strict=True)),
        measurements=CANDIDATES,
        bounds={"T": [115, 135], "yA": [24, 40], "yC": [12, 26], "IDV1..IDV2": [0, 1]},
        ranges={
            "rate": [0.85 * NOMINAL_RATE, 1.15 * NOMINAL_RATE],
            "G": [44.0, None],
            "pressure": [2645, None],
            "IDV1..IDV2": [0, 1],
        },
        Wn={tag: size for size, tags in TAGS_BY_NOISE.items() for tag in tags},
        groups=GROUPS,
    )


def scenarios(plant: Simulator, draws: int = 0) -> list[Scenario]:
    """The seven equally likely Tennessee Eastman scenarios of Ye, Cao, Yuan and Song (2017).

    They are "Normal", "IDV 1", "IDV 2", "Rate +15%", "Rate -15%", "40G/60H" and "2645 kPa". The
    product mix 40G/60H is taken as 44.0 mol% G.

    Parameters
    ----------
    plant : structured_h.nonlinear.Simulator
        What `simulator` returns.
    draws : int, default 0
        How many draws of normal noise each gets. With 0 there is no noise.

    Returns
    -------
    list of structured_h.nonlinear.Scenario
        The seven, or each of them `draws` times under the same name.
    """
    rows = [{**plant.disturbances, **changes} for changes in SCENARIO_CHANGES.values()]
    columns = {name: [row[name] for row in rows] for name in DISTURBANCES}

    # Without noise, each scenario still appears once.
    copies = draws or 1
    unnamed = read_scenarios(plant, columns, draws=copies, distribution="normal", noise=draws > 0)
    names = [name for name in SCENARIO_CHANGES for _ in range(copies)]
    return [replace(scenario, name=name) for scenario, name in zip(unnamed, names, strict=True)]
