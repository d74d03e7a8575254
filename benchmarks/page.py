"""Write the tables of `results.json` into the manual: `python -m benchmarks.page`."""

import json
import re
from pathlib import Path

from .tables import make_tables

RESULTS = Path(__file__).parent / "results.json"
PAGE = Path(__file__).parents[1] / "docs" / "method" / "benchmarks.md"
# On the page, a comment names each table. The table follows it, unless it is not yet written.
MARKED_TABLE = re.compile(r"(?P<mark><!-- measured: (?P<name>.+) -->\n)(?:\n(?:\|.*\n)+)?")


def make_recorded_tables() -> dict[str, str]:
    """The tables for the published results, by name."""
    results = json.loads(RESULTS.read_text(encoding="utf-8"))
    return make_tables(results["records"])


def update_page() -> None:
    tables = make_recorded_tables()
    text = PAGE.read_text(encoding="utf-8")
    text = MARKED_TABLE.sub(lambda match: f"{match['mark']}\n{tables[match['name']]}\n", text)
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    update_page()
