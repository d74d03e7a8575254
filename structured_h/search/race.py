"""Let several searches of one problem take turns, as nobody can tell which will finish first.

The searches share their designs. Each has a lower bound of its own, and the best of these bounds
holds for all. Turns go by counted work, not by the clock, so that a search which completes gives
the same answer every time. That holds for compiled kernels, as plain Python rounds in another way.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from inspect import GEN_CREATED, getgeneratorstate

from .shared.job import Job

# After each turn, a search yields its lower bound and the share of the time that it asks for. To
# start its next turn, it is sent the best lower bound of all the searches.
Turns = Generator[tuple[float, float], float, None]


@dataclass(eq=False)
class Runner:
    """One search in a race. `turns(job)` makes the generator that does its work.

    `used` sums the seconds of work in its turns, each divided by the share that it asked for. The
    runner that has used the least goes next, so an initial value above 0 delays the first turn.
    """

    turns: Callable[[Job], Turns]
    used: float = 0.0


def race(job: Job, runners: list[Runner]) -> float:
    """Give the runners turns, and return the best of their lower bounds.

    The race ends when a bound reaches the cutoff, the job is stopped, or every runner has ended.
    """
    best_bound = 0.0
    jobs = {runner: replace(job, ranking=job.ranking.share_designs()) for runner in runners}
    running = {runner: runner.turns(jobs[runner]) for runner in runners}
    while running and best_bound < job.cutoff:
        runner = min(running, key=lambda runner: runner.used)
        turns = running[runner]
        runner_job = jobs[runner]
        work_before = runner_job.work
        try:
            if getgeneratorstate(turns) == GEN_CREATED:
                # Python cannot send a value to a generator that has not started.
                bound, share = next(turns)
            else:
                bound, share = turns.send(best_bound)
        except StopIteration:
            del running[runner]
            continue

        # The runner's bound must also cover the nodes that it has set aside.
        bound = min(bound, float(runner_job.ranking.unsettled[0]))
        best_bound = max(best_bound, bound)
        work = runner_job.work - work_before
        runner.used += work / share
        job.spend(work)
        job.report(min(best_bound, job.cutoff))
        if job.is_stopped:
            break
    return best_bound
