"""Many seeds in worker processes, and the files of a plant that shows a fault."""

import faulthandler
import json
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from pathlib import Path

from . import robust
from .cases import case_of
from .checks import Outcome, outcome_of

HUNG = 600  # seconds for one plant, the first compilation included
ROBUST = 10  # one seed in so many also draws a plant for a robust design


def outcomes(seeds: range, workers: int) -> Iterator[Outcome]:
    """In order. If a process dies, the next seed runs alone, to see whether it is to blame."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    alone = False
    while seeds:
        pool = ProcessPoolExecutor(1 if alone else workers, get_context("spawn"))
        try:
            for outcome in pool.map(_watched, seeds[:1] if alone else seeds):
                seeds = seeds[1:]
                yield outcome
            alone = False
        except BrokenProcessPool:
            if alone:
                yield Outcome(seeds[0], ["crash: the process died or hung"])
                seeds = seeds[1:]
            alone = not alone
        finally:
            pool.shutdown(cancel_futures=True)


def save(outcome: Outcome, folder: Path) -> None:
    """The problem file, and beside it the commands and the faults."""
    case, path = case_of(outcome.seed), folder / f"seed-{outcome.seed}.json"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(case.problem.to_dict()), "utf-8")
    exact_replay = f"python -m soak --seed {outcome.seed} --count 1"
    lines = [case.command(path), exact_replay, *outcome.faults, "; ".join(case.kinds), ""]
    if any(fault.startswith(robust.MARK) for fault in outcome.faults):
        problem, n, top = robust.case_of(outcome.seed)
        other = path.with_name(f"seed-{outcome.seed}-robust.json")
        other.write_text(json.dumps(problem.to_dict()), "utf-8")
        lines.insert(1, f"structured-h solve {other} --top {top}" + f" --n {n}" * bool(n))
    path.with_suffix(".txt").write_text("\n".join(lines), "utf-8")


def _watched(seed: int) -> Outcome:
    """The outcome of one seed. The process ends if the seed hangs."""
    faulthandler.dump_traceback_later(HUNG, exit=True)
    try:
        outcome = outcome_of(seed)
        if seed % ROBUST == 0:
            outcome.faults += robust.faults(seed, outcome.tally)
        return outcome
    finally:
        faulthandler.cancel_dump_traceback_later()
