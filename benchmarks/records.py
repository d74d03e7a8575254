"""Measurements as data: one line for each case as it ends, so that a stopped run can go on."""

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
ROOT = Path(__file__).parents[1]
PACKAGES = ("structured-h", "numpy", "scipy", "numba", "pyscipopt", "highspy", "cvxpy")


class Log:
    """The records of this code on this machine. Other code or another machine starts anew."""

    def __init__(self, folder: Path, fresh: bool) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.setting = setting()
        digest = hashlib.sha256(json.dumps(self.setting).encode()).hexdigest()[:12]
        self.path = folder / f"{digest}.jsonl"
        if fresh:
            self.path.unlink(missing_ok=True)
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        whole = [
            json.loads(line) for line in lines if line.endswith("}]") and "case_seconds" in line
        ]
        self.records: dict[str, Record] = dict(whole)

    def add(self, name: str, measure: Callable[[], Record]) -> None:
        began = time.perf_counter()
        self.records[name] = measure() | {"case_seconds": round(time.perf_counter() - began, 2)}
        with self.path.open("a") as file:
            file.write("\n" + json.dumps([name, self.records[name]]))

    def publish(self, wrong: list[str]) -> Path:
        path = self.path.with_name("results.json")
        rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in self.records.items())
        head = f'"setting": {json.dumps(self.setting)},\n"wrong": {json.dumps(wrong)}'
        path.write_text(f'{{{head},\n"records": {{\n{rows}\n}}}}\n')
        return path


def setting() -> Record:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    sources = sorted(p for d in ("structured_h", "formulations") for p in (ROOT / d).rglob("*.py"))
    return {
        "cpu": named[1] if named else platform.processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "versions": {package: version(package) for package in PACKAGES},
        "sources": hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()[:12],
    }
