"""Matrix files as people save them give the clean answer, or a message with the cause."""

import codecs
import pickle
import unicodedata
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.sparse

import structured_h as sh
from structured_h.files import text as text_module
from structured_h.files.tables import read_table
from tests.files import savers
from tests.files.savers import MATRICES, NAMES, assert_is_the_plant, cells, problem_file, workbook


def each_number(spell):
    return lambda rows: [[spell(c) if isinstance(c, float) else c for c in row] for row in rows]


def each_label(spell):
    return lambda rows: [[spell(c) if isinstance(c, str) else c for c in row] for row in rows]


EDITS = {
    "clean": lambda rows: rows,
    "title": lambda rows: [["Gains from the 2024 study"], [], *rows],
    "comment": lambda rows: [["# exported by Aspen, run 12"], *rows],
    "footnote": lambda rows: [*rows, [], ["Source: plant tests"]],
    "empty rows": lambda rows: [r for row in rows for r in (row, [], [""] * len(row))],
    "margins": lambda rows: [["", *row, "", ""] for row in rows],
    "upper case": each_label(str.upper),
    "decomposed accents": each_label(lambda label: unicodedata.normalize("NFD", label)),
    "padded": lambda rows: [[f" {cell} " for cell in row] for row in rows],
    "unicode minus": each_number(lambda x: str(x).replace("-", "−")),
    "fortran": each_number(lambda x: f"{x:.6E}".replace("E", "D")),
    "plus": each_number(lambda x: f"{x:+}"),
}
decimal_commas = each_number(lambda x: str(x).replace(".", ","))
ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
}
labelled_or_not = pytest.mark.parametrize("labelled", [True, False], ids=["labelled", "bare"])


def load_texts(
    folder, edit=EDITS["clean"], separator=",", labelled=True, encode=str.encode, **keys
):
    for key in MATRICES:
        lines = [separator.join(map(str, row)) + "\n" for row in edit(cells(key, labelled))]
        (folder / f"{key}.csv").write_bytes(encode("".join(lines)))
    return sh.load(problem_file(folder, **{key: f"{key}.csv" for key in MATRICES}, **keys))


@labelled_or_not
@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("edit", EDITS)
def test_text_as_people_lay_it_out(tmp_path, edit, separator, labelled):
    assert_is_the_plant(load_texts(tmp_path, EDITS[edit], separator, labelled))


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_in_any_encoding(tmp_path, encoding, separator):
    assert_is_the_plant(load_texts(tmp_path, separator=separator, encode=ENCODINGS[encoding]))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["plant.yaml", "plant.json"])
def test_problem_file_in_any_encoding(tmp_path, encoding, name):
    lines = [f"{key}: {value}" for key, value in (NAMES | MATRICES).items()]
    if name.endswith("json"):
        lines = [
            "{",
            ",\n".join(f'\t"{line}'.replace(":", '":').replace("'", '"') for line in lines),
            "}",
        ]
    (tmp_path / name).write_bytes(ENCODINGS[encoding]("\n".join(lines)))
    assert_is_the_plant(sh.load(tmp_path / name))


@labelled_or_not
@pytest.mark.parametrize("separator", [";", "\t"])
def test_decimal_commas(tmp_path, separator, labelled):
    assert_is_the_plant(load_texts(tmp_path, decimal_commas, separator, labelled))


@pytest.mark.parametrize("separator", [",", " "])
def test_the_header_that_savetxt_writes(tmp_path, separator):
    swapped, header = np.fliplr(MATRICES["Juu"])[::-1], f"V{separator}L"
    np.savetxt(tmp_path / "Juu.txt", swapped, delimiter=separator, header=header)
    with pytest.warns(UserWarning, match="another order"):
        assert_is_the_plant(sh.load(problem_file(tmp_path, Juu="Juu.txt")))


