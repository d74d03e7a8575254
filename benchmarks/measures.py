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

PYSOC_ENVIRONMENT = ROOT / "benchmarks" / ".pysoc"
PYSOC_REQUIREMENTS = ("pysoc==0.0.3", "numpy==1.23.5", "scipy<1.12")
# These environment variables say where compiled code is kept.
CACHE_VARIABLES = ("NUMBA_CACHE_DIR", "LOCALAPPDATA", "XDG_CACHE_HOME")
# A reported loss must match the loss that is recomputed from its H to this relative accuracy.
LOSS_TOLERANCE = 1e-6


def time_sweep(problem: sh.Problem, sizes: Any, min_seconds: float = 0.0, **options: Any) -> Record:
    """The wall time of `sh.sweep` on a new copy of the problem, so that nothing is reused.

    The time is the median of as many sweeps as fill `min_seconds`. `options` go to `sh.sweep`.
    """
    times: list[float] = []
    while not times or sum(times) < min_seconds:
        copy = problem.replace()
        began = time.perf_counter()
        results = sh.sweep(copy, sizes, **options)
        times.append(time.perf_counter() - began)
        # A sweep turns Ctrl-C into a status, but here it must stop the whole run.
        if any(result.status == "interrupted" for result in results):
            raise KeyboardInterrupt
    answers = [_make_answer(result) for result in results]
    return {"seconds": statistics.median(times), "answers": answers}


def _make_answer(result: sh.Result) -> Record:
    """The figures of a result that a record keeps, and whether its design is `sound`."""
    fields = result.to_dict()
    answer = {key: fields[key] for key in ("n", "rank", "status", "loss", "lower_bound")}
    answer["seconds"] = round(result.seconds, 6)
    if result.H is not None:
        answer["sound"] = _is_sound(result)
    return answer


def _is_sound(result: sh.Result) -> bool:
    """Whether a design keeps the rules, and has the reported loss by the textbook's formula."""
    problem = result.problem
    # A design for failed sensors has the loss of its worst fallback.
    if result.fallbacks:
        loss = max(textbook_loss(problem, fallback.H) for fallback in result.fallbacks.values())
    else:
        loss = textbook_loss(problem, result.H)
    is_chosen = np.isin(problem.measurements, result.measurements)
    if problem.violations(result.H, is_chosen, result.n):
        return False
    return bool(np.isclose(loss, result.loss, rtol=LOSS_TOLERANCE, atol=0))


def time_descents(problem: sh.Problem, starts: int) -> Record:
    """The record of the best of `starts` runs of scipy's BFGS, on all the measurements."""
    began = time.perf_counter()
    loss = float(descended_loss(problem, problem.selection.candidates, starts))
    answer = {"n": problem.plant.ny, "rank": 1, "status": "feasible", "loss": loss}
    return {"seconds": time.perf_counter() - began, "answers": [answer]}


def time_pysoc(problem: sh.Problem, n: int) -> Record:
    """The record of pysoc's branch and bound, `pb3wc`, for the least worst-case loss at size n.

    pysoc runs in an environment of its own, because it needs an old numpy.
    """
    python = PYSOC_ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python"
    installed_marker = PYSOC_ENVIRONMENT / "installed"
    if not installed_marker.exists():
        venv.create(PYSOC_ENVIRONMENT, with_pip=True, clear=True)
        pip = subprocess.run([python, "-m", "pip", "install", "--quiet", *PYSOC_REQUIREMENTS])
        if pip.returncode != 0:
            return {"skipped": "pysoc's numpy 1.23 does not install on this Python; use 3.11"}
        installed_marker.touch()

    request = json.dumps(problem.to_dict() | {"n": n})
    script = Path(__file__).with_name("pysoc_peer.py")
    seconds, loss = json.loads(subprocess.check_output([python, script], input=request, text=True))
    return {"seconds": seconds, "answers": [{"n": n, "rank": 1, "status": "optimal", "loss": loss}]}


def time_command(arguments: list[str], repeats: int = 5, first_run: bool = False) -> Record:
    """The median wall time of the command as users run it. A first run finds no compiled code."""
    command = [sys.executable, "-m", "structured_h", *arguments]
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as empty_folder:
            environment = os.environ | {"STRUCTURED_H_KERNELS": "auto"}
            if first_run:
                environment |= dict.fromkeys(CACHE_VARIABLES, empty_folder)
            began = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return {"seconds": statistics.median(times)}


def measure_memory(ny: int, n: int, time_limit: float) -> Record:
    """The peak memory of a process that solves a random plant, and how long the solve took.

    The plant has ny measurements, of which n are chosen, 3 inputs and 4 disturbances.
    """
    if sys.platform != "linux":
        return {"skipped": "the peak memory is read from Linux's /proc"}
    code = (
        "import re, structured_h as sh; from tests.plants import random_plant;"
        f"r = sh.solve(random_plant(0, {ny}, 3, 4), {n}, time_limit={time_limit});"
        r"peak = re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1];"
        "print([r.seconds, r.gap, int(peak) / 1024])"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
    seconds, gap, megabytes = json.loads(output)
    return {"seconds": seconds, "gap": gap, "megabytes": megabytes}


def warm_up() -> None:
    """Compile or load every engine, and import the solvers, outside all timings."""
    compile_all()
    for solver in ("scip", "highs"):
        sh.solve(random_plant(0, 5, 2, 2), 3, method="miqp", solver=solver)
