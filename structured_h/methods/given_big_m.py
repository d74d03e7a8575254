"""What a big-M that the user sets does to a solver's bound, and the warning that says so."""

import math
from dataclasses import replace

from formulations import Formulation
from formulations.big_m import (
    MAX_RELATIVE_M,
    bound_beyond_big_m,
    find_safe_big_m,
    measure_given_big_m,
)

from ..core.arrays import Array
from .checked_solve import Incumbent

# Above this multiple of the elements of H, a big-M row's coefficients lie too far apart for a
# solver's arithmetic, and its bound can be false.
MAX_RELATIVE_M_FOR_BOUND = 1e8
# If the bound is within this share of the objective, no leak has done any harm.
MAX_GAP_WITHOUT_LEAK = 1e-4

UNUSED = "Your big-M has no effect where every candidate is used, as there is no subset to choose."


def limit_bounds(formulation: Formulation, ranking: list[Incumbent]) -> list[Incumbent]:
    """The ranking, with bounds that hold whatever big-M the user has set."""
    if not formulation.has_given_big_m:
        return ranking
    # The solver's bound says nothing of the points that big-M cuts off.
    limit = bound_beyond_big_m(formulation)
    relative_M = max(measure_given_big_m(formulation, incumbent.x) for incumbent in ranking)
    # Without any point, nothing tells whether big-M is too large.
    if ranking[0].x is None or relative_M > MAX_RELATIVE_M_FOR_BOUND:
        limit = 0.0
    return [replace(incumbent, bound=min(incumbent.bound, limit)) for incumbent in ranking]


def warn_of_big_m(formulation: Formulation, x: Array | None, bound: float = 0.0) -> list[str]:
    """What harm the user's big-M may do, and how to avoid that. It is empty if none was set.

    x is the best point known, and `bound` a lower bound on the model's objective.
    """
    big_m = formulation.spec.big_m
    if big_m is None:
        return []
    if not formulation.has_given_big_m:
        return [UNUSED]

    warning = f"A big-M that you set may cut off the optimum. Here M = {big_m:g}"
    objective = math.inf if x is None else formulation.model.objective(x)
    if objective <= bound_beyond_big_m(formulation):
        has_gap = bound < objective * (1 - MAX_GAP_WITHOUT_LEAK)
        if has_gap and measure_given_big_m(formulation, x) > MAX_RELATIVE_M:
            return [
                f"{warning} does not, but it is so large that coefficients may leak through "
                "their binaries, and hide a better design. Leave it out to have one derived."
            ]
        return [f"{warning} is large enough."]
    safe_big_m = find_safe_big_m(formulation, objective)
    if math.isfinite(safe_big_m):
        # The added 1% keeps the printed value above the exact one.
        return [f"{warning} may be too small; {1.01 * safe_big_m:.3g} or more is safe."]
    return [f"{warning} may be too small. Leave it out to have a safe one derived."]
