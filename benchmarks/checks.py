"""A wrong answer is a failure, however fast it came."""

from collections import defaultdict
from collections.abc import Iterator

from .records import Record

GAP = 1e-4  # what `optimal` promises
ROUNDING = 1e-6

# Computed by separate programs, to six decimals.
KNOWN = {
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


def faults(records: dict[str, Record]) -> list[str]:
    """Each answer that fails its own recomputation, a known value, or another method's design."""
    rivals = defaultdict(list)
    for name, record in records.items():
        for answer in record.get("answers", ()):
            rivals[name.partition(" | ")[0], answer["n"], answer["rank"]].append((name, answer))
    wrong = [
        f"{name}: the design is wrong" for name, r in records.items() if not r.get("right", True)
    ]
    for (problem, n, _), answers in rivals.items():
        best = min((a["loss"] for _, a in answers if a["loss"] is not None), default=None)
        known = KNOWN.get(problem, {}).get(n)
        wrong += [f"{name}, n = {n}: {f}" for name, a in answers for f in _faults(a, best, known)]
    return wrong


def _faults(answer: Record, best: float | None, known: float | None) -> Iterator[str]:
    if not answer.get("sound", True):
        yield "its H breaks a rule, or does not have the reported loss"
    if best is None:
        return
    if answer["status"] == "infeasible":
        yield "called infeasible, but another method has a design"
    if (answer.get("lower_bound") or 0) > best * (1 + ROUNDING):
        yield f"its bound is above a design's loss, {best}"
    if answer["status"] == "optimal" and answer["loss"] * (1 - GAP) > best:
        yield f"called optimal, but another design has the loss {best}"
    if (
        answer["status"] == "optimal"
        and known
        and abs(answer["loss"] - known) > ROUNDING + GAP * known
    ):
        yield f"called optimal, but the optimum is {known}"
