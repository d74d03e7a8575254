"""Fit a structure to the inputs that are free.

A structure has an entry for each loop, but each active constraint takes up an input. So a structure
can have more entries than there are loops, and some must be left out.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.selection import parse_sizes
from ..core.status import Status
from .solve import solve

# Each way to choose the entries takes a solve of its own, so more ways than this are refused.
MAX_CHOICES = 256

# The work for all the choices together. Each has only to find its best design, and not to prove it.
TOTAL_WORK = 6.0
MIN_WORK_PER_CHOICE = 0.1


def list_entry_choices(entries: Sequence[Any], rows: int) -> Iterator[tuple[list[Any], list[Any]]]:
    """Each distinct way to give a structure this many rows: the entries kept, and those left out.

    If there are too few entries, the missing rows may use all measurements.
    """
    padded = list(entries) + ["all"] * (rows - len(entries))
    seen = set()
    for places in combinations(range(len(padded)), rows):
        kept = [padded[i] for i in places]
        if repr(kept) in seen:
            continue
        seen.add(repr(kept))
        left_out = [entry for i, entry in enumerate(padded) if i not in places]
        yield kept, left_out


def list_variants(problem: Problem, entries: Sequence[Any] | None = None) -> list[Problem]:
    """The problem with each choice of entries that its rules allow.

    By default the choice is among all its own entries, whether they are kept or left out now.
    """
    if entries is None:
        entries = [*(problem.structure or ()), *(problem.left_out or ())]
    nu = problem.loop_count
    choice_count = math.comb(len(entries), nu)
    if choice_count > MAX_CHOICES:
        raise InputError(
            f"structure has {len(entries)} entries for {nu} free inputs, and {choice_count:,} ways "
            "to choose among them are too many to try: leave some entries out",
            ("structure",),
        )
    problems = []
    refusals = []
    for kept, left_out in list_entry_choices(entries, nu):
        try:
            problems.append(problem.replace(structure=kept, left_out=left_out))
        except InputError as refusal:
            refusals.append(refusal)
    if not problems:
        raise refusals[0]
    return problems


def choose_entries(problem: Problem, sizes: Any = None) -> Problem:
    """The problem with the entries that give the least loss, at the middle one of the sizes.

    Each choice gets the same counted work and no time limit, so every machine makes the same one.
    """
    if not problem.left_out or problem.Juu is None or problem.loop_count == 0:
        return problem
    candidates = list_variants(problem)
    work = max(TOTAL_WORK / len(candidates), MIN_WORK_PER_CHOICE)

    def find_least_loss(candidate: Problem) -> float:
        wanted = candidate.selection.sizes
        if sizes:
            wanted = parse_sizes(sizes, (), problem.loop_count, problem.plant.ny)
        result = solve(candidate, wanted[len(wanted) // 2], time_limit=None, work_limit=work)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return math.inf if result.loss is None else result.loss

    return min(candidates, key=find_least_loss)
