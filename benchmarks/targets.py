"""The cases with many loops against their targets and their peers, in two tables.

Each row of the first has a *target*, which a release should meet, and may have a harder *aim*.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from .cases import PAPER_METHODS
from .checks import MAX_OPTIMAL_GAP, relative_gap
from .many_loops import (
    BEST_LOSSES,
    BLOCKS,
    COLUMNS,
    DESIGNS,
    GLOBAL_METHOD,
    HARD,
    NEARLY_SQUARE,
    PEER_SIZES,
    SQUARE,
    THREE_COLUMNS,
    TWO_COLUMNS,
    Size,
    name_case,
)
from .markdown import format_duration, format_speedup
from .records import Record, Records

# Each size has its answers, in the order of their rising time limits.
Runs = dict[Size, list[Record]]

TARGETS_HEADER = "Work | Measured | At least | Aim"
PAPER_TITLES = " | ".join(f"`{method}`" for method in PAPER_METHODS)
PEERS_HEADER = f"Plant | n | The search | {PAPER_TITLES} | SCIP, global"
# A cell lists up to this many gaps one by one.
MAX_LISTED_GAPS = 8
# A run may end this many seconds after its limit, because it still has to check its answer.
MAX_OVERRUN_SECONDS = 0.05

# These are the first release's gaps after 10 s, by n. It proved the other sizes of these plants.
FIRST_RELEASE_GAPS = {
    "dividing-wall": {5: 0.83, 6: 0.85, 8: 0.69, 12: 0.38, 16: 0.31},
    "tennessee-eastman": {9: 0.51, 12: 0.34, 15: 0.24},
}


class SweepTarget(NamedTuple):
    """The target is the first release's time on the benchmarks' machine, and the aim a speed-up."""

    peer: str
    max_seconds: float
    aimed_speedup: int


SWEEP_TARGETS = {
    "column": SweepTarget("miqp", 7.132e-3, 10_000),
    "column, disjoint": SweepTarget("match", 0.1645, 500),
}


def make_target_rows(records: Records) -> Iterator[list[str]]:
    """The rows under TARGETS_HEADER.

    A row needs a run of each of its sizes. A size whose longer run is missing counts as open.
    """
    # Each row has its title, its sizes, and a function that gives its three other cells: what was
    # measured, the target, and the aim. `target` and `aim` are seconds.
    rows = (
        ("The best known design, to 0.01%", DESIGNS, _judge_designs),
        ("n = nu, five plants", SQUARE, partial(_judge_proofs, target=1)),
        ("n ≤ nu + 2, five plants", NEARLY_SQUARE, partial(_judge_proofs, target=30, aim=5)),
        ("Two columns, n = 4..16", TWO_COLUMNS, partial(_judge_proofs, target=10, aim=1)),
        ("Three columns, n = 9, 12, 18", THREE_COLUMNS, _judge_small_gaps),
        ("Tennessee Eastman and the dividing wall", HARD, _judge_halved_gaps),
        ("3 blocks of 10, n = 9", BLOCKS, partial(_judge_proofs, target=15, aim=1, max_misses=1)),
        ("Column, 3 terms; 161 stages, disjoint", COLUMNS, partial(_judge_proofs, target=5, aim=1)),
    )
    for title, sizes, judge in rows:
        runs = {size: _collect_answers(records, size) for size in sizes}
        if all(runs.values()):
            yield [title, *judge(runs)]
    yield from _make_sweep_rows(records)


def _make_sweep_rows(records: Records) -> Iterator[list[str]]:
    """The rows for the two sweeps of the column."""
    for problem, target in SWEEP_TARGETS.items():
        if f"{problem} | exact" not in records or f"{problem} | {target.peer}" not in records:
            continue
        ours = records[f"{problem} | exact"]["seconds"]
        theirs = records[f"{problem} | {target.peer}"]["seconds"]
        yield [
            f"Sweep of the {problem}",
            f"{format_duration(ours)}; {format_speedup(theirs / ours)} SCIP",
            f"{format_duration(target.max_seconds)}: {_format_met(ours <= target.max_seconds)}",
            f"{target.aimed_speedup:,}×: {_format_met(theirs >= target.aimed_speedup * ours)}",
        ]


def make_peer_rows(records: Records) -> Iterator[list[str]]:
    """The rows under PEERS_HEADER, for the sizes that the search and all the peers have run."""
    for size in PEER_SIZES:
        ours = _collect_answers(records, size)
        paper_answers = [_find_peer_answer(records, size, method) for method in PAPER_METHODS]
        global_answer = _find_peer_answer(records, size, GLOBAL_METHOD)
        if ours and all(paper_answers) and global_answer:
            name, n = size
            yield [
                name,
                str(n),
                # The last answer is that with the longest time limit.
                _format_loss_and_bound(ours[-1]),
                *map(_format_loss, paper_answers),
                _format_loss_and_bound(global_answer),
            ]


def _find_peer_answer(records: Records, size: Size, method: str) -> Record | None:
    """A peer's answer, with the wall time as its `seconds`, or None if the peer has not run."""
    record = records.get(name_case(size, f"peer {method}"))
    if not record:
        return None
    return record["answers"][0] | {"seconds": record["seconds"]}


