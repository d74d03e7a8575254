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

from .. import methods
from ..core.errors import InputError, suggestion
from ..core.problem import Problem, check_problem
from ..core.selection import parse_sizes
from ..core.status import Status
from ..methods import Method
from ..results.result import Result, Results
from ..running.options import Listener, SolveOptions
from ..running.task import Options, Progress, Proposal, Task
from .between_sizes import reconciled
from .verdict import Case, explained, verdicts

if TYPE_CHECKING:
    from ..solvers import Parcel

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
    """The best design with n measurements.

    Parameters
    ----------
    problem : Problem
        From `load`, `example` or `Problem`.
    n : int, optional
        How many measurements to use, from nu to ny. By default it is the problem's own size, which
        a budget or a rule may leave free.
    objective : {"average", "worst"}, optional
        The loss to minimize; by default the problem's own.
    method : {"exact", "miqp", "match", "inequality", "decouple"}, default "exact"
        The built-in search, with a proof. The others are the
        :doc:`formulations </method/formulations>` of Yelchuru and Skogestad (2011), for the average
        loss only: "miqp" is exact for a full H, and the rest bound a structured H's loss from
        above.
    polish : bool, default False
        After one of those formulations, descend on the exact loss, on the same measurements.
    solver : str, default "scip"
        Their back end: "scip", "highs", "cvxpy:NAME", or a name from `register_solver`. "exact"
        needs one only for rules that its search cannot settle.
    formulation : {"paper", "big-m", "indicator", "perspective"}, optional
        How a MIQP's binaries switch the coefficients; see `formulations.prepare`. By default
        "big-m" on SCIP, and else "perspective".
    top : int, default 1
        How many subsets to rank at each size; with a free size, over all sizes. Only `sweep`
        returns more than the best.
    gap : float, default 1e-4
        The relative gap that counts as proven for a structured H. For a full H it is 10⁻⁶.
    time_limit : float or None, default 60
        Seconds for each size, or None for no limit.
    threads : int, default 1
        They share one size's search. More than eight do not help it.
    executor : concurrent.futures.Executor, optional
        Processes or a cluster. For Dask, install the extra ``dask`` and pass
        ``client.get_executor()``. Once the proof of a structured H has lasted a moment, up to eight
        parts of it are sent out at a time. Any other solve is sent whole, as in `sweep`.
    progress : callable, optional
        Is called with a `~structured_h.running.task.Progress` as the work goes on.
    **options
        There are no others. A misspelt one is refused, with the nearest name.

    Returns
    -------
    Result
        H, its loss, a lower bound, and a status that says whether it is proven.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value, there is more than one size, the method cannot
        take the problem, or a missing Juu is needed.

    Notes
    -----
    The time limit holds to within some milliseconds on most plants, and to a second on the largest.
    It returns the best design so far, with a valid bound. So does a first Ctrl-C, with the status
    "interrupted". A second one raises as usual.

    The search shares its effort by counted work, and not by the clock. So one that completes gives
    the same answer on any number of threads, once it is :doc:`compiled </how-to/speed>`, and unless
    its rules take more than a second.

    Examples
    --------
    >>> import structured_h as sh
    >>> result = sh.solve(sh.example("evaporator"), n=3)
    >>> result
    <Result n=3, rank=1, optimal, loss=11.7014: 'F2', 'F100', 'F200'>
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
    """The best designs at each size.

    Parameters
    ----------
    problem : Problem
        From `load`, `example` or `Problem`.
    sizes : int, str or iterable of int, optional
        The numbers of measurements, such as 4, "2..8" or [2, 4]; by default the problem's own.
    objective, method, polish, solver, formulation, top, gap, time_limit : optional
        As in `solve`.
    threads : int, default 1
        How many sizes to run side by side.
    executor : concurrent.futures.Executor, optional
        Where to send each size. Ctrl-C cannot reach a size there: it comes back "interrupted", with
        no design. A single size is spread as in `solve`.
    progress : callable, optional
        As in `solve`. Of a size on an executor, it hears only the end.
    **options
        Refused, as in `solve`.

    Returns
    -------
    Results
        Ordered by size and then by rank. Ctrl-C returns those so far.

    Raises
    ------
    InputError
        As `solve` does, or if a size is out of range.

    Notes
    -----
    With "exact" and no ranking, each size without a proof starts again from its neighbours'
    designs. So the loss does not rise with n, wherever the rules let a measurement be added.

    Examples
    --------
    >>> import structured_h as sh
    >>> [round(result.loss, 2) for result in sh.sweep(sh.example("evaporator"), "2..4")]
    [56.03, 11.7, 9.48]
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
    """The best design for each of a batch of problems.

    Parameters
    ----------
    problems : iterable of Problem
        They need not have the same measurements.
    n : int, optional
        How many measurements to use; by default each problem's own size.
    objective, method, polish, solver, formulation, top, gap, time_limit : optional
        As in `solve`.
    threads, executor, progress : optional
        As in `sweep`, with a problem in place of a size.
    **options
        Refused, as in `solve`.

    Returns
    -------
    list of Result
        The best design of each problem, in their order.

    Raises
    ------
    InputError
        As `solve` does, for any of the problems.

    Examples
    --------
    >>> import structured_h as sh
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> plant = sh.example("evaporator")
    >>> plants = [plant.replace(Wn=factor * plant.Wn) for factor in (1, 2)]
    >>> with ThreadPoolExecutor(2) as executor:
    ...     [round(r.loss, 1) for r in sh.solve_many(plants, n=3, executor=executor)]
    [11.7, 31.1]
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
            from ..solvers import parcel_of  # here, as it loads scipy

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
    from ..solvers import receiving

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
