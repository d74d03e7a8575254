"""One small plant, and the ways in which people and programs save it."""

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse
import yaml

import structured_h as sh

NAMES = {
    "inputs": ["L", "V"],
    "disturbances": ["Feed", "zF", "qF"],
    "measurements": ["T1 °C", "Température", "NO", "101", "dP"],
}
MATRICES = {
    "Gy": [[-10.85, 10.98], [1.5, -0.00125], [3.25, 2.5], [0.75, 1234.5], [-7.5, 4.125]],
    "Gyd": [
        [1.5, 2.5, -3.5],
        [0.25, 0.5, 0.75],
        [-1.25, 3.5, 0.001],
        [4.5, 5.5, 6.5],
        [0.5, -0.5, 1.5],
    ],
    "Juu": [[3.5, -1.25], [-1.25, 2.5]],
    "Jud": [[0.5, -1.5, 2.25], [1.75, 0.25, -0.5]],
    "Wd": [[0.2], [0.1], [0.3]],
    "Wn": [[0.5], [0.25], [0.125], [1.5], [0.75]],
}
u, d, y = NAMES.values()
LABELS = {
    "Gy": (y, u),
    "Gyd": (y, d),
    "Juu": (u, u),
    "Jud": (u, d),
    "Wd": (d, ["size"]),
    "Wn": (y, ["size"]),
}


def assert_is_the_plant(problem, named=True):
    expected = sh.Problem(**NAMES, **MATRICES)
    for key in MATRICES:
        np.testing.assert_array_equal(getattr(problem, key), getattr(expected, key), err_msg=key)
    for kind in NAMES if named else ():
        assert getattr(problem, kind) == getattr(expected, kind)


def cells(key, labelled=True):
    """A matrix as rows of cells."""
    rows, columns = LABELS[key]
    if not labelled:
        return [list(row) for row in MATRICES[key]]
    return [["", *columns], *([name, *row] for name, row in zip(rows, MATRICES[key], strict=True))]


def problem_file(folder, **keys):
    """The plant's problem file. A key that is given as None is left out."""
    data = {k: v for k, v in (NAMES | MATRICES | keys).items() if v is not None}
    path = folder / "plant.yaml"
    path.write_text(yaml.safe_dump(data, default_flow_style=None, sort_keys=False))
    return path


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path


def mat73(path, variables):
    """MATLAB's version 7.3: HDF5 after a 512-byte header, with arrays stored by columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _store(group, name, value):
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, entry in value.items():
            _store(item, field, entry)
    elif scipy.sparse.issparse(value):
        item, kind, value = group.create_group(name), "double", value.tocsc()
        item.attrs["MATLAB_sparse"], item["jc"] = np.uint64(value.shape[0]), np.uint64(value.indptr)
        if value.nnz:  # MATLAB leaves these two out of a matrix of zeros
            item["ir"], item["data"] = np.uint64(value.indices), value.data
    elif isinstance(value[0], str):
        texts = [np.array([list(map(ord, text))], "u2").T for text in value]
        refs = [
            group.file.create_dataset(f"#refs#/{name}{i}", data=t).ref for i, t in enumerate(texts)
        ]
        item, kind = group.create_dataset(name, data=np.array([refs], h5py.ref_dtype)), "cell"
    else:
        item, kind = group.create_dataset(name, data=np.array(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)


def mat(path, variables, **options):
    cell_arrays = {k: np.array(v, object) for k, v in variables.items() if k in NAMES}
    scipy.io.savemat(path, variables | cell_arrays, **options)
    return path


def npz(path, variables):
    np.savez_compressed(path, **variables)
    return path
