"""Seeded random plants, solved and checked against an oracle. See docs/method/statuses.md.

    make soak                               # 20,000 plants
    make soak COUNT=500 SEED=40000 WORKERS=4
    python -m soak --seed 40123 --count 1   # one plant again

A seed gives a plant with up to 13 measurements and 6 inputs (`plants`), some rules
(`random_rules`), and a way to solve it (`cases`, `engines`). `checks` holds each result against the
designs of the `oracle`, which has its own statement of the loss and the rules (`textbook`). One
seed in ten also gives a small `robust` problem, which has cases and an oracle of its own.

Each faulty plant is saved in soak-faults/ as a problem file, with its command and its faults in a
text file, and the exit code is 1. The summary counts each kind of plant and each status, and how
often the oracle reached a proven optimum by itself. The tests run the first 100 seeds, and those
that once showed a fault.

Each solve is limited by counted work, so a seed gives the same results however busy the machine
is. The saved `structured-h solve` command has a time limit instead, and can stop at another point.
"""
