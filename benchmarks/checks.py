"""Check the answers in the records. A wrong answer is a failure, however fast it came."""

from collections import defaultdict
from collections.abc import Iterator

from .records import Record, Records

# The status `optimal` promises a relative gap of at most this.
MAX_OPTIMAL_GAP = 1e-4
# Rounding may put a bound above a loss by this share.
BOUND_TOLERANCE = 1e-6
# Separate programs computed the optima below, by n. They are given to this absolute accuracy.
KNOWN_OPTIMUM_TOLERANCE = 1e-6
KNOWN_OPTIMA = {
    "column": {2: 0.543703, 3: 0.439491, 5: 0.283236, 10: 0.162319, 20: 0.100212, 41: 0.080379},
    "column, disjoint": {
        2: 0.543703,
        3: 0.439670,
        4: 0.341846,
        5: 0.304998,
        7: 0.249543,
        10: 0.183582,
        20: 0.120432,
        41: 0.102826,
    },
    "column, [all, top]": {2: 0.543703, 3: 0.439491, 4: 0.341609, 41: 0.087158},
    "column, [all, bottom]": {2: 0.543703, 3: 0.439670, 4: 0.341645, 41: 0.094642},
}


def relative_gap(answer: Record) -> float:
    """The share of an answer's loss that its bound leaves open. It is 1 without a design."""
    if not answer["loss"]:
        return 1.0
    return 1 - (answer.get("lower_bound") or 0) / answer["loss"]


def find_faults(records: Records) -> list[str]:
    """A message for each wrong answer.

    An answer is wrong if it fails its own recomputation, differs from a known optimum, or is
    contradicted by another method's design.
    """
    faults = []
    for name, record in records.items():
        if not record.get("right", True):
            faults.append(f"{name}: the design is wrong")

    for (problem, n, _), rivals in _group_rivals(records).items():
        losses = [answer["loss"] for _, answer in rivals if answer["loss"] is not None]
        best_loss = min(losses, default=None)
        known_optimum = KNOWN_OPTIMA.get(problem, {}).get(n)
        for name, answer in rivals:
            for fault in _check_answer(answer, best_loss, known_optimum):
                faults.append(f"{name}, n = {n}: {fault}")
    return faults


def _group_rivals(records: Records) -> dict[tuple[str, int, int], list[tuple[str, Record]]]:
    """For each problem, n and rank, all the methods' answers, each with the name of its case.

    The rank is a design's place among the best ones of its size, from 1.
    """
    rivals = defaultdict(list)
    for name, record in records.items():
        problem, _, _ = name.partition(" | ")
        for answer in record.get("answers", ()):
            rivals[problem, answer["n"], answer["rank"]].append((name, answer))
    return rivals


def _check_answer(
    answer: Record, best_loss: float | None, known_optimum: float | None
) -> Iterator[str]:
    """What is wrong with an answer. `best_loss` is the least that any method has found.

    `known_optimum` comes from a separate program. Either value is None if there is none.
    """
    if not answer.get("sound", True):
        yield "its H breaks a rule, or does not have the reported loss"
    # No method has a design, so there is nothing to compare with.
    if best_loss is None:
        return
    if answer["status"] == "infeasible":
        yield "called infeasible, but another method has a design"
    if (answer.get("lower_bound") or 0) > best_loss * (1 + BOUND_TOLERANCE):
        yield f"its bound is above a design's loss, {best_loss}"

    if answer["status"] != "optimal":
        return
    if answer["loss"] * (1 - MAX_OPTIMAL_GAP) > best_loss:
        yield f"called optimal, but another design has the loss {best_loss}"
    if known_optimum is not None:
        tolerance = KNOWN_OPTIMUM_TOLERANCE + MAX_OPTIMAL_GAP * known_optimum
        if abs(answer["loss"] - known_optimum) > tolerance:
            yield f"called optimal, but the optimum is {known_optimum}"
