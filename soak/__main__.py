"""`python -m soak`: run many seeds, save each plant that shows a fault, and sum up."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from .running import outcomes, save

EVERY = 1000  # plants between two lines of progress


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m soak", description="Check statuses and bounds.")
    parser.add_argument("--count", type=_at_least(1), default=20_000, help="how many plants")
    parser.add_argument("--seed", type=_at_least(0), default=0, help="the first plant's seed")
    parser.add_argument("--workers", type=_at_least(1), default=os.cpu_count(), help="processes")
    parser.add_argument("--out", type=Path, default=Path("soak-faults"), help="folder for faults")
    options = parser.parse_args(arguments)
    tally, done, faulty, seconds = Counter[str](), 0, 0, 0.0
    try:
        for outcome in outcomes(range(options.seed, options.seed + options.count), options.workers):
            done, faulty = done + 1, faulty + bool(outcome.faults)
            seconds += outcome.seconds
            tally.update(outcome.tally)
            if outcome.faults:
                print(f"seed {outcome.seed}: {outcome.faults[0]}", flush=True)
                save(outcome, options.out)
            if done % EVERY == 0:
                print(f"{done} plants, {faulty} with a fault", flush=True)
    except KeyboardInterrupt:
        print("Interrupted.")
    print(*(f"{count:7} {kind}" for kind, count in sorted(tally.items())), sep="\n")
    print(f"{done} plants from seed {options.seed}, {seconds:.0f} s of CPU, {faulty} with a fault")
    if faulty:
        print(f"They are in {options.out}. Replay one with --seed SEED --count 1.")
    return int(faulty > 0 or done < options.count)


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


if __name__ == "__main__":
    sys.exit(main())