def _collect_answers(records: Records, size: Size) -> list[Record]:
    """The search's answers for one size, by rising time limit."""
    answers = []
    for group in ("quick", "proof", "long"):
        record = records.get(name_case(size, group), {})
        answers += record.get("answers", [])
    return answers


def _judge_designs(runs: Runs) -> list[str]:
    """The cells Measured, At least and Aim, on how soon the best known designs are found."""
    after_a_second = [_measure_excess(runs, size, 1) for size in runs]
    after_a_tenth = [_measure_excess(runs, size, 0.1) for size in runs]
    largest = max(after_a_second)
    worst = f"at most {largest:.3%} above it" if largest < math.inf else "some have none"
    better_count = sum(excess < -MAX_OPTIMAL_GAP for excess in after_a_second)
    return [
        f"{worst} after 1 s; {better_count} better",
        _format_tally("within 1 s", [excess <= MAX_OPTIMAL_GAP for excess in after_a_second]),
        _format_tally("0.1 s", [excess <= MAX_OPTIMAL_GAP for excess in after_a_tenth]),
    ]


def _measure_excess(runs: Runs, size: Size, seconds: float) -> float:
    """The share by which the least loss within this time is above the best known loss.

    The result is infinite if no design was found in time.
    """
    least = math.inf
    for answer in runs[size]:
        if answer["seconds"] <= seconds + MAX_OVERRUN_SECONDS and answer["loss"]:
            least = min(least, answer["loss"] / BEST_LOSSES[size] - 1)
    return least


def _judge_proofs(
    runs: Runs, target: float, aim: float | None = None, max_misses: int = 0
) -> list[str]:
    """The cells Measured, At least and Aim, where `target` and `aim` are seconds for a proof.

    The target is met even if up to `max_misses` sizes miss it.
    """
    wording = f"proven in {target} s"
    if max_misses:
        wording = f"{len(runs) - max_misses} {wording}"
    target_cell = _format_tally(wording, _check_proofs(runs, target), max_misses)
    aim_cell = _format_tally(f"all in {aim} s", _check_proofs(runs, aim)) if aim else ""
    return [_summarize_runs(runs), target_cell, aim_cell]


def _judge_small_gaps(runs: Runs) -> list[str]:
    """The cells Measured, At least and Aim, for a target of a 2% gap and an aim of a proof."""
    are_small = [relative_gap(answers[-1]) <= 0.02 for answers in runs.values()]
    return [
        _summarize_runs(runs),
        _format_tally("gap of 2% in 30 s", are_small),
        _format_tally("proven in 10 s", _check_proofs(runs, 10)),
    ]


def _judge_halved_gaps(runs: Runs) -> list[str]:
    """The cells Measured, At least and Aim, for a target of half the first release's gaps."""
    are_proven = []
    are_halved = []
    for (name, n), answers in runs.items():
        is_proven = answers[-1]["status"] == "optimal"
        # A size that is not listed had the gap 0, so only a proof meets its target.
        old_gap = FIRST_RELEASE_GAPS[name].get(n, 0)
        are_proven.append(is_proven)
        are_halved.append(is_proven or relative_gap(answers[-1]) <= old_gap / 2)
    return [
        _summarize_runs(runs),
        _format_tally("the first release's gaps halved in 60 s", are_halved),
        _format_tally("proven", are_proven),
    ]


def _check_proofs(runs: Runs, seconds: float) -> list[bool]:
    """For each size, whether a run proved it within this time."""
    return [
        any(answer["status"] == "optimal" and answer["seconds"] <= seconds for answer in answers)
        for answers in runs.values()
    ]


def _summarize_runs(runs: Runs) -> str:
    """How many sizes were proven in the end and how fast, and the gaps of the others."""
    last_answers = [answers[-1] for answers in runs.values()]
    times = [answer["seconds"] for answer in last_answers if answer["status"] == "optimal"]
    gaps = [relative_gap(answer) for answer in last_answers if answer["status"] != "optimal"]
    text = f"{len(times)} of {len(last_answers)} proven"
    if times:
        text += f", the slowest in {format_duration(max(times))}"
    if len(gaps) > MAX_LISTED_GAPS:
        text += f"; gaps of up to {max(gaps):.2%}"
    elif gaps:
        text += "; gaps of " + ", ".join(f"{gap:.2%}" for gap in gaps)
    return text


def _format_met(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def _format_tally(target: str, passed: list[bool], max_misses: int = 0) -> str:
    """A text such as "proven in 5 s: met", with the number of sizes that passed unless all did.

    `passed` has an entry for each size. The target is met even if up to `max_misses` sizes fail.
    """
    text = f"{target}: {_format_met(passed.count(False) <= max_misses)}"
    if not all(passed):
        text += f" ({sum(passed)} of {len(passed)})"
    return text


def _format_loss(answer: Record) -> str:
    loss = "no design" if answer["loss"] is None else f"{answer['loss']:.4g}"
    return f"{loss} in {format_duration(answer['seconds'])}"


def _format_loss_and_bound(answer: Record) -> str:
    if answer["status"] == "optimal":
        return f"{_format_loss(answer)}, proven"
    return f"{_format_loss(answer)}, bound {answer['lower_bound'] or 0:.4g}"
