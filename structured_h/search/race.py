"""Several searches of one problem take turns, as none can tell beforehand which will finish.

They share their designs. Each has a bound of its own, and the best of those holds. Turns go by
counted work, not by the clock, so that a search which completes gives the same answer every time.
That takes compiled kernels, as plain Python rounds in another way.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from inspect import GEN_CREATED, getgeneratorstate

from .shared.job import Job

Turns = Generator[tuple[float, float], float | None, None]


@dataclass(eq=False)
class Runner:
    """`turns` works for a moment, and yields its bound and the share of time that it asks for.

    It is then sent the best bound of all. The runner with the least time `used`, each turn divided
    by its share, goes next.
    """

    turns: Callable[[Job], Turns]
    used: float = 0.0  # seconds of work; at first, a head start for the others


def race(job: Job, runners: list[Runner]) -> float:
    """Run until a bound reaches the cutoff, a stop, or the last runner ends. Return the bound."""
    floor, jobs = 0.0, {runner: replace(job, ranking=job.ranking.apart()) for runner in runners}
    running = {runner: runner.turns(own) for runner, own in jobs.items()}
    while running and floor < job.cutoff:
        runner = min(running, key=lambda runner: runner.used)
        turns, own, before = running[runner], jobs[runner], jobs[runner].work
        try:
            bound, share = turns.send(None if getgeneratorstate(turns) == GEN_CREATED else floor)
        except StopIteration:
            del running[runner]
            continue
        floor = max(floor, min(bound, float(own.ranking.unsettled[0])))
        runner.used += (own.work - before) / share
        job.spend(own.work - before)
        job.report(min(floor, job.cutoff))
        if job.stopped:
            break
    return floor
