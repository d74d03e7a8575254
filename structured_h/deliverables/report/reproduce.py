"""How to get a report's results again, from the report alone."""

import hashlib
import json
import platform
from base64 import b64encode
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

from ...core.formulas import format_formula
from ...display.blocks import Table
from ...display.shells import format_command_line
from ...results.result import Results

PROBLEM_FILE = "problem.json"
# A page carries a problem of up to this many bytes, so that it still passes as an attachment.
MAX_PROBLEM_BYTES = 5 * 2**20
# With this many significant digits, a coefficient is read back to the last bit.
EXACT_DIGITS = 17


@dataclass(frozen=True)
class Recipe:
    """A `command` that gives the results again from the problem `file`.

    `link` holds that file, unless it is too large. `facts` has the date, the versions and a hash.
    """

    file: str
    link: str | None
    command: str
    facts: Table


def make_recipe(results: Results) -> Recipe:
    content = json.dumps(results[0].problem.to_dict()).encode()
    facts = [("written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC")]
    for package in ("structured-h", "numpy", "numba"):
        facts.append((package, version(package)))
    facts.append(("Python", f"{platform.python_version()} on {platform.system()}"))
    facts.append((f"SHA-256 of {PROBLEM_FILE}", hashlib.sha256(content).hexdigest()))
    link = None
    if len(content) <= MAX_PROBLEM_BYTES:
        link = make_data_link("application/json", content)
    table = Table(("item", "value"), facts, name="versions")
    return Recipe(PROBLEM_FILE, link, format_command_line(_list_command_words(results)), table)


def make_data_link(media_type: str, content: bytes) -> str:
    """A URL that holds the content itself."""
    return f"data:{media_type};base64,{b64encode(content).decode()}"


def _list_command_words(results: Results) -> list[str]:
    """The words of the command that evaluates a given design again, or else repeats the solve."""
    first = results[0]
    if first.method != "given" or first.H is None or len(first.H) == 0:
        return ["structured-h", "solve", PROBLEM_FILE, *_list_solve_flags(results)]
    # Names get single quotes, because within double quotes sh would run a name in backticks.
    rows = [format_formula(row, first.problem.measurements, EXACT_DIGITS, "'") for row in first.H]
    flags = [f"--cv={row}" for row in rows] + [f"--manual={name}" for name in first.manual]
    return ["structured-h", "evaluate", PROBLEM_FILE, *flags]


def _list_solve_flags(results: Results) -> list[str]:
    flags = []
    sizes = sorted({result.n for result in results if result.n is not None})
    ranking_count = sum(result.rank == 1 for result in results)
    was_size_free = len(sizes) > ranking_count  # Only then does one ranking hold several sizes.
    if sizes and not was_size_free:
        flags += ["--n", f"{sizes[0]}..{sizes[-1]}" if len(sizes) > 1 else str(sizes[0])]
    last_rank = max(result.rank for result in results)
    if last_rank > 1:
        flags += ["--top", str(last_rank)]
    method = results[0].method
    if method not in ("exact", "given"):
        flags += ["--method", method]
    miqp = next((result.miqp for result in results if result.miqp), None)
    if miqp and miqp.Q_choice != "root":
        flags += ["--Q", "best" if miqp.Q_choice == "best" else json.dumps(miqp.Q.tolist())]
    if miqp and miqp.big_m_given:
        flags += ["--big-m", repr(miqp.big_m)]
    return flags
