"""Solve one size, a range of sizes, or a batch of plants."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Never

from ..core.errors import InputError, suggest_name
from ..core.problem import Problem, check_problem
from ..core.selection import parse_sizes
from ..results.result import Result, Results
from ..running.options import Listener, SolveOptions
from ..running.task import Options
from .dispatch import solve_all


def solve(
    problem: Problem,
    n: int | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    Q: Any = Options.Q,
    big_m: float | None = Options.big_m,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    work_limit: float | None = Options.work_limit,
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
        How many measurements to use, from one for each loop to ny. By default it is the problem's
        own size, which a budget or a rule may leave free.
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
    Q : {"root", "best"}, array_like or path-like, default "root"
        What a MIQP method holds H Gy to. "root" is Juu^½. "best" tries other orders and rotations
        of its rows, and keeps the least exact loss. A matrix, or a file with one, has a row for
        each controlled variable and a column for each input, and must be invertible. To choose a
        subset, "miqp" needs a multiple of an orthogonal matrix times Juu^½.
    big_m : float, optional
        The largest size of an element of H, as the MIQP scales it. By default it is derived, so
        that it cuts off no optimum. Yours may, and the result's warnings say whether it could have.
    top : int, default 1
        How many subsets to rank at each size; with a free size, over all sizes. Only `sweep`
        returns more than the best.
    gap : float, default 1e-4
        The relative gap that counts as proven for a structured H. For a full H it is 10⁻⁶.
    time_limit : float or None, default 60
        Seconds for each size, or None for no limit.
    work_limit : float, optional
        A limit on the counted work for each size, in units of roughly a second. It ends the search
        with the status "time_limit" too, but at the same point however fast or busy the machine is.
    threads : int, default 1
        They share one size's search. More than eight do not help it.
    executor : concurrent.futures.Executor, optional
        Processes or a cluster. For Dask, install the extra ``dask`` and pass the
        client. Once the proof of a structured H has lasted a moment, up to eight
        parts of it are sent out at a time. Any other solve is sent whole, as in `sweep`.
    progress : callable, optional
        Is called with a `Progress` as the work goes on.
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
        take the problem, a missing Juu is needed, or a ranking, its fallbacks or a MIQP would not
        fit in memory.

    Notes
    -----
    The time limit holds to within some milliseconds on most plants, and to about a second on up to
    200 loops or 3,000 measurements. The manual lists the :doc:`exceptions </how-to/speed>`, such as
    many fallbacks or a long ranking. A stop returns the best design so far, with a valid bound or
    none. So does a first Ctrl-C, with the status "interrupted". A second one raises as usual. If
    memory runs out, the design so far comes back with a warning.

    Beyond about 30 structured loops, or 90 loops with a full H, a local search takes the place of
    the proof. It ends with the status "feasible", unless its bound happens to meet the loss.

    The search shares its effort by counted work, and not by the clock. So one that ends within its
    time limit gives the same answer on a slow or a busy machine, and on any number of threads, once
    it is :doc:`compiled </how-to/speed>`.

    Examples
    --------
    >>> import structured_h as sh
    >>> result = sh.solve(sh.example("evaporator"), n=3)
    >>> result
    <Result n=3, rank=1, optimal, loss=11.7014: 'F2', 'F100', 'F200'>
    """
    _refuse_unknown(options)
    settings = Options(
        method, polish, solver, formulation, top, gap, time_limit, threads, work_limit, Q, big_m
    )
    sizes = read_sizes(problem, n)
    if len(sizes) > 1:
        raise InputError("solve returns one result: give it one n, or use sweep for a range")
    job = (set_objective(problem, objective), sizes[0])
    return solve_all([job], settings, executor, progress)[0]


def sweep(
    problem: Problem,
    sizes: int | str | Iterable[int] | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    Q: Any = Options.Q,
    big_m: float | None = Options.big_m,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    work_limit: float | None = Options.work_limit,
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
    objective, method, polish, solver, formulation, Q, big_m : optional
        As in `solve`.
    top, gap, time_limit, work_limit : optional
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
    settings = Options(
        method, polish, solver, formulation, top, gap, time_limit, threads, work_limit, Q, big_m
    )
    problem = set_objective(problem, objective)
    jobs = [(problem, n) for n in read_sizes(problem, sizes)]
    return Results(solve_all(jobs, settings, executor, progress))


def solve_many(
    problems: Iterable[Problem],
    n: int | None = None,
    *,
    objective: str | None = None,
    method: str = Options.method,
    polish: bool = Options.polish,
    solver: str = Options.solver,
    formulation: str | None = Options.formulation,
    Q: Any = Options.Q,
    big_m: float | None = Options.big_m,
    top: int = Options.top,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    work_limit: float | None = Options.work_limit,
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
    objective, method, polish, solver, formulation, Q, big_m : optional
        As in `solve`.
    top, gap, time_limit, work_limit : optional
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
    settings = Options(
        method, polish, solver, formulation, top, gap, time_limit, threads, work_limit, Q, big_m
    )
    jobs = []
    for problem in problems:
        sizes = read_sizes(problem, n)
        if len(sizes) > 1:
            raise InputError("solve_many returns one result for each problem: give it one n")
        jobs.append((set_objective(problem, objective), sizes[0]))
    return [result for result in solve_all(jobs, settings, executor, progress) if result.rank == 1]


def _refuse_unknown(options: dict[str, Any]) -> None:
    """Python's own TypeError would not be an InputError, nor always suggest a name."""
    if not options:
        return
    name = next(iter(options))
    hint = (
        "sweep calls it sizes" if name == "n" else suggest_name(name, SolveOptions.__annotations__)
    )
    raise InputError(f"unknown option {name!r}; {hint}")


def set_objective(problem: Problem, objective: str | None) -> Problem:
    """The problem with this objective, or as it is if none is given."""
    check_problem(problem)
    if objective in (None, problem.objective):
        return problem
    return problem.replace(objective=objective)


def read_sizes(problem: Problem, sizes: Any) -> tuple[int | None, ...]:
    """The sizes that are asked for, or else the problem's own. A size of None is free."""
    check_problem(problem)
    if sizes is None:
        return problem.selection.sizes
    return parse_sizes(sizes, (), problem.loop_count, problem.plant.ny)
