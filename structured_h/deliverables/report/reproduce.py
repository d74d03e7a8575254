"""How to get a report's results again, from the report alone."""

import hashlib
import json
import platform
from base64 import b64encode
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

from ...core.formulas import formula
from ...display.blocks import Table
from ...display.shells import command_line
from ...results.result import Results

FILE = "problem.json"
LARGEST = 5 * 2**20  # bytes of a problem that a page carries: it must still pass as an attachment
EXACT = 17  # digits


@dataclass(frozen=True)
class Recipe:
    """`command` works on the problem file, which `link` holds unless it is too large."""

    file: str
    link: str | None
    command: str
    facts: Table


def recipe(results: Results) -> Recipe:
    content = json.dumps(results[0].problem.to_dict()).encode()
    facts = [
        ("written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"),
        *((name, version(name)) for name in ("structured-h", "numpy", "numba")),
        ("Python", f"{platform.python_version()} on {platform.system()}"),
        (f"SHA-256 of {FILE}", hashlib.sha256(content).hexdigest()),
    ]
    link = data_link("application/json", content) if len(content) <= LARGEST else None
    table = Table(("item", "value"), facts, name="versions")
    return Recipe(FILE, link, command_line(_arguments(results)), table)


def data_link(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"


def _arguments(results: Results) -> list[str]:
    first = results[0]
    if first.method == "given" and first.H is not None:
        # Within double quotes, sh would run a name in backticks.
        rows = [formula(row, first.problem.measurements, EXACT, "'") for row in first.H]
        return ["structured-h", "evaluate", FILE, *(f"--cv={row}" for row in rows)]
    words = ["structured-h", "solve", FILE]
    sizes = sorted({result.n for result in results if result.n is not None})
    free = len(sizes) > sum(result.rank == 1 for result in results)
    if sizes and not free:
        words += ["--n", f"{sizes[0]}..{sizes[-1]}" if len(sizes) > 1 else str(sizes[0])]
    if (top := max(result.rank for result in results)) > 1:
        words += ["--top", str(top)]
    return words + (["--method", first.method] if first.method not in ("exact", "given") else [])
