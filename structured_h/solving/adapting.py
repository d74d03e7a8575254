"""A structure has an entry for each loop, but active constraints change how many there are."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.selection import parse_sizes
from ..core.status import Status
from .solve import solve

MOST_CHOICES = 256  # each is a solve of its own

# The work for all the choices together. Each has only to find its best design, and not to prove it.
TOTAL_WORK = 6.0
MIN_WORK_PER_CHOICE = 0.1


def choices(entries: Sequence[Any], rows: int) -> Iterator[tuple[list[Any], list[Any]]]:
    """Each distinct way to give a structure this many rows: the entries kept, and left out."""
    padded, seen = [*entries, *["all"] * (rows - len(entries))], set()
    for places in combinations(range(len(padded)), rows):
        kept = [padded[i] for i in places]
        if repr(kept) not in seen:
            seen.add(repr(kept))
            yield kept, [entry for i, entry in enumerate(padded) if i not in places]


def variants(problem: Problem, entries: Sequence[Any] | None = None) -> list[Problem]:
    """The problem with each choice that its rules allow, by default among all its own entries."""
    own = [*(problem.structure or ()), *(problem.left_out or ())]
    entries, nu = own if entries is None else entries, problem.plant.nu
    if (total := math.comb(len(entries), nu)) > MOST_CHOICES:
        raise InputError(
            f"structure has {len(entries)} entries for {nu} free inputs, and {total:,} ways to "
            "choose among them are too many to try: leave some entries out",
            ("structure",),
        )
    found, errors = [], []
    for kept, left_out in choices(entries, nu):
        try:
            found.append(problem.replace(structure=kept, left_out=left_out))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def adapted(problem: Problem, sizes: Any = None) -> Problem:
    """The problem with the entries that give the least loss, at the middle one of the sizes.

    Each choice gets the same counted work and no time limit, so every machine makes the same one.
    """
    if not problem.left_out or problem.Juu is None:
        return problem
    candidates = variants(problem)
    work = max(TOTAL_WORK / len(candidates), MIN_WORK_PER_CHOICE)

    def find_least_loss(candidate: Problem) -> float:
        wanted = candidate.selection.sizes
        if sizes:
            wanted = parse_sizes(sizes, (), problem.plant.nu, problem.plant.ny)
        result = solve(candidate, wanted[len(wanted) // 2], time_limit=None, work_limit=work)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return math.inf if result.loss is None else result.loss

    return min(candidates, key=find_least_loss)
