"""Solving the program of the certificate with counts, which `counted_program` builds.

Interior-point steps alternate with a search for subsets that break their section's condition. Each
such subset gets a cone. At any multipliers, the loss of the open loops is at least

    (1 / (fᵀS⁻¹f) - Σ ρ α - μ n) / λ,

in the program's unit. The part in brackets is the *value*, and λ is the *excess* over all subsets.
So nothing rests on which subsets have cones. See `sections` and docs/method/proofs.md.
"""

import math

import numpy as np

from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from ..shared.job import Job
from .counted_program import CountedProgram
from .program import advance
from .semidefinite import ORDER, Program

# One program gets at most this many interior-point steps.
MAX_STEPS = 80
# Each step aims to keep this share of the duality gap at least. Steps that stay near the central
# path leave room for the cones that are still to come.
MIN_CENTRING = 0.3
# Stop once the bound can gain no more than this share of its way to the goal.
MIN_SHARE_OF_WAY = 0.1
# After each step, the search for subsets takes at most this many multiplications for each size.
MAX_MULTIPLICATIONS_IN_SEARCH = 2e5
# Near the end, a check of all the subsets takes at most this many for each size.
MAX_MULTIPLICATIONS_IN_CHECK = 1e9

# The counted work of a step, in seconds, has a part for each of these three things.
SECONDS_PER_CONE = 4e-5
SECONDS_PER_TERM_PAIR = 1e-9
SECONDS_PER_CUBED_MULTIPLIER = 5e-11


def solve_counted_program(job: Job, counted: CountedProgram) -> float:
    """A bound on the loss of every design in the node, up to the program's goal; 0 if none.

    The program is left at its last iterate, from which `branching` reads where to split.
    """
    # In the program's unit the goal is 1, but for the share of a bound that cannot be trusted.
    scaled_goal = (1 + ROUNDOFF) / counted.trusted_share
    scaled_bound = _raise_bound(job, counted, scaled_goal)
    if scaled_bound == 0:
        return 0.0
    if scaled_bound >= scaled_goal:
        return counted.goal
    return counted.held_loss + scaled_bound * counted.trusted_share * counted.unit


def _raise_bound(job: Job, counted: CountedProgram, scaled_goal: float) -> float:
    """Take steps and add cones while the bound gains. Return the best, in the program's unit.

    The steps end once the bound reaches `scaled_goal`, which is in the same unit.
    """
    best = 0.0
    for step in range(MAX_STEPS):
        # Take one step, with no goal of its own. A gap of 0 means that no step can follow.
        verified, gap = run(
            job.task, advance, counted.program, counted.rounding, 1, math.inf, MIN_CENTRING
        )
        if not np.isfinite(counted.program.y).all():
            break
        value = verified - _price_of_counts(counted)
        job.spend(_estimate_step_seconds(counted.program))

        # The duality gap is about as much as further steps can add to the value.
        # The goal is about 1 in the program's unit, so 1 - value is the way still to go.
        worthwhile_gain = MIN_SHARE_OF_WAY * (1 - value) if value > 0 else 0.0
        has_converged = gap < worthwhile_gain
        is_last = gap == 0 or job.is_stopped or step == MAX_STEPS - 1
        may_end = is_last or has_converged or value >= scaled_goal
        # The search for the excess also adds the cones.
        excess = _find_excess(job, counted, gap, may_end, is_last)
        best = max(best, value / excess)
        if is_last or best >= scaled_goal:
            break
        # More cones could only win back what the excess takes from the value.
        if has_converged and best > value - worthwhile_gain / 4:
            break
    return best


def _find_excess(
    job: Job, counted: CountedProgram, gap: float, may_end: bool, is_last: bool
) -> float:
    """The excess λ at the present multipliers. Subsets that raise it get cones.

    A quick search comes first, and gives an infinite λ if it cannot finish. The slow check of all
    subsets follows only if the steps `may_end` here, and this step `is_last` or no cone was added.
    `gap` is the present duality gap.
    """
    excess, has_new_cones = _search_subsets(job, counted, gap, MAX_MULTIPLICATIONS_IN_SEARCH)
    if excess == math.inf and may_end and (is_last or not has_new_cones):
        excess, _ = _search_subsets(job, counted, gap, MAX_MULTIPLICATIONS_IN_CHECK)
    return excess


def _search_subsets(
    job: Job, counted: CountedProgram, gap: float, work: float
) -> tuple[float, bool]:
    """The largest excess of any section, and whether any subset has got a new cone.

    `work` limits the multiplications for each size. With a duality `gap` of 0 no step follows, so
    no cone is added.
    """
    complementarity = gap / counted.program.cones[:, ORDER].sum()
    largest_excess = 1.0
    has_new_cones = False
    for section in counted.sections:
        excess, choices = section.compute_excess(job.task, counted.program.y, work)
        largest_excess = max(largest_excess, excess)
        if gap > 0 and counted.add_cones(section, choices, complementarity):
            has_new_cones = True
    return largest_excess, has_new_cones


def _price_of_counts(counted: CountedProgram) -> float:
    """The most that Σ ρ γ(k) = Σ ρ α + μ n can be for any total n, with its rounding error."""
    y = counted.program.y[:, 0]
    terms = []
    for section in counted.sections:
        alpha = y[section.variables[-2]]  # A section's variables end with α and μ.
        terms.append(section.row_count * alpha)
    mu = y[-1]  # All sections share μ, which is the program's last multiplier.
    terms.append(max(mu * counted.min_total, mu * counted.max_total))
    return float(np.sum(terms) + ROUNDOFF * np.abs(terms).sum())


def _estimate_step_seconds(program: Program) -> float:
    return (
        SECONDS_PER_CONE * len(program.cones)
        + SECONDS_PER_TERM_PAIR * len(program.equations.left) ** 2
        + SECONDS_PER_CUBED_MULTIPLIER * len(program.y) ** 3
    )
