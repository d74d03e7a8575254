"""Store the measurements: one line for each case as it ends, so that a stopped run can go on.

A *case* is a name, `problem | method`, and a function that measures it. The function returns a
*record*: the `seconds`, and mostly `answers`, each with `n`, `rank`, `status` and `loss`.
"""

import hashlib
import json
import os
import platform
import re
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

Record = dict[str, Any]
Records = dict[str, Record]
Case = tuple[str, Callable[[], Record]]

ROOT = Path(__file__).parents[1]
# The versions of these packages are stored with the records.
PACKAGES = ("structured-h", "numpy", "scipy", "numba", "pyscipopt", "highspy", "cvxpy")


class Log:
    """The records of this code on this machine. Other code or another machine starts anew."""

    def __init__(self, folder: Path, fresh: bool) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.setting = describe_setting()
        self.path = folder / f"{_digest(json.dumps(self.setting).encode())}.jsonl"
        if fresh:
            self.path.unlink(missing_ok=True)
        self.records = _read_records(self.path)

    def add(self, name: str, measure: Callable[[], Record]) -> None:
        """Measure a case, and append its record to the file at once."""
        began = time.perf_counter()
        record = measure()
        self.records[name] = record | {"case_seconds": round(time.perf_counter() - began, 2)}
        with self.path.open("a") as file:
            # The line break comes first, in case a stopped run left half a line.
            file.write("\n" + json.dumps([name, self.records[name]]))

    def publish(self, wrong: list[str]) -> Path:
        """Write `results.json`, and return its path. `wrong` describes each wrong answer."""
        path = self.path.with_name("results.json")
        write_results(path, {"setting": self.setting, "wrong": wrong, "records": self.records})
        return path


def write_results(path: Path, results: Record) -> None:
    """Write a `results.json`, with a line for each of its other keys and then for each record."""
    # The JSON is put together by hand to give each case one line. `json.dumps` would write one
    # line in all, or with `indent` a line for every number.
    head = {key: value for key, value in results.items() if key != "records"}
    rows = _format_lines(results["records"])
    path.write_text(f'{{{_format_lines(head)},\n"records": {{\n{rows}\n}}}}\n')


def _format_lines(entries: Record) -> str:
    return ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())


def describe_setting() -> Record:
    """The machine, the versions, and a digest of our source: all that the times depend on."""
    sources: list[Path] = []
    for package in ("structured_h", "formulations"):
        sources += (ROOT / package).rglob("*.py")
    return {
        "cpu": _find_cpu_name(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "versions": {package: version(package) for package in PACKAGES},
        "sources": _digest(b"".join(path.read_bytes() for path in sorted(sources))),
    }


def _read_records(path: Path) -> Records:
    """The records in a file, if it exists. A line that a stopped run cut off is passed over."""
    records = {}
    if path.exists():
        for line in path.read_text().splitlines():
            # `add` writes `case_seconds` last. A line cut off after its answers also ends in "}]".
            is_complete = line.endswith("}]") and "case_seconds" in line
            if is_complete:
                name, record = json.loads(line)
                records[name] = record
    return records


def _find_cpu_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        match = re.search(r"model name\s*: (.*)", cpuinfo.read_text())
        if match:
            return match[1]
    return platform.processor()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
