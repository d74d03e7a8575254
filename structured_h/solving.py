"""Solve one size, a range of sizes, or a batch of plants."""

import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, Never

from . import methods
from .core.errors import InputError, suggestion
from .core.problem import Problem, check_problem
from .core.selection import parse_sizes
from .core.status import Status
from .core.task import Options, Progress, Proposal, Task
from .methods import Method
from .options import Listener, SolveOptions
from .results.between_sizes import reconciled
from .results.result import Result, Results
from .results.verdict import Case, explained, verdicts

if TYPE_CHECKING:
    from .solvers import Parcel

Answer = tuple[list[Proposal], float]  # and the seconds that they took


def solve(
    problem: Problem,
    n: int | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int = Options.threads,
    executor: Executor | None = None,
    progress: Listener | None = None,
    **options: Never,
) -> Result:
    """The best design with n measurements. Ctrl-C returns the best so far.

    Parameters
    ----------
    problem : Problem
        From `load`, `example` or `Problem`.
    n : int, optional
        How many measurements to use; by default the problem's own size.
    objective : {"average", "worst"}, optional
        The loss to minimize; by default the problem's own.
    method : {"exact", "miqp", "match", "inequality", "decouple"}
        The built-in search, with a proof; the MIQP for a full H; or one of the three MIQPs that
        bound the loss of a structured H from above.
    polish : bool
        After a method other than "exact", descend on the true loss.
    solver : str
        For a method other than "exact": "scip", "highs", "cvxpy:NAME" or a registered name.
    formulation : {"paper", "big-m", "indicator", "perspective"}, optional
        How a MIQP's binaries switch the coefficients; by default what suits the solver.
    top : int
        How many subsets to rank at each size. Only `sweep` returns more than the best.
    gap : float
        The relative gap that counts as proven for a structured H.
    time_limit : float or None
        Seconds for each size, or None for no limit.
    threads : int
        How many threads to use.
    executor : concurrent.futures.Executor, optional
        Where to run the work, such as a pool of processes. The proof of a structured H is spread
        over its workers.
    progress : callable, optional
        Is given one object with `n`, `loss`, `lower_bound`, `done` and `note`, as the work goes on.

    Returns
    -------
    Result
        H, its loss, a lower bound, and a status that says whether it is proven.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value, or there is more than one size.
    """
    _refuse_unknown(options)
    chosen = Options(method, polish, solver, formulation, top, gap, time_limit, threads)
    size, *others = _sizes(problem, n)
    if others:
        raise InputError("solve returns one result: give it one n, or use sweep for a range")
    return _run([(_with_objective(problem, objective), size)], chosen, executor, progress)[0]


def sweep(
    problem: Problem,
    sizes: int | str | Iterable[int] | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int = Options.threads,
    executor: Executor | None = None,
    progress: Listener | None = None,
    **options: Never,
) -> Results:
    """The best designs at each size. Ctrl-C returns the results so far.

    Parameters
    ----------
    problem : Problem
        From `load`, `example` or `Problem`.
    sizes : int, str or iterable of int, optional
        The numbers of measurements, such as 4, "2..8" or [2, 4]; by default the problem's own.
    objective, method, polish, solver, formulation, top, gap, time_limit, threads
        As in `solve`.
    executor : concurrent.futures.Executor, optional
        Where to run each size, such as a pool of processes.
    progress : callable, optional
        As in `solve`.

    Returns
    -------
    Results
        Ordered by size and then by rank.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value, or a size is out of range.
    """
    _refuse_unknown(options)
    chosen = Options(method, polish, solver, formulation, top, gap, time_limit, threads)
    problem = _with_objective(problem, objective)
    jobs = [(problem, n) for n in _sizes(problem, sizes)]
    return Results(_run(jobs, chosen, executor, progress))


def solve_many(
    problems: Iterable[Problem],
    n: int | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int = Options.threads,
    executor: Executor | None = None,
    progress: Listener | None = None,
    **options: Never,
) -> list[Result]:
    """`solve` for each of a batch of problems.

    Parameters
    ----------
    problems : iterable of Problem
        They need not have the same measurements.
    n : int, optional
        How many measurements to use; by default each problem's own size.
    objective, method, polish, solver, formulation, top, gap, time_limit, threads
        As in `solve`.
    executor : concurrent.futures.Executor, optional
        Where to run each problem, such as a pool of processes.
    progress : callable, optional
        As in `solve`.

    Returns
    -------
    list of Result
        The best design of each problem, in their order.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value, or a problem has more than one size.
    """
    _refuse_unknown(options)
    chosen = Options(method, polish, solver, formulation, top, gap, time_limit, threads)
    jobs = []
    for problem in problems:
        size, *others = _sizes(problem, n)
        if others:
            raise InputError("solve_many returns one result for each problem: give it one n")
        jobs.append((_with_objective(problem, objective), size))
    return [result for result in _run(jobs, chosen, executor, progress) if result.rank == 1]


