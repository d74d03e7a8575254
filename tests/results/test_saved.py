import csv
import json

import numpy as np
import openpyxl
import pytest

import structured_h as sh
from structured_h.files.text import replace_when_complete
from tests.plants import random_plant

NAMES = ["=1+1", "-T2", "@T3", "Té\x1b4", "T,5"]


@pytest.fixture(scope="module")
def results():
    problem = random_plant(0, 5, 2, 2, measurements=NAMES, select={"require": NAMES[:3]})
    return sh.sweep(problem, "2..5", top=2, objective="worst")


def test_results_come_back_as_they_were(results, tmp_path):
    loaded = sh.load_results(sh.save_results(results, tmp_path / "r.json"))
    assert loaded[0].status == "infeasible"
    assert loaded[0].problem.to_dict() == results[0].problem.to_dict()
    assert loaded.to_dict() == results.to_dict()


def test_the_output_of_solve_needs_its_problem(results, tmp_path):
    (path := tmp_path / "r.json").write_text(json.dumps(results.to_dict()), encoding="utf-16")
    with pytest.raises(sh.InputError, match="does not hold its problem"):
        sh.load_results(path)
    problem = results[0].problem.replace(objective="average")
    assert sh.load_results(path, problem).to_dict() == results.to_dict()


def test_an_edited_H_loses_its_proof(results, tmp_path):
    path = sh.save_results(results[-1], tmp_path / "r.json")
    document = json.loads(path.read_text())
    document["results"][0]["H"][0][1] += 0.3
    path.write_text(json.dumps(document))
    (loaded,) = sh.load_results(path)
    assert (loaded.status, loaded.lower_bound) == ("feasible", None)
    assert loaded.loss > results[-1].loss


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Gy: 1", "not valid JSON"),
        ("[1]", "not a saved result"),
        ('{"Gy": 1}', "not a saved result"),
        ('{"format": 2}', "format is 2"),
        ('{"format": 1, "problem": {"x": 1}}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(sh.InputError, match=f"r.json.*{message}"):
        sh.load_results(tmp_path / "r.json")


def test_csv_holds_the_ranking_and_H_and_no_formula(results, tmp_path):
    with sh.save_results(results, tmp_path / "r.csv").open(encoding="utf-8-sig") as stream:
        header, *rows = csv.reader(stream)
    assert header[-5:] == ["'=1+1", "'-T2", "'@T3", "Té\\x1b4", "T,5"]
    assert not any(cell.startswith("=") for row in rows for cell in row)
    assert rows[0][:3] == ["2", "1", "infeasible"]
    assert float(rows[-1][header.index("loss")]) == results[-1].loss
    np.testing.assert_array_equal(np.array([row[-5:] for row in rows[-2:]], float), results[-1].H)


def test_xlsx_holds_the_ranking_and_H_and_no_formula(results, tmp_path):
    book = openpyxl.load_workbook(sh.save_results(results, tmp_path / "r.xlsx"))
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    header, *ranking = book["Ranking"].values
    assert [row[header.index("loss")] for row in ranking] == pytest.approx(
        [r.loss for r in results]
    )
    last = list(book["H"].values)[-5:]
    assert last[0][2] == "=1+1"
    np.testing.assert_allclose([row[3:] for row in last], results[-1].H.T)


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (path := tmp_path / "r.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), replace_when_complete(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("r.json", "old")]


@pytest.mark.parametrize(
    ("name", "message"), [("r.txt", "must end in"), ("no/r.csv", "cannot write")]
)
def test_a_bad_destination(results, tmp_path, name, message):
    with pytest.raises(sh.InputError, match=message):
        sh.save_results(results, tmp_path / name)
