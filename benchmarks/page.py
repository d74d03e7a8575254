"""Write the tables of `results.json` into the manual: `python -m benchmarks.page [RUN.json]`."""

import argparse
import json
import re
from pathlib import Path

from .records import Record, write_results
from .tables import make_tables

RESULTS = Path(__file__).parent / "results.json"
PAGE = Path(__file__).parents[1] / "docs" / "method" / "benchmarks.md"
# On the page, a comment names each table. The table follows it, unless it is not yet written.
MARKED_TABLE = re.compile(r"(?P<mark><!-- measured: (?P<name>.+) -->\n)(?:\n(?:\|.*\n)+)?")


def make_recorded_tables() -> dict[str, str]:
    """The tables for the published results, by name."""
    return make_tables(_read_results(RESULTS)["records"])


def merge_run(published: Record, run: Record) -> Record:
    """The published results, with the records of a later run of some cases in place of their own.

    If the run had other code, each of its records says which, under `sources`.
    """
    if run["wrong"]:
        raise ValueError(f"the run has wrong answers, such as {run['wrong'][0]}")
    if run["setting"]["cpu"] != published["setting"]["cpu"]:
        raise ValueError("the run is from another processor, so its times do not compare")
    sources = run["setting"]["sources"]
    records = dict(published["records"])
    for name, record in run["records"].items():
        if sources == published["setting"]["sources"]:
            records[name] = record
        else:
            records[name] = record | {"sources": sources}
    return published | {"records": records}


def update_page() -> None:
    tables = make_recorded_tables()
    text = PAGE.read_text(encoding="utf-8")
    text = MARKED_TABLE.sub(lambda match: f"{match['mark']}\n{tables[match['name']]}\n", text)
    PAGE.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.page", description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, help="a run's results.json, to merge first")
    arguments = parser.parse_args()
    if arguments.run:
        try:
            merged = merge_run(_read_results(RESULTS), _read_results(arguments.run))
        except (OSError, ValueError) as error:
            parser.error(str(error))
        write_results(RESULTS, merged)
    update_page()


def _read_results(path: Path) -> Record:
    return json.loads(path.read_text(encoding="utf-8"))


if __name__ == "__main__":
    main()
