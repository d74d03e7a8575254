"""Run the cases that have no record yet, check every answer, and print the tables."""

import argparse
import os
import sys
from itertools import chain
from pathlib import Path

# These must be set before numpy loads. They hold for us and for the peers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("STRUCTURED_H_KERNELS", "compiled")

from . import many_loops
from .cases import list_cases
from .checks import find_faults
from .records import Log
from .tables import make_tables

# By convention, a program that Ctrl-C has stopped ends with this status.
INTERRUPTED_STATUS = 130


def main() -> int:
    """Run the suite, and return the exit status, which is 1 if any answer is wrong."""
    arguments = _parse_arguments()
    log = Log(arguments.out, arguments.fresh)
    try:
        for name, measure in chain(list_cases(arguments.full), many_loops.list_cases(log.records)):
            if _is_selected(name, arguments.only, arguments.skip) and name not in log.records:
                print(name, file=sys.stderr, flush=True)
                log.add(name, measure)
    except KeyboardInterrupt:
        print("Stopped. Run it again to go on from here.", file=sys.stderr)
        return INTERRUPTED_STATUS

    faults = find_faults(log.records | many_loops.make_best_known_records())
    _report(log, faults)
    return 1 if faults else 0


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--full", action="store_true", help="every plant, not just the first few")
    parser.add_argument("--fresh", action="store_true", help="drop the records of a stopped run")
    texts = {"action": "extend", "nargs": "+", "default": [], "metavar": "TEXT"}
    parser.add_argument("--only", **texts, help="run only the cases whose name holds one of these")
    parser.add_argument("--skip", **texts, help="leave out the cases whose name holds one of these")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "runs")
    return parser.parse_args()


def _is_selected(name: str, only: list[str], skip: list[str]) -> bool:
    """Whether the options --only and --skip let the case with this name run."""
    if only and not any(text in name for text in only):
        return False
    return not any(text in name for text in skip)


def _report(log: Log, faults: list[str]) -> None:
    """Print the tables, the skipped cases and the wrong answers, and write the results.

    `faults` describes each wrong answer.
    """
    print(*make_tables(log.records).values(), sep="\n\n", end="\n\n")
    for name, record in log.records.items():
        if "skipped" in record:
            print(f"Skipped {name}: {record['skipped']}")
    print(f"Wrong answers: {len(faults)}", *faults, sep="\n")
    print(f"Wrote {log.publish(faults)}", file=sys.stderr)


sys.exit(main())