def _refuse_unknown(options: Iterable[str]) -> None:
    """Python's own TypeError would not be an InputError, nor always suggest a name."""
    for name in options:
        known = SolveOptions.__annotations__
        hint = "sweep calls it sizes" if name == "n" else suggestion(name, known)
        raise InputError(f"unknown option {name!r}; {hint}")


def _with_objective(problem: Problem, objective: str | None) -> Problem:
    check_problem(problem)
    return (
        problem if objective in (None, problem.objective) else problem.replace(objective=objective)
    )


def _sizes(problem: Problem, sizes: Any) -> tuple[int | None, ...]:
    check_problem(problem)
    if sizes is None:
        return problem.selection.sizes
    return parse_sizes(sizes, (), problem.plant.nu, problem.plant.ny)


def _run(
    jobs: list[tuple[Problem, int | None]],
    options: Options,
    executor: Executor | None,
    progress: Listener | None,
) -> list[Result]:
    design = methods.method(options.method)
    for problem, n in jobs:
        if problem.plant.Juu is None:
            _check_without_Juu(problem, n)
    with interruptible() as interrupt:
        together = options.threads > 1 and len(jobs) > 1 and executor is None
        each = replace(options, threads=1) if together else options
        tasks = [Task(problem, n, each, interrupt, progress) for problem, n in jobs]
        if executor is not None and len(jobs) == 1 and _divides(jobs[0][0], options):
            tasks[0].executor = executor
            answers = [_answer(design, tasks[0])]
        elif executor is not None:
            from .solvers import parcel_of  # here, as it loads scipy

            solver = parcel_of(options.solver)
            futures = [executor.submit(_remotely, design, *job, options, solver) for job in jobs]
            answers = list(map(_collect, futures, tasks))
        elif together:
            with ThreadPoolExecutor(options.threads) as pool:
                answers = list(pool.map(partial(_answer, design), tasks))
        else:
            answers = [_answer(design, task) for task in tasks]
        results = _judged(tasks, answers)
        if options.method == "exact" and options.top == 1:
            results = reconciled(tasks, results, design)
    return [explained(result) for result in results]


def _divides(problem: Problem, options: Options) -> bool:
    """Whether one size's search is worth spreading over an executor."""
    return options.method == "exact" and not problem.is_full


def _judged(tasks: list[Task], answers: list[Answer]) -> list[Result]:
    cases = (
        Case(task, proposal, rank, seconds)
        for task, (proposals, seconds) in zip(tasks, answers, strict=True)
        for rank, proposal in enumerate(proposals, start=1)
    )
    batches = groupby(cases, key=lambda case: case.task.problem)
    return [result for _, batch in batches for result in verdicts(list(batch))]


def _answer(design: Method, task: Task) -> Answer:
    task.started = time.perf_counter()
    proposals = [Proposal(stop=Status.INTERRUPTED)] if task.interrupt.is_set() else design(task)
    seconds = time.perf_counter() - task.started
    if task.progress:
        task.progress(Progress(task.n, done=True))
    return proposals, seconds


def _remotely(
    design: Method, problem: Problem, n: int | None, options: Options, solver: "Parcel | None"
) -> Answer:
    from .solvers import receiving

    with receiving(solver):
        return _answer(design, Task(problem, n, options))


def _collect(future: "Future[Answer]", task: Task) -> Answer:
    """Wait for a job on the user's executor, which our interrupt cannot reach."""
    while not future.done():
        if task.interrupt.wait(0.01):
            future.cancel()
            return [Proposal(stop=Status.INTERRUPTED)], 0.0
    if task.progress:
        task.progress(Progress(task.n, done=True))
    return future.result()


def _check_without_Juu(problem: Problem, n: int | None) -> None:
    select = problem.selection
    if not problem.is_full or n not in (select.candidates.sum(), select.required.sum()):
        raise InputError(
            "Juu is missing. Gy and F give the best full H on a fixed subset (use select.exclude), "
            "but ranking subsets and a structured H both need Juu"
        )


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into an event that the work polls. A second one raises as usual."""
    interrupt = threading.Event()
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield interrupt
        return

    def on_signal(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, on_signal)
    try:
        yield interrupt
    finally:
        signal.signal(signal.SIGINT, usual)
