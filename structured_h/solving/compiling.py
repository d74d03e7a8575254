"""Compile all of the search ahead of time, by solving a small problem with each engine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.status import Status
from ..results.result import Result
from ..search.compiled import cache, jit
from .solve import solve


def list_samples() -> dict[str, Callable[[], Result]]:
    """Solves that reach every entry of the search between them, by what each prepares.

    A test fails if an entry is left out.
    """
    pairs = [["y1", "y2"], ["y3", "y4"], ["y5", "y6"]]
    two_loops = _make_plant(4, 2, structure=pairs[:2])
    three_loops = _make_plant(6, 3, structure=pairs)
    # Here y3 has the gains of y1, so that some subsets are singular.
    with_twins = three_loops.replace(Gy=three_loops.plant.Gy[[0, 1, 0, 3, 4, 5]])
    wide = _make_plant(45, 3, structure=["y1..y15", "y16..y30", "y31..y45"])
    worst_case = _make_plant(8, 4, objective="worst")
    return {
        "a full H": partial(solve, _make_plant(30, 3), 6, top=1000),
        "the worst case with many inputs": partial(solve, worst_case, 5),
        "two structured loops": partial(solve, two_loops, 3),
        "more structured loops": partial(solve, three_loops, 5, top=10),
        "a loop on each measurement": partial(solve, with_twins, 3, top=10),
        "many measurements in each loop": partial(solve, wide, 15, time_limit=None, work_limit=1.5),
        "polishing": partial(solve, two_loops, 4, method="match", polish=True),
    }


def _make_plant(ny: int, nu: int, **keys: Any) -> Problem:
    # Unlike the newer generators, RandomState gives the same numbers in every version of numpy.
    """A random problem with ny measurements, nu inputs and two disturbances."""
    gains = np.random.RandomState(0).normal(size=(ny, nu + 2))
    return Problem(Gy=gains[:, :nu], F=gains[:, nu:], Juu=np.eye(nu), Wd=1.0, Wn=0.3, **keys)


def compile_all(starting: Callable[[str], None] | None = None) -> list[Path]:
    """Compile whatever the cache lacks, and return the folders that hold the code.

    `starting` is called with each sample's name before it is solved. Here, unlike in a solve, it
    is an error if compiled code cannot be saved.
    """
    with jit.force_mode(jit.COMPILED):
        if jit.read_mode() != jit.COMPILED:
            raise InputError("it forbids compilation; unset it", where="NUMBA_DISABLE_JIT")
        folders: set[Path] = set()
        for name, solve_sample in list_samples().items():
            if starting:
                starting(name)
            if solve_sample().status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            folders |= _find_cache_folders()
    return sorted(folders)


def _find_cache_folders() -> set[Path]:
    """The folders that hold the code compiled so far. It is an error if some code has none."""
    folders = set()
    for entry in jit.ENTRIES:
        if not (entry.code and entry.is_compiled):
            continue
        if entry.code.folder is None:
            tried = " or ".join(str(folder.parent) for folder in cache.list_folders())
            raise InputError(
                f"cannot keep the compiled code in {tried}. "
                "Set NUMBA_CACHE_DIR to a folder with a short path that you can write to"
            )
        folders.add(entry.code.folder)
    return folders
