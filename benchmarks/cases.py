"""What is measured. A case is named `problem | method`; those of one problem check each other."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import structured_h as sh
from structured_h.examples import example_path
from structured_h.examples.column import column
from tests.plants import PYSOC, blocks, random_plant

from . import logs, models, robust
from .measures import measure_memory, time_command, time_descents, time_pysoc, time_sweep, warm_up
from .records import Case, Record

# A race with a peer repeats for this long, so that a short sweep meets the machine's slow moments.
RACE_SECONDS = 3.0
# These are the papers' MIQPs, which give upper bounds on the loss of a structured H.
PAPER_METHODS = ("match", "inequality", "decouple")
# On random plants they run with each choice of Q, and have this many seconds. "best" solves several
# MIQPs, so it gets longer.
TIME_LIMIT_BY_Q = {"root": 15, "best": 60}
# Fast methods sweep all the sizes of the column, and slow ones only some.
ALL_SIZES = range(2, 42)
SOME_SIZES = (2, 3, 5, 10, 20, 30)
# A quick run gives the papers' methods only this many plants of each family.
MAX_QUICK_PAPER_PLANTS = 2
PYSOC_PLANT = PYSOC / "ny40_nu15_nd5_input.mat"
# These are pairs of a solver and a formulation.
BACK_ENDS = [
    ("scip", "paper"),
    ("scip", "big-m"),
    ("scip", "perspective"),
    ("scip", "indicator"),
    ("highs", "big-m"),
    ("highs", "perspective"),
    ("cvxpy:SCIP", "big-m"),
]


class Family(NamedTuple):
    """Random plants with a disjoint H, in which each loop has its own block of measurements.

    `width` is the number of measurements in a block, and `n` the number to choose in all. `quick`
    and `full` are the numbers of plants in those two kinds of run. The papers' methods get the
    first `paper` plants.
    """

    loops: int
    width: int
    n: int
    quick: int
    full: int
    paper: int


FAMILIES = {
    "2 blocks of 15, n = 8": Family(loops=2, width=15, n=8, quick=20, full=100, paper=100),
    "3 blocks of 4": Family(loops=3, width=4, n=12, quick=20, full=20, paper=20),
    "3 blocks of 10, n = 9": Family(loops=3, width=10, n=9, quick=4, full=20, paper=4),
    "4 blocks of 4": Family(loops=4, width=4, n=16, quick=20, full=20, paper=20),
    "4 blocks of 4, n = 10": Family(loops=4, width=4, n=10, quick=2, full=10, paper=10),
    "6 blocks of 4": Family(loops=6, width=4, n=24, quick=2, full=10, paper=10),
}


def list_cases(full: bool) -> Iterator[Case]:
    """All the cases but those of `many_loops.py`. A `full` run has more random plants."""
    warm_up()
    yield from _list_column_cases()
    yield from _list_back_end_cases()
    yield from _list_worst_loss_cases()
    yield from _list_other_plant_cases()
    for name, family in FAMILIES.items():
        yield from _list_family_cases(name, family, full)
    yield from _list_command_cases()
    yield from logs.list_cases()
    yield from models.list_cases()
    yield from robust.list_cases()


def name_bound(method: str, Q: str) -> str:
    """The method's part in the name of a case, for one of the papers' methods and a choice of Q."""
    return method if Q == "root" else f"{method}, {Q} Q"


def _list_column_cases() -> Iterator[Case]:
    """The column with a full, a disjoint and a triangular H: the search and the papers' MIQPs."""
    full = sh.example("column")
    yield "column | exact", partial(time_sweep, full, ALL_SIZES, RACE_SECONDS)
    yield "column | miqp", partial(time_sweep, full, ALL_SIZES, method="miqp", formulation="paper")

    disjoint = sh.example("column-disjoint")
    yield "column, disjoint | exact", partial(time_sweep, disjoint, ALL_SIZES, RACE_SECONDS)
    as_published = partial(time_sweep, disjoint, formulation="paper")
    yield "column, disjoint | match", partial(as_published, ALL_SIZES, method="match")
    for method in ("inequality", "decouple"):
        measure = partial(as_published, SOME_SIZES, method=method, time_limit=5)
        yield f"column, disjoint | {method}", measure

    for side in ("top", "bottom"):
        name = f"column, [all, {side}]"
        sweep = partial(time_sweep, full.replace(structure=["all", side]))
        yield f"{name} | exact", partial(sweep, ALL_SIZES)
        yield f"{name} | match", partial(sweep, SOME_SIZES, method="match", time_limit=5)


def _list_back_end_cases() -> Iterator[Case]:
    """The MIQP for a full H, in each formulation and on each solver."""
    column_problem = sh.example("column")
    for solver, formulation in BACK_ENDS:
        method = f"{formulation} on {solver}"
        sweep = partial(
            time_sweep, method="miqp", solver=solver, formulation=formulation, time_limit=5
        )
        yield f"column | {method}", partial(sweep, column_problem, SOME_SIZES)
        yield f"evaporator | {method}", partial(sweep, sh.example("evaporator"), "2..10")
        if solver == "scip":
            # The plant has the seed 0, 30 measurements, 3 inputs and 3 disturbances.
            yield f"30 × 3 | {method}", partial(sweep, random_plant(0, 30, 3, 3), "5..7")


