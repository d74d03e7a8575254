"""The local search as the rest of the search calls on it: walks of a bounded length."""

import numpy as np

from ...core.arrays import Array
from ..shared.job import Job
from ..shared.limits import OUT
from .kicks import walk

WORK = 2e8  # multiplications in one walk, about, so that it soon returns to the clock


def take_walk(job: Job, kicks: int, seed: int, start: Array | None = None) -> bool:
    """Walk from an H in units of the spans, or from a random one. True if the ranking gains."""
    setting, before = job.setting, job.ranking.losses.copy()
    uses = setting.layout.rows[setting.layout.kind[job.state != OUT]].sum(axis=0)
    terms = np.minimum(uses, setting.limits.upper[0] * uses / np.count_nonzero(job.state)) + 2
    sweep = float(np.sum(uses * terms * (terms + setting.info.Z.shape[1] + len(uses))))
    start = np.zeros_like(job.ranking.H[0]) if start is None else np.ascontiguousarray(start)
    kicks = min(kicks, int(WORK / 10 / sweep))
    job.run(walk, job.state, start, kicks, int(WORK / 4 / sweep), seed)
    job.spend((3e-4 + kicks * (2e-5 + 1e-8 * sweep)) * (3 if setting.worst else 1))
    return bool((job.ranking.losses < before * (1 - setting.gap)).any())
