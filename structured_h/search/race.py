"""Several searches of one problem take turns, as none can tell beforehand which will finish.

They share their designs. Each has a bound of its own, and the best of those holds.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from inspect import GEN_CREATED, getgeneratorstate

import numpy as np

from .shared.job import Job

Turns = Generator[tuple[float, float], float | None, None]


@dataclass(eq=False)
class Runner:
    """`turns` works for a moment, and yields its bound and the share of time that it asks for.

    It is then sent the best bound of all. The runner with the least time `used`, each turn divided
    by its share, goes next.
    """

    turns: Callable[[Job], Turns]
    used: float = 0.0  # seconds; at first, a head start for the others


def race(job: Job, runners: list[Runner]) -> float:
    """Run until a bound reaches the cutoff, a stop, or the last runner ends. Return the bound."""
    task, floor = job.task, 0.0
    running = {}
    for runner in runners:  # what one sets aside does not hold up the others
        own = job.ranking._replace(unsettled=np.full(1, math.inf))
        running[runner] = runner.turns(replace(job, ranking=own)), own.unsettled
    while running and floor < job.cutoff:
        runner, began = min(running, key=lambda runner: runner.used), task.seconds
        turns, unsettled = running[runner]
        try:
            bound, share = turns.send(None if getgeneratorstate(turns) == GEN_CREATED else floor)
        except StopIteration:
            del running[runner]
            continue
        floor = max(floor, min(bound, float(unsettled[0])))
        runner.used += (task.seconds - began) / share
        job.report(min(floor, job.cutoff))
        if task.stop:
            break
    return floor