def _list_worst_loss_cases() -> Iterator[Case]:
    """The worst-case loss, against pysoc, on the column and on pysoc's own plant."""
    full = sh.example("column").replace(objective="worst")
    yield "column, worst, n = 10 | exact", partial(time_sweep, full, 10, RACE_SECONDS)
    yield "column, worst, n = 10 | pysoc", partial(time_pysoc, full, 10)
    disjoint = sh.example("column-disjoint").replace(objective="worst")
    yield "column, disjoint, worst | exact", partial(time_sweep, disjoint, SOME_SIZES, time_limit=5)

    for n in (15, 20, 25):
        name = f"40 × 15, worst, n = {n}"
        if not PYSOC_PLANT.exists():
            yield f"{name} | pysoc", _skip_missing_plant
            continue
        average = sh.load(PYSOC_PLANT)
        worst = average.replace(objective="worst")
        yield f"{name} | exact", partial(time_sweep, worst, n, RACE_SECONDS)
        yield f"{name} | pysoc", partial(time_pysoc, worst, n)
        yield f"{name} | exact, top 100", partial(time_sweep, worst, n, top=100)
        yield f"40 × 15, average, n = {n} | exact", partial(time_sweep, average, n, time_limit=5)


def _skip_missing_plant() -> Record:
    return {"skipped": f"{PYSOC_PLANT.name} is missing: set PYSOC_DATA"}


def _list_other_plant_cases() -> Iterator[Case]:
    """The evaporator, taller columns, very many measurements, and the gain of a second thread."""
    yield "evaporator | exact", partial(time_sweep, sh.example("evaporator"), "2..10")

    short_sweep = partial(time_sweep, time_limit=5)
    halves = ["bottom", "top"]
    for stages in (81, 161):
        full = column(stages)
        disjoint = full.replace(structure=halves, select={"balance": halves})
        yield f"{stages} stages | exact", partial(short_sweep, full, SOME_SIZES)
        yield f"{stages} stages, disjoint | exact", partial(short_sweep, disjoint, SOME_SIZES)
    # After its seed, a random plant takes the numbers of measurements, inputs and disturbances.
    for seed in range(5):
        large = random_plant(seed, 1000, 3, 4)
        yield f"1,000 measurements, n = 20 #{seed} | exact", partial(short_sweep, large, 20)

    hard = random_plant(0, 50, 5, 5)
    for threads in (1, 2):
        measure = partial(time_sweep, hard, 8, threads=threads)
        yield f"50 × 5, n = 8 | exact, threads = {threads}", measure


def _list_family_cases(family_name: str, family: Family, full: bool) -> Iterator[Case]:
    """Each plant of a family by the search, and the first few by the papers' methods too.

    A `full` run has more plants than a quick one.
    """
    plant_count = family.full if full else family.quick
    paper_count = family.paper if full else min(family.paper, MAX_QUICK_PAPER_PLANTS)
    has_six_loops = family.loops == 6
    for seed in range(plant_count):
        name = f"{family_name} #{seed}"
        ny = family.loops * family.width
        structure = blocks(family.loops, family.width)
        # Each loop has one input, and the plant has 3 disturbances.
        problem = random_plant(seed, ny, family.loops, 3, structure=structure)
        sweep = partial(time_sweep, problem, family.n)
        yield f"{name} | exact", partial(sweep, time_limit=10 if has_six_loops else 15)
        if seed < paper_count:
            for (Q, time_limit), method in product(TIME_LIMIT_BY_Q.items(), PAPER_METHODS):
                measure = partial(sweep, method=method, Q=Q, time_limit=time_limit)
                yield f"{name} | {name_bound(method, Q)}", measure
        if has_six_loops:
            yield f"{name} | 100 descents", partial(time_descents, problem, 100)


def _list_command_cases() -> Iterator[Case]:
    """Whole commands, with their start-up, both with compiled code at hand and on a first run."""
    yield "process | --help", partial(time_command, ["--help"])
    readme = partial(time_command, ["solve", str(example_path("two-columns")), "--n", "4"])
    yield "process | the README's command", readme
    yield "process | the README's command, first run", partial(readme, first_run=True)
    first_run = partial(time_command, repeats=1, first_run=True)
    yield "process | compile, first run", partial(first_run, ["compile"])
    for name in ("column", "column-disjoint"):
        sweep = ["solve", str(example_path(name)), "--n", "2..41"]
        yield f"process | {name}, n = 2..41", partial(time_command, sweep)
        yield f"process | {name}, first run", partial(first_run, sweep)
    memory = partial(measure_memory, ny=10_000, n=20, time_limit=5)
    yield "process | 10,000 measurements, n = 20, 5 s limit", memory
