"""The suite catches wrong answers and resumes. Its timings are not tested."""

import pytest

import structured_h as sh
from benchmarks.checks import find_faults
from benchmarks.measures import time_sweep
from benchmarks.records import Log
from benchmarks.tables import make_tables


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"sound": False}, "breaks a rule"),
        ({"loss": 0.6}, "another design"),
        ({"lower_bound": 0.6}, "bound is above"),
        ({"loss": 0.5, "lower_bound": 0.5}, "the optimum is"),
        ({"status": "infeasible", "loss": None}, "called infeasible"),
    ],
)
def test_a_wrong_answer_is_a_failure(change, fault):
    right = time_sweep(sh.example("column"), 2)
    other = right | {"answers": [right["answers"][0] | change]}
    found = " ".join(find_faults({"column | exact": right, "column | miqp": other}))
    assert fault in found if fault else found == ""


def test_a_stopped_run_keeps_its_whole_records(tmp_path):
    log = Log(tmp_path, fresh=False)
    log.add("column | exact", lambda: {"seconds": 0.01})
    log.path.write_text(log.path.read_text() + '\n["cut off", {"sec')
    resumed = Log(tmp_path, fresh=False)
    resumed.add("column | miqp", lambda: {"seconds": 30.0})
    assert "| 30 s | 10 ms | 3,000× |" in make_tables(Log(tmp_path, fresh=False).records)["peers"]
    assert Log(tmp_path, fresh=True).records == {}
