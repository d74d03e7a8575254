"""A year of minutes for 40 tags: the whole `data optimal` command, beside pandas's `read_csv`."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .records import ROOT, Record

ROWS, TAGS, HOURS = 525_600, 40, 6  # the plant moves to a new steady state every so many hours
PEAK = (
    "import atexit, re, sys; atexit.register(lambda: print("
    r"re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1], file=sys.stderr));"
)
OURS = PEAK + "from structured_h.cli import main; main()"
PANDAS = PEAK + (
    "import pandas, time; began = time.perf_counter(); pandas.read_csv(sys.argv[1]);"
    "print(time.perf_counter() - began)"
)
HEADER = "Log | pandas's `read_csv` | Its process | Our command | Time ratios | Memory ratio"


def cases() -> Iterator[tuple[str, Callable[[], Record]]]:
    yield "long log | clean", partial(race, repeats=2)
    yield "long log | with words and null values", partial(race, spoiled=True)
    yield "long log | clean, with --steady", partial(race, "--steady")


def race(*options: str, spoiled: bool = False, repeats: int = 1) -> Record:
    """The least wall time and the peak memory of each process, and whether the design is right."""
    if sys.platform != "linux":
        return {"skipped": "the peak memory is read from Linux's /proc"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        F = write_log(path, spoiled)
        command = ["data", "optimal", str(path), "--nu", "2", "--json", *options]
        pairs = [(_run(PANDAS, str(path)), _run(OURS, *command)) for _ in range(repeats)]
    theirs, ours = map(min, zip(*pairs, strict=True))
    H = np.array(json.loads(ours[2])["H"])
    return {
        "seconds": ours[0],
        "peak": ours[1],
        "pandas": {"seconds": theirs[0], "peak": theirs[1], "reading": float(theirs[2])},
        "right": bool(np.linalg.norm(H @ F) < 0.02 * np.linalg.norm(H) * np.linalg.norm(F, 2)),
    }


def write_log(path: Path, spoiled: bool) -> np.ndarray:
    """Write 156 MB, and return how the tags move with the disturbances."""
    rng, length = np.random.default_rng(0), 60 * HOURS
    F = rng.normal(size=(TAGS, 5))
    levels = 50 + rng.normal(size=(ROWS // length + 1, 5)) @ F.T
    approach = np.exp(-np.arange(length) / 15)[:, None]
    times = np.datetime64("2023-01-01T00:00") + np.arange(ROWS)
    stamps = times.astype("S16").view(np.uint8).reshape(-1, length, 16)
    spelled = np.array([f",{x / 1000:06.3f}" for x in range(100_000)], "S7")
    with path.open("wb") as file:
        file.write(",".join(["Time", *(f"TI{101 + j}" for j in range(TAGS))]).encode() + b"\n")
        for old, new, stamp in zip(levels, levels[1:], stamps, strict=False):
            y = new + (old - new) * approach + 0.05 * rng.normal(size=(length, TAGS))
            cells = spelled[np.round(1000 * y).astype(int)]
            for word in (b",Failed", b",-99999") if spoiled else ():
                cells[rng.random(cells.shape) < 5e-4] = word
            ends = np.full((length, 1), ord("\n"), np.uint8)
            file.write(np.hstack([stamp, cells.view(np.uint8), ends]).tobytes())
    return F


def rows(records: dict[str, Record]) -> Iterator[list[str]]:
    """The time ratios are to `read_csv` alone, and to its whole process."""
    for name, ours in records.items():
        if theirs := ours.get("pandas"):
            yield [
                name.partition(" | ")[2],
                f"{theirs['reading']:.1f} s",
                *(f"{r['seconds']:.1f} s, {r['peak']:.0f} MB" for r in (theirs, ours)),
                " and ".join(f"{ours['seconds'] / theirs[k]:.1f}" for k in ("reading", "seconds")),
                f"{ours['peak'] / theirs['peak']:.1f}",
            ]


def _run(code: str, *arguments: str) -> tuple[float, float, str]:
    """Seconds, megabytes and output."""
    began = time.perf_counter()
    line = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(line, cwd=ROOT, check=True, capture_output=True, text=True)
    return time.perf_counter() - began, int(done.stderr.split()[-1]) / 1024, done.stdout
