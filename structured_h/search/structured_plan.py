"""Choose the engines that search for a structured H, and let them race."""

import math
from dataclasses import replace

from . import runners
from .certificates.block_tree import has_certificate_with_counts
from .certificates.certificate import is_laminar
from .compiled.jit import run
from .full_plan import rank_full
from .race import Runner, race
from .root import root_bound
from .shared.job import Job
from .shared.layout import Layout, add_row_limits
from .shared.limits import FREE, narrow
from .shared.subset import TIE_TOLERANCE

# The direction tree is used if this many angles fix all the directions. With 6 angles, no search
# finished in a minute.
MAX_ANGLES = 4

# The delays below are in seconds of work. Most problems are solved before the delayed runners
# start, and so never have to compile them.
# Every other runner waits this long for the direction tree, where that tree runs.
DELAY_AFTER_DIRECTIONS = 0.1
# The bounds that drop the structure or the size wait this much longer.
RELAXATION_DELAY = 0.05
# The rising levels and the certificate with counts wait this much longer.
LEVELS_AND_COUNTS_DELAY = 0.15
# This times nu⁵ is about a third of the work in the first certificate with counts.
FIRST_CERTIFICATE_WORK_FACTOR = 3e-5


def rank_structured(job: Job) -> float:
    """Fill the ranking. Return a lower bound on the subsets that have not been searched."""
    layout = job.setting.layout
    limits = job.setting.limits
    nu = layout.rows.shape[1]
    max_size = limits.upper[0]  # The first limit is on the subset's size.
    if max_size == nu:
        # Every invertible H on nu measurements has the same loss. So the structure only says which
        # measurements go together, and the engines for a full H can do the search.
        row_limits = add_row_limits(limits, layout, job.state)
        setting = job.setting._replace(limits=row_limits, gap=TIE_TOLERANCE)
        return rank_full(replace(job, setting=setting))

    limits_can_hold = run(job.task, narrow, limits, job.state)
    if not limits_can_hold:
        return math.inf
    bound = race(job, _choose_runners(job))
    if bound >= job.cutoff:
        return bound
    # The race ended without a proof, so the bound that takes no search may be the better one.
    return max(bound, root_bound(job.task))


def _choose_runners(job: Job) -> list[Runner]:
    """The searches that apply to the job, each with the delay before its first turn."""
    layout = job.setting.layout
    nu = layout.rows.shape[1]
    # A certificate exists only if the rows' sets of measurements are disjoint or nested.
    has_certificate = is_laminar(layout.rows.T)
    prefers_certificates = has_certificate and nu > 2
    has_free_measurement = FREE in job.state
    has_copies = len(job.setting.limits.origin) > 0
    wants_one_design = len(job.ranking.losses) == 1

    entrants = []
    delay = 0.0
    if _count_angles(layout) <= MAX_ANGLES and not prefers_certificates:
        entrants.append(Runner(runners.search_directions))
        delay = DELAY_AFTER_DIRECTIONS
    entrants.append(Runner(runners.run_local_search, delay))
    entrants.append(Runner(runners.search_subset_tree, delay))
    # Among copies of measurements, a full H would only find the same subsets many times.
    if not has_copies:
        entrants.append(Runner(runners.search_full_H, delay + RELAXATION_DELAY))
    if wants_one_design and has_free_measurement:
        entrants.append(Runner(runners.search_rising_levels, delay + LEVELS_AND_COUNTS_DELAY))
    if has_certificate_with_counts(job):
        # This runner's first turn is long, so it is charged in advance.
        first_turn = FIRST_CERTIFICATE_WORK_FACTOR * nu**5
        entrants.append(
            Runner(runners.search_count_tree, delay + LEVELS_AND_COUNTS_DELAY + first_turn)
        )
    elif has_certificate and has_free_measurement:
        entrants.append(Runner(runners.certify_all_candidates, delay + RELAXATION_DELAY))
    return entrants


def _count_angles(layout: Layout) -> float:
    """The number of angles that the direction tree would branch on; infinite if it does not apply.

    A kind of measurement that only some rows of H may use acts in the span of those rows'
    directions. The tree handles a line (one row) and a plane (all rows but one), and nu - 1 angles
    fix either. They must be free of each other, so no line may lie in one of the planes.
    """
    nu = layout.rows.shape[1]
    line_rows = []
    planes = []
    for allowed_rows in layout.rows.tolist():
        row_count = sum(allowed_rows)
        if row_count == nu:
            continue  # A kind that every row may use has no direction to find.
        if row_count == 1:
            line_rows.append(allowed_rows.index(True))
        elif 1 < row_count == nu - 1:
            planes.append(allowed_rows)
        else:
            return math.inf

    for plane in planes:
        if any(plane[row] for row in line_rows):
            return math.inf
    return (len(line_rows) + len(planes)) * (nu - 1)
