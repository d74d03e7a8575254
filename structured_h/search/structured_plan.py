"""Which engines a structured H gets."""

import math
from dataclasses import replace

from . import runners
from .certificates.block_tree import is_countable
from .certificates.certificate import laminar
from .compiled.jit import run
from .full_plan import rank_full
from .race import Runner, race
from .root import root_bound
from .shared.job import Job
from .shared.layout import Layout, with_rows_served
from .shared.limits import FREE, narrow
from .shared.subset import TIE

MOST_ANGLES = 4  # of all directions together; with 6, no search on them finished in a minute
# Head starts, in seconds of work. Most problems are solved within them, and compile no more.
BEFORE_COUNTS, BEFORE_FULL, BEFORE_SECOND = 0.15, 0.05, 0.1
PER_LOOP = 3e-5  # times nu⁵: about a third of the work in the first certificate with counts


def rank_structured(job: Job) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    layout, limits = job.setting.layout, job.setting.limits
    if limits.upper[0] == layout.rows.shape[1]:
        # The structure only says which measurements go together.
        served = job.setting._replace(limits=with_rows_served(limits, layout, job.state), gap=TIE)
        return rank_full(replace(job, setting=served))
    if not run(job.task, narrow, limits, job.state):
        return math.inf
    certifiable = laminar(layout.rows.T)
    field, wait = [], 0.0
    if _angles(layout) <= MOST_ANGLES and not (certifiable and layout.rows.shape[1] > 2):
        field, wait = [Runner(runners.directions)], BEFORE_SECOND
    field += [Runner(runners.walks, wait), Runner(runners.subsets, wait)]
    if not len(limits.origin):  # on copies, a full H would only find the same subsets many times
        field.append(Runner(runners.full_H, wait + BEFORE_FULL))
    if len(job.ranking.losses) == 1 and FREE in job.state:
        field.append(Runner(runners.levels, wait + BEFORE_COUNTS))
    if is_countable(job):
        first_turn = PER_LOOP * layout.rows.shape[1] ** 5  # long, so it is paid for in advance
        field.append(Runner(runners.counts, wait + BEFORE_COUNTS + first_turn))
    elif certifiable and FREE in job.state:
        field.append(Runner(runners.all_candidates, wait + BEFORE_FULL))
    floor = race(job, field)
    return floor if floor >= job.cutoff else max(floor, root_bound(job.task))


def _angles(layout: Layout) -> float:
    """How many angles fix every projector; infinite unless they are free lines and planes."""
    nu = layout.rows.shape[1]
    partial = [rows for rows in layout.rows.tolist() if not all(rows)]
    lines = [rows.index(True) for rows in partial if sum(rows) == 1]
    planes = [rows for rows in partial if 1 < sum(rows) == nu - 1]
    if len(lines) + len(planes) < len(partial) or any(p[i] for p in planes for i in lines):
        return math.inf
    return len(partial) * (nu - 1)
