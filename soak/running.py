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
from .cases import draw_case
from .checks import Outcome, check_seed
from .robust_cases import draw_robust_case

# A plant that takes longer than this, the first compilation included, is taken to hang.
MAX_SECONDS_PER_SEED = 600

# One seed in so many also draws a plant for a robust design.
SEEDS_PER_ROBUST_CASE = 5


def check_seeds(seeds: range, workers: int) -> Iterator[Outcome]:
    """The outcome of each seed, in order.

    If a process dies, the next seed runs alone, to see whether it is to blame.
    """
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    run_alone = False
    while seeds:
        batch = seeds[:1] if run_alone else seeds
        pool = ProcessPoolExecutor(1 if run_alone else workers, get_context("spawn"))
        try:
            # `pool.map` would cancel its jobs while a broken pool is failing them, and then hang.
            jobs = [pool.submit(_check_or_die, seed) for seed in batch]
            for job in jobs:
                outcome = job.result()
                seeds = seeds[1:]
                yield outcome
            run_alone = False
        except BrokenProcessPool:
            if run_alone:
                yield Outcome(seeds[0], ["crash: the process died or hung"])
                seeds = seeds[1:]
            run_alone = not run_alone
        finally:
            pool.shutdown(cancel_futures=True)


def save(outcome: Outcome, folder: Path) -> None:
    """Write a faulty seed's problem file, and beside it the commands and the faults."""
    case = draw_case(outcome.seed)
    path = folder / f"seed-{outcome.seed}.json"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(case.problem.to_dict()), "utf-8")
    lines = [case.format_command(path)]
    if any(fault.startswith(robust.MARK) for fault in outcome.faults):
        problem, n, top = draw_robust_case(outcome.seed)
        robust_path = path.with_name(f"seed-{outcome.seed}-robust.json")
        robust_path.write_text(json.dumps(problem.to_dict()), "utf-8")
        command = f"structured-h solve {robust_path} --top {top}"
        if n:
            command += f" --n {n}"
        lines.append(command)
    lines.append(f"python -m soak --seed {outcome.seed} --count 1")
    lines += [*outcome.faults, "; ".join(case.kinds), ""]
    path.with_suffix(".txt").write_text("\n".join(lines), "utf-8")


def _check_or_die(seed: int) -> Outcome:
    """The outcome of one seed. The process ends if the seed hangs."""
    faulthandler.dump_traceback_later(MAX_SECONDS_PER_SEED, exit=True)
    try:
        outcome = check_seed(seed)
        if seed % SEEDS_PER_ROBUST_CASE == 0:
            outcome.faults += robust.find_faults(seed, outcome.tally)
        return outcome
    finally:
        faulthandler.cancel_dump_traceback_later()
