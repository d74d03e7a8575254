"""Solve the column as the paper does, and prove the optimum beside it."""

from collections.abc import Iterator
from typing import NamedTuple

from ...core.status import Status
from ...results.result import Result
from ...running.options import WORK_LIMIT_ONLY, Listener
from ...solving.solve import sweep
from .. import example
from .reproduction import Entry, Reproduction

TABLE_SIZES = range(2, 5)
FURTHER_SIZES = range(5, 42)

EXAMPLE_BY_STRUCTURE = {"full": "column", "disjoint": "column-disjoint"}

# These are the paper's equations 12 and 13.
MIQP_BY_STRUCTURE = {"full": "miqp", "disjoint": "match"}


class Sweep(NamedTuple):
    """One method's part of the study, for one structure of H."""

    structure: str
    method: str
    sizes: range


def count_solves(all_sizes: bool) -> int:
    """How many solves `reproduce` reports to its listener."""
    return sum(len(step.sizes) for step in _plan_sweeps(all_sizes))


def reproduce(all_sizes: bool = False, progress: Listener | None = None) -> Reproduction:
    """Solve the sizes of Table I, or all sizes. Ctrl-C returns what is finished."""
    problems = {structure: example(name) for structure, name in EXAMPLE_BY_STRUCTURE.items()}
    finished: dict[tuple[int | None, str, str], Result] = {}
    interrupted = False
    for structure, method, sizes in _plan_sweeps(all_sizes):
        problem = problems[structure]
        for result in sweep(problem, sizes, method=method, progress=progress, **WORK_LIMIT_ONLY):
            if result.status is Status.INTERRUPTED:
                interrupted = True
            else:
                finished[result.n, structure, method] = result
        if interrupted:
            break

    entries = []
    for n in [*TABLE_SIZES, *FURTHER_SIZES]:
        for structure, method in MIQP_BY_STRUCTURE.items():
            by_miqp = finished.get((n, structure, method))
            by_search = finished.get((n, structure, "exact"))
            if n in TABLE_SIZES or all_sizes:
                entries.append(Entry(n, structure, by_miqp, by_search))
    return Reproduction(tuple(entries), all_sizes, interrupted)


def _plan_sweeps(all_sizes: bool) -> Iterator[Sweep]:
    """Table I comes first, so that an early Ctrl-C leaves it whole."""
    size_ranges = [TABLE_SIZES]
    if all_sizes:
        size_ranges.append(FURTHER_SIZES)
    for sizes in size_ranges:
        for structure, method in MIQP_BY_STRUCTURE.items():
            yield Sweep(structure, method, sizes)
        for structure in MIQP_BY_STRUCTURE:
            yield Sweep(structure, "exact", sizes)
