"""Other workbooks, notes and units beside a matrix, awkward paths, and pandas's JSON."""

import json
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.workbook.defined_name import DefinedName

import structured_h as sh
from structured_h.files.tables import read_table
from tests.files.savers import LABELS, MATRICES, assert_is_the_plant, cells, problem_file, workbook

FAULTS = Path(__file__).parent / "faults"  # LibreOffice saved plant.xls and plant.ods


@pytest.mark.parametrize("name", ["plant.xls", "plant.ods"])
def test_old_and_open_workbooks_with_their_named_ranges(tmp_path, name):
    assert_is_the_plant(sh.load(FAULTS / name))
    keys = {"Gy": "Gains", "Juu": "'Cost data'!Juu", "Gyd": "Gyd!B2:D6"}
    assert_is_the_plant(
        sh.load(problem_file(tmp_path, **{k: f"{FAULTS / name}#{v}" for k, v in keys.items()}))
    )
    (tmp_path / name).write_bytes((FAULTS / name).read_bytes()[:1500])
    with pytest.raises(sh.InputError, match="cannot read the file as a workbook"):
        sh.load(tmp_path / name)


def test_a_far_cell_in_an_open_workbook_is_refused(tmp_path):
    far = (
        b'<table:table-row table:number-rows-repeated="90000"><table:table-cell '
        b'table:number-columns-repeated="900" office:value-type="float" office:value="1"/>'
        b"</table:table-row></table:table>"
    )
    with (
        zipfile.ZipFile(FAULTS / "plant.ods") as old,
        zipfile.ZipFile(tmp_path / "p.ods", "w") as new,
    ):
        for member in old.namelist():
            new.writestr(member, old.read(member).replace(b"</table:table>", far, 1))
    with pytest.raises(sh.InputError, match="too large"):
        sh.load(tmp_path / "p.ods")


def test_names_that_belong_to_one_sheet(tmp_path):
    path = workbook(tmp_path / "b.xlsx", {"summer": [[1, 2]], "winter": [[3, 4]], "G": [[5]]})
    book = openpyxl.load_workbook(path)
    for title, name in [("summer", "J"), ("winter", "J"), ("winter", "W"), ("winter", "g")]:
        book[title].defined_names[name] = DefinedName(name, attr_text=f"{title}!$B$1")
    book.save(path)
    found = [read_table(f"{path}#{entry}").values.item() for entry in ("summer!J", "W", "g")]
    assert found == [2, 4, 5]
    with pytest.raises(sh.InputError, match="summer!J or winter!J"):
        read_table(f"{path}#J")


@pytest.mark.parametrize("separator", [",", ";", "xlsx"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: [
            [*r, n] for r, n in zip(rows, ["Notes", "new", "", "2019", "", ""], strict=True)
        ],
        lambda rows: [[*r, "", "from test 3" if i else ""] for i, r in enumerate(rows)],
        lambda rows: [
            [*r[1:], "check this one" if i == 2 else ""] for i, r in enumerate(rows) if i
        ],
        lambda rows: [[r[0], "K" if i else "Unit", *r[1:]] for i, r in enumerate(rows)],
        lambda rows: [rows[0], ["", "-", "-"], *rows[1:]],
        lambda rows: [rows[0], ["", "kmol/min", "%"], *rows[1:]],
    ],
    ids=["headed", "apart", "bare", "unit column", "dashes", "unit row"],
)
def test_notes_and_units_beside_a_matrix(tmp_path, edit, separator):
    rows, path = edit(cells("Gy")), tmp_path / ("Gy.xlsx" if separator == "xlsx" else "Gy.csv")
    if separator == "xlsx":
        workbook(path, {"Gy": rows})
    else:
        path.write_text("\n".join(separator.join(map(str, row)) for row in rows), encoding="utf-8")
    table = read_table(path)
    assert table.values.tolist() == MATRICES["Gy"]
    assert table.columns in (("L", "V"), ())


@pytest.mark.parametrize("name", ["units.yaml", "nested.json"])
def test_files_that_were_refused(name):
    problem = sh.load(FAULTS / name)
    assert (problem.measurements, problem.inputs) == (("T1", "T2", "T3"), ("L", "V"))
    assert problem.Gy.tolist() == [[1, 2], [3, 4], [5, 7]]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records"])
def test_json_as_pandas_writes_it(tmp_path, orient):
    frames = {key: pd.DataFrame(MATRICES[key], *LABELS[key]) for key in ("Gy", "Gyd", "Juu", "Jud")}
    keys = {key: json.loads(frame.to_json(orient=orient)) for key, frame in frames.items()}
    (tmp_path / "p.json").write_text(
        json.dumps(keys | {k: [x for (x,) in MATRICES[k]] for k in ("Wd", "Wn")})
    )
    assert_is_the_plant(sh.load(tmp_path / "p.json"), named=orient != "records")


@pytest.mark.parametrize("folder", ["runs [2024]", "[old] 2"])
def test_a_folder_with_brackets(tmp_path, folder):
    (tmp_path / folder).mkdir()
    workbook(tmp_path / folder / "b.xlsx", {"Gy": cells("Gy")})
    assert_is_the_plant(sh.load(problem_file(tmp_path, Gy=f"{folder}/b.xlsx#Gy")))


@pytest.mark.parametrize("path", [r"C:\data\Gy.csv", r"C:\Users\me\Gy.csv", r"runs\new\b.xlsx#Gy"])
def test_a_windows_path_in_double_quotes(tmp_path, path):
    (tmp_path / "p.yaml").write_text(f'Wd: 1\nGy: "{path}"\n')
    with pytest.raises(sh.InputError, match=r"p.yaml:2: .*double quotes.*single quotes"):
        sh.load(tmp_path / "p.yaml")
