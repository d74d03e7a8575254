"""Compile all of the search ahead of time, by solving a small problem with each engine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.problem import Problem
from ..results.result import Result
from ..search.compiled import cache, jit
from .solve import solve


def samples() -> dict[str, Callable[[], Result]]:
    """Solves that reach every entry between them. A test sees to that."""
    pairs = [["y1", "y2"], ["y3", "y4"], ["y5", "y6"]]
    two, three = _plant(4, 2, structure=pairs[:2]), _plant(6, 3, structure=pairs)
    alike = [0, 1, 0, 3, 4, 5]  # so that some subsets are singular
    twins = three.replace(Gy=three.plant.Gy[alike])
    wide = _plant(45, 3, structure=["y1..y15", "y16..y30", "y31..y45"])
    return {
        "a full H": partial(solve, _plant(30, 3), 6, top=1000),
        "the worst case with many inputs": partial(solve, _plant(8, 4, objective="worst"), 5),
        "two structured loops": partial(solve, two, 3),
        "more structured loops": partial(solve, three, 5, top=10),
        "a loop on each measurement": partial(solve, twins, 3, top=10),
        "many measurements in each loop": partial(solve, wide, 15, time_limit=None, work_limit=1.5),
        "polishing": partial(solve, two, 4, method="match", polish=True),
    }


def _plant(ny: int, nu: int, **keys: Any) -> Problem:
    G = np.random.RandomState(0).normal(size=(ny, nu + 2))  # the same in every version of numpy
    return Problem(Gy=G[:, :nu], F=G[:, nu:], Juu=np.eye(nu), Wd=1.0, Wn=0.3, **keys)


def compile_all(starting: Callable[[str], None] | None = None) -> list[Path]:
    """Compile whatever the cache lacks, and return the folders that hold the code.

    `starting` is told of each sample. Here, unlike in a solve, code that is not kept is an error.
    """
    with jit.forced(jit.COMPILED):
        if jit.mode() != jit.COMPILED:
            raise InputError("it forbids compilation; unset it", where="NUMBA_DISABLE_JIT")
        folders: set[Path] = set()
        for name, sample in samples().items():
            if starting:
                starting(name)
            if sample().status == "interrupted":
                raise KeyboardInterrupt
            folders |= _homes()
    return sorted(folders)


def _homes() -> set[Path]:
    homes = [entry.code.folder for entry in jit.ENTRIES if entry.code and entry.is_compiled]
    if None in homes:
        tried = " or ".join(str(folder.parent) for folder in cache.folders())
        raise InputError(
            f"cannot keep the compiled code in {tried}. "
            "Set NUMBA_CACHE_DIR to a folder with a short path that you can write to"
        )
    return set(filter(None, homes))
