"""A value that a file does not hold is never taken for 0, or left out in silence."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import structured_h as sh
from structured_h.files.formulas import Calculation, find_xlsx_formulas
from structured_h.files.tables import Source, read_table
from tests.files import savers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FAULTS = Path(__file__).parent / "faults"
# LibreOffice calculated one workbook, and saved it in these three formats.
books = pytest.mark.parametrize("book", ["odd-cells.xlsx", "odd-cells.xls", "odd-cells.ods"])
ON_LOAD = b'fullCalcOnLoad="1"'
FORMULA = b'<c r="B3"><f>B2*20</f><v>0</v></c>'


def edit_workbook(folder, replacements):
    """A copy of XlsxWriter's workbook, with some of its XML replaced."""
    with (
        zipfile.ZipFile(FAULTS / "uncalculated.xlsx") as old,
        zipfile.ZipFile(folder / "p.xlsx", "w") as new,
    ):
        for member in old.namelist():
            content = old.read(member)
            for before, after in replacements.items():
                content = content.replace(before, after)
            new.writestr(member, content)
    return folder / "p.xlsx"


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("uncalculated.xlsx#Gy", "Gy!B3: the formula has no calculated value"),
        ("uncalculated.xls#ok", "ok!A2: the formula has no calculated value"),
        ("uncalculated.ods#ok", "ok!A2: the formula has no calculated value"),
        ("uncalculated.ods#zero", "zero!A2: the formula has no calculated value"),
        ("error-cells.ods#Gy", "Gy!A2: '#DIV/0!' is not"),
        ("error-cells.ods#F", "F!B1: '#N/A' is not"),
        ("packed.mat#G", "G is a packed system matrix"),
    ],
)
def test_files_without_the_value(reference, message):
    with pytest.raises(sh.InputError, match=message):
        read_table(FAULTS / reference)


@pytest.mark.parametrize("setting", [b'calcMode="manual" calcOnSave="0"', b'calcCompleted="0"'])
def test_a_workbook_that_was_saved_without_a_calculation(tmp_path, setting):
    path = edit_workbook(tmp_path, {ON_LOAD: setting, b"</f><v>0": b"</f><v>7"})
    with pytest.raises(sh.InputError, match=r"Gy!B3: .*out of date"):
        sh.load(path)


@pytest.mark.parametrize("setting", [ON_LOAD, b'calcMode="manual"'])
def test_a_stored_value_that_may_be_stale_draws_a_warning(tmp_path, setting):
    path = edit_workbook(tmp_path, {ON_LOAD: setting, b"</f><v>0": b"</f><v>20"})
    with pytest.warns(UserWarning, match=r"Gy!B3: .*out of date"):
        assert read_table(f"{path}#Gy").values.ravel().tolist() == [1, 20, 3]


def test_a_calculated_workbook(tmp_path):
    result = sh.solve(sh.load(edit_workbook(tmp_path, {ON_LOAD: b"", b"f><v>0": b"f><v>20"})), 1)
    assert result.loss == pytest.approx(0.1606, abs=1e-4)
    with pytest.warns(UserWarning, match="every formula has the value 0"):
        sh.load(edit_workbook(tmp_path, {ON_LOAD: b""}))


def test_the_further_cells_of_an_array_formula(tmp_path):
    array = b'<c r="B3"><f t="array" ref="B3:B4">B2*20</f><v>0</v></c>'
    path = edit_workbook(tmp_path, {FORMULA: array, b'"B4"><v>3': b'"B4"><v>0'})
    with pytest.raises(sh.InputError, match="Gy!B4: the formula has no"):
        read_table(f"{path}#Gy!B4")


@books
@pytest.mark.parametrize(
    "place",
    [
        *("div!A2", "errfirst!A1", "errcol!B1", "gap!B1", "merged!B1"),
        *("bool!B1", "boolfirst!A1", "boolcol!A1", "boollast!C1"),
        *("datefirst!A1", "datelast!A3", "datecol!A1", "time!B1"),
        *("na!B2", "text!A2", "textlast!A3"),
    ],
)
def test_a_cell_that_is_no_number_is_named(book, place):
    with pytest.raises(sh.InputError, match=f"#{place}: "):
        read_table(FAULTS / f"{book}#{place.partition('!')[0]}")