def test_another_code_page_draws_a_warning(tmp_path):
    (tmp_path / "m.csv").write_bytes("Давление,1.5\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert read_table(tmp_path / "m.csv").values.tolist() == [[1.5]]


@pytest.mark.parametrize("start", [0, 1])
def test_labels_that_only_count(tmp_path, start):
    def numbered(rows):
        return [["", *rows[0][1:]], *([i, *row[1:]] for i, row in enumerate(rows[1:], start))]

    assert_is_the_plant(load_texts(tmp_path, numbered))
    sheets = {key: numbered(cells(key)) for key in ("Gy", "Gyd", "Wn")}
    sheets = {key: cells(key) for key in MATRICES} | sheets | {"Wn": backwards(sheets["Wn"])}
    assert_is_the_plant(sh.load(workbook(tmp_path / "plant.xlsx", sheets)), named=False)


def test_names_come_from_labels(tmp_path):
    assert_is_the_plant(load_texts(tmp_path, **dict.fromkeys(NAMES)))


def backwards(rows):
    return [[row[0], *row[:0:-1]] for row in (rows[0], *rows[:0:-1])]


def transposed(rows):
    return [list(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("edit", [backwards, transposed])
def test_labels_are_matched_by_name(tmp_path, edit):
    assert_is_the_plant(load_texts(tmp_path, edit))


@labelled_or_not
@pytest.mark.parametrize("edit", [*EDITS.values(), decimal_commas], ids=[*EDITS, "commas"])
def test_workbooks_as_people_lay_them_out(tmp_path, edit, labelled):
    workbook(tmp_path / "plant.xlsx", {key: edit(cells(key, labelled)) for key in MATRICES})
    path = problem_file(tmp_path, **{key: f"plant.xlsx#{key.lower()}" for key in MATRICES})
    assert_is_the_plant(sh.load(path))


def test_a_workbook_alone_with_each_sheet_in_its_own_order(tmp_path):
    sheets = {
        "Notes": [["by hand"]],
        "g": cells("Gy"),
        "GD": [cells("Gyd")[0], *cells("Gyd")[:0:-1]],
    }
    sheets |= {key: transposed(backwards(cells(key))) for key in ("Juu", "Jud", "Wd", "Wn")}
    assert_is_the_plant(sh.load(workbook(tmp_path / "plant.XLSX", sheets)))


def test_ranges_and_named_ranges(tmp_path):
    rows = [["Two tables"], *(["", *row] for row in cells("Gy")), [], *cells("Juu")]
    book = openpyxl.load_workbook(workbook(tmp_path / "b.xlsx", {"My plant": rows, "x": [[1]]}))
    book.defined_names["Hessian"] = openpyxl.workbook.defined_name.DefinedName(
        "Hessian", attr_text="'My plant'!$B$10:$C$11"
    )
    book.save(tmp_path / "b.xlsx")
    for Gy in ("b.xlsx#My plant!B2:D7", "b.xlsx#'my plant'!c3:d7"):
        assert_is_the_plant(sh.load(problem_file(tmp_path, Gy=Gy, Juu="b.xlsx#Hessian")))
    with pytest.raises(sh.InputError, match=r"b.xlsx#My plant!"):
        sh.load(problem_file(tmp_path, Gy="b.xlsx#My plant"))


def test_a_formula_that_was_never_calculated(tmp_path):
    workbook(tmp_path / "b.xlsx", {"Juu": [[3.5, -1.25], ["=B1", 2.5]]})
    with pytest.raises(sh.InputError, match=r"Juu!A2: the formula has no calculated value"):
        sh.load(problem_file(tmp_path, Juu="b.xlsx"))


ARCHIVES = {"v5.mat": savers.mat, "v73.mat": savers.mat73, "plant.npz": savers.npz}
ARCHIVES["v7.mat"] = lambda path, variables: savers.mat(path, variables, do_compression=True)


@pytest.mark.parametrize("name", ARCHIVES)
@pytest.mark.parametrize("spelling", [{}, {"Gy": "G", "Gyd": "Gd"}, {"Gy": "gy", "Juu": "J_UU"}])
def test_archives_with_and_without_a_problem_file(tmp_path, name, spelling):
    variables = {spelling.get(key, key): value for key, value in (MATRICES | NAMES).items()}
    assert_is_the_plant(sh.load(ARCHIVES[name](tmp_path / name, variables)))
    references = {key: f"{name}#{spelling.get(key, key)}" for key in MATRICES}
    assert_is_the_plant(sh.load(problem_file(tmp_path, **references)))


@pytest.mark.parametrize("save", [savers.mat, savers.mat73])
def test_a_matlab_workspace(tmp_path, save):
    plant = MATRICES | {"Wn": scipy.sparse.diags(np.ravel(MATRICES["Wn"])).tocsc()}
    path = save(tmp_path / "work.mat", {"plant": plant, "F": [[1.0]], "note": "run 3"})
    assert_is_the_plant(sh.load(path), named=False)
    assert_is_the_plant(sh.load(problem_file(tmp_path, Gy="work.mat#plant.Gy")))


@pytest.mark.parametrize("save", [savers.mat, savers.mat73])
@pytest.mark.parametrize("dense", [[[0, 0, 1.5], [-2, 0, 3]], [[0.0, 0, 0], [0, 0, 0]]])
def test_a_sparse_matrix_in_a_nested_struct(tmp_path, save, dense):
    save(tmp_path / "work.mat", {"site": {"unit": {"J": scipy.sparse.csc_matrix(dense)}}})
    problem = sh.load(problem_file(tmp_path, Jud="work.mat#site.unit.J"))
    np.testing.assert_array_equal(problem.Jud, dense)


def test_a_version_73_file_that_matlab_wrote():
    import scipy.io.matlab

    path = f"{scipy.io.matlab.__path__[0]}/tests/data/testhdf5_7.4_GLNX86.mat"
    np.testing.assert_allclose(read_table(path).values, [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("save", [savers.mat, savers.npz])
def test_one_input_saved_as_flat_arrays(tmp_path, save):
    keys = {"Gy": [1.0, 2, 3], "Gyd": np.ones((3, 2)), "Juu": 2, "Jud": [4, 5], "Wd": 1, "Wn": 0.5}
    problem = sh.load(save(tmp_path / f"p.{save.__name__}", keys))
    assert problem.to_dict() == sh.Problem(name="p", **keys).to_dict()


def test_npy(tmp_path):
    np.save(tmp_path / "Gy.npy", np.asfortranarray(MATRICES["Gy"]))
    np.save(tmp_path / "Wd.npy", np.ravel(MATRICES["Wd"]))
    assert_is_the_plant(sh.load(problem_file(tmp_path, Gy="Gy.npy", Wd="Wd.npy")))


@pytest.mark.parametrize(
    "pasted",
    [
        "[3.5 -1.25; -1.25 2.5]",
        "[3.5, -1.25; -1.25, 2.5];",
        "[3.5 −1.25\n  -1.25 0.25D1]",
        "[ 3.5 -1.25;\n  -1.25 2.5; ]",
        "[3.5 ...\n -1.25; -1.25 2.5]",
    ],
)
def test_a_matrix_pasted_from_matlab(tmp_path, pasted):
    path = problem_file(tmp_path, Juu=None)
    path.write_text(f"{path.read_text()}Juu: {pasted}\n", encoding="utf-8")
    assert_is_the_plant(sh.load(path))
    (tmp_path / "Juu.txt").write_text(f"% Hessian\nJuu = {pasted}\n", encoding="utf-8")
    workbook(tmp_path / "Juu.xlsx", {"Sheet1": [[pasted]]})
    for Juu in (pasted, "Juu.txt", "Juu.xlsx"):
        assert_is_the_plant(sh.load(problem_file(tmp_path, Juu=Juu)))


@pytest.mark.parametrize(
    ("text", "values", "rows", "columns"),
    [
        ("  1.5e+00   2.0e+00\n -3.0e+00   4.0e+00\n", [[1.5, 2], [-3, 4]], "", ""),
        ("L V\nT1 1 2\nT2 3 4\n", [[1, 2], [3, 4]], "T1 T2", "L V"),
        (",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]], "0 1", "0 1"),
        ("# V,L\n1.5,2\n", [[1.5, 2]], "", "V L"),
        ("tag,L,V\n101,1,2\n102,3,4\n", [[1, 2], [3, 4]], "101 102", "L V"),
        ("tag,11,12\nT1,1,2\nT2,3,4\n", [[1, 2], [3, 4]], "T1 T2", "11 12"),
        ('"L","V"\n"1,5","2,25"\n', [[1.5, 2.25]], "", "L V"),
        ("sep=;\n1.234,5;2\n1.000;0,5\n", [[1234.5, 2], [1000, 0.5]], "", ""),
        ('"1,234.5",2\n3,4\n', [[1234.5, 2], [3, 4]], "", ""),
        ("1,234;2,500\n3;4\n", [[1.234, 2.5], [3, 4]], "", ""),
        ("0,05\n1,5\n", [[0.05], [1.5]], "", ""),
        ("L,V\n1,5\n2,5\n", [[1, 5], [2, 5]], "", "L V"),
        (",L,V\n#1,1,2\n#2,3,4\n", [[1, 2], [3, 4]], "#1 #2", "L V"),
        (",L,V\n,[mol/s],[kg/s]\nT1,1,2\n", [[1, 2]], "T1", "L V"),
        ("[1 2 3; 4 5 6]'", [[1, 4], [2, 5], [3, 6]], "", ""),
    ],
)
def test_other_programs_text(tmp_path, text, values, rows, columns):
    (tmp_path / "m.txt").write_text(text)
    table = read_table(tmp_path / "m.txt")
    assert table.values.tolist() == values
    assert (table.rows, table.columns) == (tuple(rows.split()), tuple(columns.split()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "the commas are ambiguous"),
        ("1,234\t2\n3\t4\n", r":1, column 1: '1,234' is ambiguous: .* thousands"),
        ("1,5;2,5\n1.234;4\n", r":2, column 1: '1.234' is ambiguous"),
        ("[1,5 2,5; 3 4]", "ambiguous: .* decimal commas"),
        ("L,V\n1.5,n/a\n3,4\n", r":2, column 2: 'n/a' is not a finite number"),
        ("1.5,2\nn/a,n/a\n3,4\n", r":2, column 1: 'n/a'"),
        ("1.5,2\nl.5,3\n3,4\n", r":2, column 1: 'l.5'"),
        ("l.5,2\n1.5,3\n3,4\n", r":1, column 1: 'l.5'"),
        ("l.5,2\n1.5,3\n", r":1, column 1: 'l.5'"),
        ("1.5,2\n3,NaN\n", r":2, column 2: 'NaN' is not a finite"),
        ("1.5,2\n3,1e999\n", r"'1e999' is not a finite"),
        ("1.5,2,3\n4,,6\n", r":2, column 2: the cell is empty"),
        ("1.5,2\n3,4,5\n6,7,8\n", r":1, column 3: the cell is empty"),
        ("1.5,2\n3,4\n6,7,8\n", r":3, column 3: the row has 3 cells"),
        ("1.0e+04 *\n\n 3.8854 -3.8911\n -3.8911 3.8975\n", "MATLAB's rounded display"),
        ("1.5,2,T 1\n3,4,T2\n", "labels go in the first column"),
        ("#DIV/0!\n0.5\n", "'#DIV/0!' is not a finite"),
        ("n/a\n0.5\n", "'n/a' is not a finite"),
        ("L,V\n", "no numbers"),
        ("", "empty"),
        ("\x00\x01\x00\x00\x00", "not text"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(sh.InputError, match=message):
        read_table(tmp_path / "m.csv")


def test_sizes_settle_what_a_lone_comma_means(tmp_path):
    for name, text in {"G": "1,5\n2,5\n3,1\n", "two": "2,1\n1,3\n", "W": "0,2\n0,1\n"}.items():
        (tmp_path / f"{name}.csv").write_text(text)

    def load(**keys):
        keys = dict.fromkeys((*NAMES, *MATRICES)) | {"Gy": "G.csv", "Wd": 1, "Wn": 1} | keys
        return sh.load(problem_file(tmp_path, F=[[1, 2]] * 3, **keys))

    assert load(Juu="two.csv").Gy.tolist() == [[1, 5], [2, 5], [3, 1]]
    assert load(Juu=2, Wn="G.csv").Gy.tolist() == [[1.5], [2.5], [3.1]]
    with pytest.raises(sh.InputError, match=r"plant.yaml:\d+: Wd: the commas are ambiguous"):
        load(Juu=2, Wd="W.csv")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:-1], "Gy has no row for dP"),
        (lambda rows: [*rows, rows[-1]], "Gy has the label dP more than once"),
        (lambda rows: [*rows[:-1], ["dPP", 1.0, 2.0]], "row labelled 'dPP'.*did you mean 'dP'"),
        (lambda rows: [["", "L", "W"], *rows[1:]], "column labelled 'W'.*one of the inputs"),
    ],
)
def test_labels_that_do_not_match(tmp_path, edit, message):
    workbook(tmp_path / "b.xlsx", {"Gy": edit(cells("Gy"))})
    with pytest.raises(sh.InputError, match=rf"plant.yaml:\d+: .*{message}"):
        sh.load(problem_file(tmp_path, Gy="b.xlsx"))


def test_a_bare_matrix_beside_a_reordered_one_draws_a_warning(tmp_path):
    workbook(tmp_path / "b.xlsx", {"Gy": backwards(cells("Gy"))})
    with pytest.warns(UserWarning, match="Gy lists the (inputs|measurements) in another order"):
        assert_is_the_plant(sh.load(problem_file(tmp_path, Gy="b.xlsx")))


def test_a_missing_sheet_or_variable(tmp_path):
    savers.npz(tmp_path / "p.npz", {key: MATRICES[key] for key in ("Gy", "Gyd", "Juu", "Wd", "Wn")})
    with pytest.raises(sh.InputError, match=r"p.npz: Jud is missing: .* among Gy, Gyd"):
        sh.load(tmp_path / "p.npz")
    with pytest.raises(sh.InputError, match=r"nothing is named 'Gyy'; did you mean 'Gy'"):
        sh.load(problem_file(tmp_path, Gy="p.npz#Gyy"))


class Witness:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Witness(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", Gy=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(sh.InputError, match="never loaded"):
            read_table(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["big.npz", "big.mat", "big73.mat", "big.xlsx"])
def test_an_archive_may_not_unpack_past_the_limit(tmp_path, monkeypatch, name):
    path, zeros = tmp_path / name, np.zeros((1000, 200))
    if name == "big73.mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("G", data=zeros, compression="gzip")
    elif name == "big.xlsx":
        with zipfile.ZipFile(workbook(path, {"G": [[1]]}), "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("padding", zeros.tobytes())
    else:
        ARCHIVES["v7.mat" if name == "big.mat" else "plant.npz"](path, {"G": zeros})
    assert read_table(path).values.size
    monkeypatch.setattr(text_module, "MAX_FILE_BYTES", 2**20)
    assert path.stat().st_size < 2**20
    with pytest.raises(sh.InputError, match="too large"):
        read_table(path)


@pytest.mark.parametrize("name", ["p.xlsx", "p.mat", "p73.mat", "p.npz"])
def test_a_damaged_file(tmp_path, name):
    save = {"p.xlsx": workbook, "p.mat": savers.mat, "p73.mat": savers.mat73, "p.npz": savers.npz}
    path = save[name](tmp_path / name, MATRICES)
    for content in (path.read_bytes()[: path.stat().st_size // 2 + 3], b"Gy,1,2\n" * 30):
        path.write_bytes(content)
        with pytest.raises(sh.InputError, match=f"{name}: cannot read the file as"):
            sh.load(path)


@pytest.mark.parametrize("save", [savers.mat, savers.npz])
def test_complex_numbers_are_refused(tmp_path, save):
    path = save(tmp_path / f"p.{save.__name__}", MATRICES | {"Juu": np.eye(2) * 1j})
    with pytest.raises(sh.InputError, match="Juu holds complex numbers"):
        sh.load(path)
