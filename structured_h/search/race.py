"""Several searches of one problem take turns, as none can tell beforehand which will finish.

They share their designs. Each has a bound of its own, and the best of those holds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .shared.job import Job


@dataclass(eq=False)
class Runner:
    """`turns` works for a moment, and yields its bound and the share of time that it asks for.

    The runner with the least time `used`, each turn divided by its share, goes next.
    """

    turns: Callable[[Job], Iterator[tuple[float, float]]]
    used: float = 0.0  # seconds; a head start for the others


def race(job: Job, runners: list[Runner]) -> float:
    """Run until a bound reaches the cutoff, a stop, or the last runner ends. Return the bound."""
    task, floor = job.task, 0.0
    jobs = {
        r: replace(job, ranking=job.ranking._replace(unsettled=np.full(1, math.inf)))
        for r in runners
    }
    running = {runner: runner.turns(own) for runner, own in jobs.items()}
    while running and floor < job.cutoff:
        runner, began = min(running, key=lambda r: r.used), task.seconds
        if not (turn := next(running[runner], None)):
            del running[runner]
            continue
        floor = max(floor, min(turn[0], float(jobs[runner].ranking.unsettled[0])))
        runner.used += (task.seconds - began) / turn[1]
        job.report(min(floor, job.cutoff))
        if task.stop:
            break
    return floor