@books
def test_cells_that_do_hold_numbers(book):
    expected = {
        "ok": [[1, 2], [20, 0], [5, 6]],
        "hidden": [[1, 2], [3, 4], [5, 6]],
        "rep": [[1, 1, 1], [1, 1, 1], [1, 1, 1], [2, 2, 3]],
        "title": [[1, 2], [3, 4]],
    }
    for sheet, values in expected.items():
        assert read_table(FAULTS / f"{book}#{sheet}").values.tolist() == values


@pytest.mark.parametrize(("sheet", "label"), [("bare", "T1"), ("barelast", "Top temp")])
def test_an_outer_row_with_only_a_label_draws_a_warning(sheet, label):
    with pytest.warns(UserWarning, match=f"'{label}' has no numbers"):
        read_table(FAULTS / f"odd-cells.xlsx#{sheet}")


def test_a_row_of_totals_draws_a_warning(tmp_path):
    (tmp_path / "G.csv").write_text("T1,1,2\nT2,3,4\nTotal,4,6\n")
    with pytest.warns(UserWarning, match="G.csv:3, column 1: 'Total' is read as a row"):
        read_table(tmp_path / "G.csv")


@books
def test_a_log_gets_durations_and_errors(book):
    (grid,) = Source(FAULTS / book).read_content("log")
    rows = [cells for _, cells in grid.rows[1:]]
    assert rows == [["23:00:00", 1], ["25:00:01.500", "#DIV/0!"], ["49:00:00", 3]]


def test_a_masked_value_that_scipy_has_filled_in(tmp_path):
    path = savers.mat(tmp_path / "p.mat", {"G": np.ma.masked_greater([[1.0, 2.0]], 1)})
    with pytest.warns(UserWarning, match="row 1, column 2.*masked"):
        read_table(path)


def test_a_sparse_matrix_that_scipy_has_saved(tmp_path):
    scipy.sparse.save_npz(tmp_path / "G.npz", scipy.sparse.csr_matrix([[0, 2.5], [1, 0]]))
    assert read_table(tmp_path / "G.npz").values.tolist() == [[0, 2.5], [1, 0]]


def test_structs_in_cells_and_arrays(tmp_path):
    runs = np.array([[(1.0,), (2.0,)]], [("G", object)])
    variables = {"one": np.array([{"K": 5}]), "two": np.array([{"G": 3}, {"G": 4}]), "runs": runs}
    path = savers.mat(tmp_path / "p.mat", variables | {"plant": {"G": 6}})
    expected = {"one.K": 5, "one{1}.K": 5, "two{2}.G": 4, "runs(2).G": 2, "G": 6}
    for entry, value in expected.items():
        assert read_table(f"{path}#{entry}").values.item() == value
    with pytest.raises(sh.InputError, match=r"name a field, such as two\{1\}\.G"):
        read_table(f"{path}#two")


def test_a_struct_in_a_cell_in_version_73(tmp_path):
    matio = pytest.importorskip("matio")
    cells = np.empty((1, 2), object)
    for i in range(2):
        cells[0, i] = np.array([[(np.array([[i + 3.0]]),)]], [("G", object)])
    matio.save_to_mat(tmp_path / "p.mat", {"two": cells}, version="v7.3")
    assert read_table(tmp_path / "p.mat#two{2}.G").values.item() == 4


@pytest.mark.parametrize("word", ["NA", "None", "NULL"])
def test_a_first_row_of_missing_values_is_not_taken_for_the_header(tmp_path, word):
    (tmp_path / "G.csv").write_text(f",L,V\nT1,{word},{word}\nT2,1,2\nT3,3,4\n")
    with pytest.raises(sh.InputError, match=f"G.csv:2, column 2: '{word}' is not a finite number"):
        read_table(tmp_path / "G.csv")


@pytest.mark.parametrize(
    "text",
    [
        "Date,L,V\n2024-01-01,1,2\n2024-01-02,3,4\n",
        ",08:00,09:00\nT1,1,2\nT2,3,4\n",
        "NA,NB\n1,2\n3,4\n",
    ],
)
def test_labels_that_look_like_values(tmp_path, text):
    (tmp_path / "G.csv").write_text(text)
    assert read_table(tmp_path / "G.csv").values.tolist() == [[1, 2], [3, 4]]


def test_formulas_are_sought_down_to_the_last_row_of_a_range_and_no_further(tmp_path):
    rows = "".join(f'<row r="{line}"><c><f>1</f></c></row>' for line in (1, 2, 3))
    sheet = f'<sheetData xmlns="sheet">{rows}</sheetData>'.encode()
    assert list(find_xlsx_formulas(sheet, 2, Calculation.DONE, tmp_path)) == [(1, 1), (2, 1)]
