"""Run a method on some sizes of some problems, here or elsewhere, and judge what it proposes."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from threading import Event
from typing import TYPE_CHECKING, NamedTuple

from .. import methods
from ..core.errors import InputError
from ..core.instance import Instance
from ..core.problem import Problem
from ..core.status import Status
from ..methods import Method
from ..results.result import Result
from ..running.interrupts import interruptible
from ..running.jobs import run_jobs
from ..running.options import Listener
from ..running.task import Options, Progress, Proposal, Task
from .between_sizes import share_between_sizes
from .miqp_options import read_miqp_options
from .verdict import Attempt, explain_infeasible, judge_attempts

if TYPE_CHECKING:
    from ..solvers import Parcel

SizedProblem = tuple[Problem, int | None]
SizedInstance = tuple[Instance, int | None]


class _Answer(NamedTuple):
    """What comes back from a method."""

    proposals: list[Proposal]
    seconds: float = 0.0
    work: float = 0.0


def solve_all(
    jobs: list[SizedProblem], options: Options, executor: Executor | None, progress: Listener | None
) -> list[Result]:
    """The results of each job in turn, by rank. Ctrl-C returns those so far."""
    design = methods.find_method(options.method)
    options = read_miqp_options(options, [problem for problem, _ in jobs])
    for problem, n in jobs:
        if problem.plant.Juu is None:
            _check_without_Juu(problem, n)
    sized = [(problem.instance, n) for problem, n in jobs]

    with interruptible() as interrupt:
        if executor is None or _is_one_divisible_search(sized, options):
            answers = _run_here(design, sized, options, executor, interrupt, progress)
        else:
            answers = _run_on_executor(design, sized, options, executor, interrupt, progress)
        never_finished = _Answer([Proposal(stop=Status.INTERRUPTED)])
        attempts = [
            Attempt(problem, n, options, *answers.get(index, never_finished))
            for index, (problem, n) in enumerate(jobs)
        ]
        results = judge_attempts(attempts)
        if options.method == "exact" and options.top == 1:
            results = share_between_sizes(attempts, results, design, interrupt)
    return [explain_infeasible(result) for result in results]


def _check_without_Juu(problem: Problem, n: int | None) -> None:
    """Refuse anything but a full H on a fixed subset of size n, as the rest needs Juu."""
    selection = problem.selection
    # The subset is fixed if n takes every candidate, or only the required measurements.
    if not problem.is_full or n not in (selection.candidates.sum(), selection.required.sum()):
        raise InputError(
            "Juu is missing. Gy and F give the best full H on a fixed subset (use select.exclude), "
            "but ranking subsets and a structured H both need Juu"
        )


def _is_one_divisible_search(jobs: list[SizedInstance], options: Options) -> bool:
    """Whether there is a single search, which can send its own parts to an executor."""
    if len(jobs) != 1:
        return False
    instance, _ = jobs[0]
    return options.method == "exact" and not instance.is_full


def _run_here(
    design: Method,
    jobs: list[SizedInstance],
    options: Options,
    executor: Executor | None,
    interrupt: Event,
    progress: Listener | None,
) -> dict[int, _Answer]:
    """The answers by the index of their job. The threads share the jobs, or else the one search.

    `design` is the method. The executor is only handed on, for a search to send its parts to.
    """
    each_job_options = replace(options, threads=1) if len(jobs) > 1 else options

    def run(job: SizedInstance) -> _Answer:
        instance, n = job
        task = Task(instance, n, each_job_options, interrupt, progress, executor=executor)
        answer = _run_task(design, task)
        if progress:
            progress(Progress(n, done=True))
        return answer

    return dict(run_jobs(run, jobs, threads=options.threads, interrupt=interrupt))


def _run_on_executor(
    design: Method,
    jobs: list[SizedInstance],
    options: Options,
    executor: Executor,
    interrupt: Event,
    progress: Listener | None,
) -> dict[int, _Answer]:
    """The answers by the index of their job. Neither Ctrl-C nor progress reaches into a job."""
    from ..solvers import pack_solver  # It loads scipy, which a plain solve does without.

    run = partial(_run_in_worker, design, options, pack_solver(options.solver))
    answers = {}
    for index, answer in run_jobs(run, jobs, executor=executor, interrupt=interrupt):
        answers[index] = answer
        if progress:
            _, n = jobs[index]
            progress(Progress(n, done=True))
    return answers


def _run_in_worker(
    design: Method, options: Options, solver: "Parcel | None", job: SizedInstance
) -> _Answer:
    from ..solvers import receive_solver

    instance, n = job
    with receive_solver(solver):
        return _run_task(design, Task(instance, n, options))


def _run_task(design: Method, task: Task) -> _Answer:
    proposals = design(task)
    return _Answer(proposals, task.clock.seconds, task.work)
