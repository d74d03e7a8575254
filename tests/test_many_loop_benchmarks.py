"""The benchmarks of many loops judge their records rightly, and their peer solves our problem."""

import pytest

from benchmarks import many_loops
from benchmarks.checks import find_faults
from benchmarks.global_peer import solve_with_scip
from benchmarks.many_loops import BEST_LOSSES, TIME_LIMITS, make_best_known_records, name_case
from benchmarks.tables import make_tables
from tests.clock import HANG_SECONDS
from tests.plants import allowed_subsets, blocks, descended_loss, random_plant

OPEN = ("dividing-wall", 8)


def record(size, seconds=0.01, gap=0.0, excess=0.0):
    loss = BEST_LOSSES.get(size, 1.0) * (1 + excess)
    answer = {"n": size[1], "rank": 1, "loss": loss, "lower_bound": loss * (1 - gap)}
    answer |= {"status": "time_limit" if gap else "optimal", "seconds": seconds}
    return {"seconds": seconds, "answers": [answer]}


def all_proven():
    return {name_case(size, "quick"): record(size) for size in TIME_LIMITS}


def test_scip_solves_the_exact_problem():
    problem = random_plant(0, 4, 2, 2, structure=blocks(2, 2))
    least = min(descended_loss(problem, chosen, 3) for chosen in allowed_subsets(problem, 3))
    (answer,) = solve_with_scip(problem, 3, 2 * least, HANG_SECONDS)["answers"]
    assert answer["status"] == "optimal"
    assert [answer["loss"], answer["lower_bound"]] == pytest.approx([least, least], rel=2e-4)


def test_only_what_is_open_is_run_again():
    records = all_proven() | {name_case(OPEN, "quick"): record(OPEN, 1, gap=0.5)}
    names = [name for name, _ in many_loops.list_cases(records) if name not in records]
    assert [name for name in names if "peer" not in name] == [name_case(OPEN, "long")]


@pytest.mark.parametrize(
    ("size", "change", "missed"),
    [
        (OPEN, {}, []),
        (OPEN, {"gap": 0.34}, ["proven"]),
        (OPEN, {"gap": 0.35}, ["the first release's gaps halved in 60 s", "proven"]),
        (("gas-lift", 18), {"excess": 2e-4}, ["within 1 s", "0.1 s"]),
        (("two-columns", 16), {"seconds": 0.5}, ["0.1 s"]),
        (("two-columns", 15), {"seconds": 11}, ["proven in 10 s", "all in 1 s"]),
        (("three-columns", 9), {"gap": 0.03}, ["gap of 2% in 30 s", "proven in 10 s"]),
        (many_loops.BLOCKS[0], {"gap": 0.1}, ["all in 1 s"]),
    ],
)
def test_each_target_is_met_or_missed(size, change, missed):
    text = make_tables(all_proven() | {name_case(size, "quick"): record(size, **change)})["targets"]
    cells = text.split(" | ")
    assert [cell.partition(":")[0] for cell in cells if "missed" in cell] == missed
    assert text.count(": met") == 15 - len(missed)


@pytest.mark.parametrize("size", [OPEN, ("gas-lift, free pattern", None)])
def test_a_proof_above_a_best_known_design_is_a_wrong_answer(size):
    name = name_case(size, "quick")
    assert find_faults({name: record(size)} | make_best_known_records()) == []
    assert "called optimal" in " ".join(
        find_faults({name: record(size, excess=1e-3)} | make_best_known_records())
    )
