"""Solve one size, a range of sizes, or a batch of plants."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from itertools import groupby
from typing import Any

from .core.errors import InputError, suggestion
from .core.problem import Problem, check_problem
from .core.selection import parse_sizes
from .core.status import Status
from .core.task import Options, Progress, Proposal, Task
from .methods import Method, method
from .results.result import Result, Results
from .results.verdict import Case, explained, verdicts

Listener = Callable[[Progress], None]
Answer = tuple[list[Proposal], float]  # and the seconds that they took


def solve(problem: Problem, n: int | None = None, **options: Any) -> Result:
    """The best design with n measurements; without n, at the problem's own size.

    Takes the options of `sweep`.
    """
    if len(_sizes(problem, n)) > 1:
        raise InputError("solve returns one result: give it one n, or use sweep for a range")
    return sweep(problem, n, **options)[0]


def sweep(
    problem: Problem,
    sizes: int | str | Iterable[int] | None = None,
    *,
    objective: str | None = None,
    executor: Executor | None = None,
    progress: Listener | None = None,
    **options: Any,
) -> Results:
    """The best designs at each size, ordered by size and then by rank.

    The options are those of the `solve` command: `method`, `polish`, `solver`, `top`, `gap`,
    `time_limit` and `threads`. Ctrl-C returns the results so far.
    """
    problem = _with_objective(problem, objective)
    jobs = [(problem, n) for n in _sizes(problem, sizes)]
    return Results(_run(jobs, options, executor, progress))


def solve_many(
    problems: Iterable[Problem],
    n: int | None = None,
    *,
    objective: str | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> list[Result]:
    """`solve` for each of a batch of problems, in their order."""
    jobs = []
    for problem in problems:
        size, *others = _sizes(problem, n)
        if others:
            raise InputError("solve_many returns one result for each problem: give it one n")
        jobs.append((_with_objective(problem, objective), size))
    return [result for result in _run(jobs, options, executor, None) if result.rank == 1]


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
    given: dict[str, Any],
    executor: Executor | None,
    progress: Listener | None,
) -> list[Result]:
    known = [f.name for f in fields(Options)]
    for name in given.keys() - known:
        hint = "sweep calls it sizes" if name == "n" else suggestion(name, known)
        raise InputError(f"unknown option {name!r}; {hint}")
    options = Options(**given)
    design = method(options.method)
    for problem, n in jobs:
        if problem.plant.Juu is None:
            _check_without_Juu(problem, n)
    with interruptible() as interrupt:
        together = options.threads > 1 and len(jobs) > 1 and executor is None
        each = replace(options, threads=1) if together else options
        tasks = [Task(problem, n, each, interrupt, progress) for problem, n in jobs]
        if executor is not None:
            futures = [executor.submit(_remotely, design, *job, options) for job in jobs]
            answers = list(map(_collect, futures, tasks))
        elif together:
            with ThreadPoolExecutor(options.threads) as pool:
                answers = list(pool.map(partial(_answer, design), tasks))
        else:
            answers = [_answer(design, task) for task in tasks]
    cases = (
        Case(task, proposal, rank, seconds)
        for task, (proposals, seconds) in zip(tasks, answers, strict=True)
        for rank, proposal in enumerate(proposals, start=1)
    )
    batches = groupby(cases, key=lambda case: case.task.problem)
    return [explained(result) for _, batch in batches for result in verdicts(list(batch))]


def _answer(design: Method, task: Task) -> Answer:
    task.started = time.perf_counter()
    proposals = [Proposal(stop=Status.INTERRUPTED)] if task.interrupt.is_set() else design(task)
    seconds = time.perf_counter() - task.started
    if task.progress:
        task.progress(Progress(task.n, done=True))
    return proposals, seconds


def _remotely(design: Method, problem: Problem, n: int | None, options: Options) -> Answer:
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
