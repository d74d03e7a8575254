"""The ways to measure a case. Each returns a record, whose `answers` the checks compare."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import Any

import numpy as np

import structured_h as sh
from structured_h.solving.compiling import compile_all
from tests.plants import descended_loss, random_plant, textbook_loss

from .records import ROOT, Record

PEER = ROOT / "benchmarks" / ".pysoc"
PEER_NEEDS = ("pysoc==0.0.3", "numpy==1.23.5", "scipy<1.12")
CACHES = ("NUMBA_CACHE_DIR", "LOCALAPPDATA", "XDG_CACHE_HOME")


def swept(problem: sh.Problem, sizes: Any, at_least: float = 0.0, **options: Any) -> Record:
    """The wall time of `sh.sweep` on a new copy of the problem, so that nothing is reused.

    It is the median of as many sweeps as fill `at_least` seconds.
    """
    times: list[float] = []
    while not times or sum(times) < at_least:
        copy = problem.replace()
        began = time.perf_counter()
        results = sh.sweep(copy, sizes, **options)
        times.append(time.perf_counter() - began)
        if any(r.status == "interrupted" for r in results):
            raise KeyboardInterrupt
    return {"seconds": statistics.median(times), "answers": [_answer(r) for r in results]}


def _answer(result: sh.Result) -> Record:
    answer = {key: result.to_dict()[key] for key in ("n", "rank", "status", "loss", "lower_bound")}
    answer["seconds"] = round(result.seconds, 6)
    if result.H is not None:
        chosen = np.isin(result.problem.measurements, result.measurements)
        in_service = [f.H for f in (result.fallbacks or {}).values()] or [result.H]
        recomputed = max(textbook_loss(result.problem, H) for H in in_service)
        kept = not result.problem.violations(result.H, chosen, result.n)
        answer["sound"] = bool(kept and np.isclose(recomputed, result.loss, rtol=1e-6, atol=0))
    return answer


def descents(problem: sh.Problem, starts: int) -> Record:
    """The best of many runs of scipy's BFGS."""
    began = time.perf_counter()
    loss = float(descended_loss(problem, problem.selection.candidates, starts))
    answer = {"n": problem.plant.ny, "rank": 1, "status": "feasible", "loss": loss}
    return {"seconds": time.perf_counter() - began, "answers": [answer]}


def pysoc(problem: sh.Problem, n: int) -> Record:
    """pysoc's `pb3wc`, in an environment of its own, as it needs an old numpy."""
    python = PEER / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (PEER / "installed").exists():
        venv.create(PEER, with_pip=True, clear=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER_NEEDS]).returncode:
            return {"skipped": "pysoc's numpy 1.23 does not install on this Python; use 3.11"}
        (PEER / "installed").touch()
    given = json.dumps(problem.to_dict() | {"n": n})
    script = Path(__file__).with_name("pysoc_peer.py")
    seconds, loss = json.loads(subprocess.check_output([python, script], input=given, text=True))
    return {"seconds": seconds, "answers": [{"n": n, "rank": 1, "status": "optimal", "loss": loss}]}


def process(arguments: list[str], repeats: int = 5, first_run: bool = False) -> Record:
    """The wall time of the command as users run it. A first run finds no compiled code."""
    times, command = [], [sys.executable, "-m", "structured_h", *arguments]
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as empty:
            caches = dict.fromkeys(CACHES if first_run else (), empty)
            environment = os.environ | caches | {"STRUCTURED_H_KERNELS": "auto"}
            began = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return {"seconds": statistics.median(times)}


def footprint(ny: int, n: int, time_limit: float) -> Record:
    """The peak memory of a process that solves a random plant, and how long the solve took."""
    if sys.platform != "linux":
        return {"skipped": "the peak memory is read from Linux's /proc"}
    code = (
        "import re, structured_h as sh; from tests.plants import random_plant;"
        f"r = sh.solve(random_plant(0, {ny}, 3, 4), {n}, time_limit={time_limit});"
        r"peak = re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1];"
        "print([r.seconds, r.gap, int(peak) / 1024])"
    )
    found = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))
    return dict(zip(("seconds", "gap", "megabytes"), found, strict=True))


def warm_up() -> None:
    """Compile or load every engine, and import the solvers, outside all timings."""
    compile_all()
    for solver in ("scip", "highs"):
        sh.solve(random_plant(0, 5, 2, 2), 3, method="miqp", solver=solver)
