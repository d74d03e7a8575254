"""The suite catches wrong answers and resumes. Its timings are not tested."""

import pytest

import structured_h as sh
from benchmarks.checks import find_faults
from benchmarks.measures import time_sweep
from benchmarks.page import merge_run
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


def test_each_choice_of_Q_has_its_own_row():
    def record(loss, status="feasible"):
        return {"seconds": 1.0, "answers": [{"n": 8, "rank": 1, "status": status, "loss": loss}]}

    plant = "2 blocks of 15, n = 8 #0"
    records = {
        f"{plant} | exact": record(2.0, "optimal"),
        f"{plant} | match": record(8.0),
        f"{plant} | match, best Q": record(3.0),
    }
    table = make_tables(records)["upper bounds"]
    assert "| `root` | 1 | 4 (4 to 4) |" in table
    assert "| `best` | 1 | 1.5 (1.5 to 1.5) |" in table


def test_a_later_run_replaces_only_its_own_records():
    def results(sources, records, cpu="EPYC", wrong=()):
        return {"setting": {"cpu": cpu, "sources": sources}, "wrong": wrong, "records": records}

    published = results("old", {"a": {"seconds": 1}, "b": {"seconds": 2}})
    merged = merge_run(published, results("new", {"b": {"seconds": 3}}))
    assert merged["records"] == {"a": {"seconds": 1}, "b": {"seconds": 3, "sources": "new"}}
    with pytest.raises(ValueError, match="wrong answers"):
        merge_run(published, results("new", {}, wrong=["b: the design is wrong"]))
    with pytest.raises(ValueError, match="another processor"):
        merge_run(published, results("new", {}, cpu="Xeon"))
