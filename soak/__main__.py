"""`python -m soak`: run many seeds, save each plant that shows a fault, and sum up."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from .running import check_seeds, save

PLANTS_PER_PROGRESS_LINE = 1000


def main(arguments: list[str] | None = None) -> int:
    """Run the soak. The exit code is 1 if a plant shows a fault, or if the run is interrupted."""
    options = _parse_arguments(arguments)
    seeds = range(options.seed, options.seed + options.count)
    tally = Counter[str]()
    done = 0
    faulty = 0
    seconds = 0.0
    try:
        for outcome in check_seeds(seeds, options.workers):
            done += 1
            seconds += outcome.seconds
            tally.update(outcome.tally)
            if outcome.faults:
                faulty += 1
                print(f"seed {outcome.seed}: {outcome.faults[0]}", flush=True)
                save(outcome, options.out)
            if done % PLANTS_PER_PROGRESS_LINE == 0:
                print(f"{done} plants, {faulty} with a fault", flush=True)
    except KeyboardInterrupt:
        print("Interrupted.")

    print("\n".join(f"{count:7} {kind}" for kind, count in sorted(tally.items())))
    print(f"{done} plants from seed {options.seed}, {seconds:.0f} s of CPU, {faulty} with a fault")
    if faulty:
        print(f"They are in {options.out}. Replay one with --seed SEED --count 1.")
    return 1 if faulty or done < options.count else 0


def _parse_arguments(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m soak", description="Check statuses and bounds.")
    parser.add_argument("--count", type=_at_least(1), default=20_000, help="how many plants")
    parser.add_argument("--seed", type=_at_least(0), default=0, help="the first plant's seed")
    parser.add_argument("--workers", type=_at_least(1), default=os.cpu_count(), help="processes")
    parser.add_argument("--out", type=Path, default=Path("soak-faults"), help="folder for faults")
    return parser.parse_args(arguments)


def _at_least(least: int) -> Callable[[str], int]:
    """A type for argparse, which takes only whole numbers from `least` up."""

    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


if __name__ == "__main__":
    sys.exit(main())
