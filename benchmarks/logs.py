"""A year of minutes for 40 tags: the whole `data optimal` command, beside pandas's `read_csv`."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .records import ROOT, Case, Record, Records

ROWS = 525_600
TAGS = 40
DISTURBANCES = 5
# The plant moves to a new steady state every six hours, with this time constant in minutes.
ROWS_PER_STATE = 360
TIME_CONSTANT = 15
NOISE = 0.05
# In a spoiled log, this share of the cells hold a word, and as many hold a null value.
SPOILED_SHARE = 5e-4
# A design is right if ‖H F‖ is below this share of ‖H‖ ‖F‖, so that it cancels the disturbances.
MAX_RESIDUAL_SHARE = 0.02

# Both programs start with this code, which prints their peak memory in kB when they end.
PRINT_PEAK_MEMORY = (
    "import atexit, re, sys; atexit.register(lambda: print("
    r"re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1], file=sys.stderr));"
)
OUR_PROGRAM = PRINT_PEAK_MEMORY + "from structured_h.cli import main; main()"
PANDAS_PROGRAM = PRINT_PEAK_MEMORY + (
    "import pandas, time; began = time.perf_counter(); pandas.read_csv(sys.argv[1]);"
    "print(time.perf_counter() - began)"
)
HEADER = "Log | pandas's `read_csv` | Its process | Our command | Time ratios | Memory ratio"


class _Run(NamedTuple):
    """One run of a program. Runs are ordered by their time."""

    seconds: float
    megabytes: float
    output: str


def list_cases() -> Iterator[Case]:
    yield "long log | clean", partial(race_pandas, repeats=2)
    yield "long log | with words and null values", partial(race_pandas, spoiled=True)
    yield "long log | clean, with --steady", partial(race_pandas, "--steady")


def race_pandas(*options: str, spoiled: bool = False, repeats: int = 1) -> Record:
    """The least wall time and the peak memory of each process, and whether the design is right.

    `options` are further flags for our command. A `spoiled` log has words and null values in it.
    """
    if sys.platform != "linux":
        return {"skipped": "the peak memory is read from Linux's /proc"}
    pandas_runs = []
    our_runs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        F = write_log(path, spoiled)
        command = ["data", "optimal", str(path), "--nu", "2", "--json", *options]
        for _ in range(repeats):
            pandas_runs.append(_run_program(PANDAS_PROGRAM, str(path)))
            our_runs.append(_run_program(OUR_PROGRAM, *command))
    theirs = min(pandas_runs)
    ours = min(our_runs)

    H = np.array(json.loads(ours.output)["H"])
    max_residual = MAX_RESIDUAL_SHARE * np.linalg.norm(H) * np.linalg.norm(F, 2)
    return {
        "seconds": ours.seconds,
        "peak": ours.megabytes,
        "pandas": {
            "seconds": theirs.seconds,
            "peak": theirs.megabytes,
            "reading": float(theirs.output),
        },
        "right": bool(np.linalg.norm(H @ F) < max_residual),
    }


def write_log(path: Path, spoiled: bool) -> np.ndarray:
    """Write a log of 156 MB, and return F, which says how the tags move with the disturbances.

    A `spoiled` log has a word or a null value in a few of its cells.
    """
    rng = np.random.default_rng(0)
    F = rng.normal(size=(TAGS, DISTURBANCES))
    levels = 50 + rng.normal(size=(ROWS // ROWS_PER_STATE + 1, DISTURBANCES)) @ F.T
    decay = np.exp(-np.arange(ROWS_PER_STATE) / TIME_CONSTANT)[:, None]

    # For speed, the text is put together from bytes of a fixed width: 16 for a stamp, and 7 for a
    # cell with its comma. Each value from 0 to 99.999 is spelled once, and then looked up.
    times = np.datetime64("2023-01-01T00:00") + np.arange(ROWS)
    stamps_by_state = times.astype("S16").view(np.uint8).reshape(-1, ROWS_PER_STATE, 16)
    spellings = np.array([f",{x / 1000:06.3f}" for x in range(100_000)], "S7")
    line_ends = np.full((ROWS_PER_STATE, 1), ord("\n"), np.uint8)

    names = ["Time", *(f"TI{101 + j}" for j in range(TAGS))]
    with path.open("wb") as file:
        file.write(",".join(names).encode() + b"\n")
        for old, new, stamps in zip(levels, levels[1:], stamps_by_state, strict=False):
            y = new + (old - new) * decay + NOISE * rng.normal(size=(ROWS_PER_STATE, TAGS))
            cells = spellings[np.round(1000 * y).astype(int)]
            if spoiled:
                for bad_cell in (b",Failed", b",-99999"):
                    cells[rng.random(cells.shape) < SPOILED_SHARE] = bad_cell
            file.write(np.hstack([stamps, cells.view(np.uint8), line_ends]).tobytes())
    return F


def make_rows(records: Records) -> Iterator[list[str]]:
    """The rows under HEADER. The time ratios are to `read_csv` alone, and to its whole process."""
    for name, ours in records.items():
        theirs = ours.get("pandas")
        if not theirs:
            continue
        ratio_to_reading = ours["seconds"] / theirs["reading"]
        ratio_to_process = ours["seconds"] / theirs["seconds"]
        yield [
            name.partition(" | ")[2],
            f"{theirs['reading']:.1f} s",
            _format_process(theirs),
            _format_process(ours),
            f"{ratio_to_reading:.1f} and {ratio_to_process:.1f}",
            f"{ours['peak'] / theirs['peak']:.1f}",
        ]


def _format_process(record: Record) -> str:
    return f"{record['seconds']:.1f} s, {record['peak']:.0f} MB"


def _run_program(code: str, *arguments: str) -> _Run:
    """Run Python code that prints its peak memory last on stderr."""
    began = time.perf_counter()
    command = [sys.executable, "-c", code, *arguments]
    process = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True)
    seconds = time.perf_counter() - began
    kilobytes = int(process.stderr.split()[-1])
    return _Run(seconds, kilobytes / 1024, process.stdout)
