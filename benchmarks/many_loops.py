"""The cases with many loops. Each is named `problem | n = 6, many loops, GROUP`.

The group `quick` gives each size 0.1 s and then 1 s. What that leaves open gets its target's own
limit, in `proof` or, for a minute, in `long`. `peer` has the MIQP bounds and SCIP's global solve.
"""

from collections.abc import Iterator
from functools import cache, partial

import structured_h as sh
from structured_h import rules
from structured_h.examples.column import column
from tests.plants import blocks, random_plant
from tests.search.many_loops import BEST, BEST_FREE, free_pattern, plant

from .cases import PAPER_METHODS, SOME_SIZES
from .global_peer import solve_with_scip
from .measures import time_sweep
from .records import Case, Record, Records

# A size is a problem's name and n, which is None if any number of measurements will do.
Size = tuple[str, int | None]

# These are the time limits of the groups `quick`, `peer` and `long`, in seconds.
QUICK_LIMITS = (0.1, 1.0)
PEER_LIMIT = 10.0
LONG_LIMIT = 60.0
# SCIP's ceiling is this many times the best known loss. It needs bounds, and tight ones help it.
CEILING_FACTOR = 2.0
# Rounding to six digits took at most this share off a best known loss.
BEST_LOSS_TOLERANCE = 5e-6

# These are parts of the names of cases and problems.
MARK = "many loops"
GLOBAL_METHOD = "global"
FREE_SUFFIX = ", free pattern"
THREE_TERMS = "column, 3 terms"
TALL_COLUMN = "161 stages, disjoint"
RANDOM_PREFIX = "3 blocks of 10, n = 9 #"


def _collect_plant_losses() -> dict[Size, float]:
    """The best known losses of the five test plants, with their own patterns and a free one."""
    losses: dict[Size, float] = {}
    for name, loss_by_n in BEST.items():
        for n, loss in loss_by_n.items():
            losses[name, n] = loss
    for name, loss in BEST_FREE.items():
        losses[name + FREE_SUFFIX, None] = loss
    return losses


PLANT_LOSSES = _collect_plant_losses()
BEST_LOSSES = PLANT_LOSSES | {(f"{THREE_TERMS}, any n", None): 0.269305}

# Each of these lists of sizes has a target in `targets.py`. A plant's least size in BEST is n = nu.
DESIGNS = list(PLANT_LOSSES)
SQUARE: list[Size] = [(name, min(BEST[name])) for name in BEST]
NEARLY_SQUARE: list[Size] = [(name, nu + extra) for name, nu in SQUARE for extra in range(3)]
TWO_COLUMNS: list[Size] = [("two-columns", n) for n in range(4, 17)]
THREE_COLUMNS: list[Size] = [("three-columns", n) for n in (9, 12, 18)]
HARD = [(name, n) for name, n in DESIGNS if name in ("tennessee-eastman", "dividing-wall")]
BLOCKS: list[Size] = [(f"{RANDOM_PREFIX}{seed}", 9) for seed in range(20)]
COLUMNS: list[Size] = [
    (f"{THREE_TERMS}, any n", None),
    *((THREE_TERMS, n) for n in range(2, 7)),
    *((TALL_COLUMN, n) for n in SOME_SIZES),
]

# The peers solve these sizes too.
PEER_SIZES: list[Size] = [
    ("two-columns", 4),
    ("two-columns", 8),
    ("three-columns", 6),
    ("three-columns", 9),
    ("dividing-wall", 4),
    ("dividing-wall", 8),
]

# These are the seconds that a size gets if the quick run leaves it open, where 0 means no more.
# The limits are in rising order, so a size that is in two lists gets the longer one.
TIME_LIMITS = {
    **dict.fromkeys(DESIGNS, 0),
    **dict.fromkeys(COLUMNS, 5),
    **dict.fromkeys(TWO_COLUMNS, 10),
    **dict.fromkeys(BLOCKS, 15),
    **dict.fromkeys(NEARLY_SQUARE + THREE_COLUMNS, 30),
    **dict.fromkeys(HARD, LONG_LIMIT),
}


def list_cases(records: Records) -> Iterator[Case]:
    """The cases. The longer ones depend on the quick `records`, which the run fills meanwhile."""
    for size in TIME_LIMITS:
        yield name_case(size, "quick"), partial(_solve_until_proven, size, *QUICK_LIMITS)

    for size in sorted(TIME_LIMITS, key=TIME_LIMITS.get):
        limit = TIME_LIMITS[size]
        quick = records.get(name_case(size, "quick"), {"answers": []})
        is_proven = any(answer["status"] == "optimal" for answer in quick["answers"])
        # A limit of 0 means that the size gets only the quick run.
        if limit > 0 and not is_proven:
            group = "long" if limit == LONG_LIMIT else "proof"
            yield name_case(size, group), partial(_solve_until_proven, size, limit)

    for size in PEER_SIZES:
        for method in (*PAPER_METHODS, GLOBAL_METHOD):
            yield name_case(size, f"peer {method}"), partial(_solve_with_peer, size, method)


def make_best_known_records() -> Records:
    """The best known designs as one more method's records, for the checks to compare with."""
    records = {}
    for size, loss in BEST_LOSSES.items():
        _, n = size
        unrounded_loss = loss * (1 + BEST_LOSS_TOLERANCE)
        answer = {"n": n, "rank": 1, "status": "feasible", "loss": unrounded_loss}
        records[name_case(size, "best known")] = {"answers": [answer]}
    return records


def name_case(size: Size, group: str) -> str:
    name, n = size
    return f"{name} | n = {n or 'any'}, {MARK}, {group}"


@cache
def make_problem(name: str) -> sh.Problem:
    """The problem that the name in a size stands for."""
    if name.startswith(THREE_TERMS):
        return sh.example("column").with_rules(rules.max_terms(3), rules.no_sharing())
    if name == TALL_COLUMN:
        halves = ["bottom", "top"]
        return column(161).replace(structure=halves, select={"balance": halves})
    if name.startswith(RANDOM_PREFIX):
        seed = int(name.removeprefix(RANDOM_PREFIX))
        # The plant has 30 measurements in 3 blocks of 10, with 3 inputs and 3 disturbances.
        return random_plant(seed, 30, 3, 3, structure=blocks(3, 10))
    if name.endswith(FREE_SUFFIX):
        return free_pattern(name.removesuffix(FREE_SUFFIX))
    return plant(name)


def _solve_until_proven(size: Size, *limits: float) -> Record:
    """Solve anew with each time limit, until the optimum is proven.

    `size` is a problem's name and n, and the `limits` are in seconds. Each answer has its `limit`,
    and the wall time as `seconds`.
    """
    name, n = size
    answers = []
    for limit in limits:
        record = time_sweep(make_problem(name), n, time_limit=limit)
        # The n that was asked for is kept, so that the checks compare all answers with a free size.
        answer = record["answers"][0] | {"n": n, "limit": limit, "seconds": record["seconds"]}
        answers.append(answer)
        if answer["status"] == "optimal":
            break
    return record | {"answers": answers}


def _solve_with_peer(size: Size, method: str) -> Record:
    name, n = size
    if method == GLOBAL_METHOD:
        return solve_with_scip(sh.example(name), n, CEILING_FACTOR * BEST_LOSSES[size], PEER_LIMIT)
    return time_sweep(sh.example(name), n, method=method, time_limit=PEER_LIMIT)
