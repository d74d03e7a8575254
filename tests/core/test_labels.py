import numpy as np
import pandas as pd
import pytest

import structured_h as sh
from tests.files.savers import LABELS, MATRICES, NAMES, assert_is_the_plant


def frames():
    found = {key: pd.DataFrame(MATRICES[key], *LABELS[key]) for key in MATRICES}
    return found | {key: found[key]["size"] for key in ("Wd", "Wn")}


@pytest.mark.parametrize("seed", range(5))
def test_frames_in_any_order(seed):
    shuffled = {key: f.sample(frac=1, random_state=seed).T for key, f in frames().items()}
    shuffled = {key: f.sample(frac=1, random_state=seed + 1).T for key, f in shuffled.items()}
    assert_is_the_plant(sh.Problem(**NAMES, **shuffled))
    assert_is_the_plant(sh.Problem(**shuffled | {key: frames()[key] for key in ("Gy", "Gyd")}))


def test_frames_with_no_labels_go_by_position():
    assert_is_the_plant(sh.Problem(**NAMES, **{k: pd.DataFrame(v) for k, v in MATRICES.items()}))


def test_a_labelled_factor_and_nominal_values():
    y = NAMES["measurements"]
    Wn = pd.DataFrame(np.tril(np.arange(1.0, 26).reshape(5, 5)), y, y)
    nominal = pd.Series({"dp": 2.0, "NO": 3.0})
    problem = sh.Problem(**frames() | {"Wn": Wn.iloc[::-1], "nominal": nominal})
    np.testing.assert_array_equal(problem.Wn, Wn)
    assert problem.nominal == {"NO": 3, "dP": 2}


def test_rows_as_a_map():
    Gy = dict(zip(NAMES["measurements"], MATRICES["Gy"], strict=True))
    assert_is_the_plant(sh.Problem(**MATRICES | NAMES | {"Gy": Gy, "measurements": None}))


def test_names_that_differ_only_in_case_are_never_guessed():
    keys = {"measurements": ["dp", "DP"], "F": [1, 2], "Juu": 1, "Wd": 1, "Wn": 1}
    assert sh.Problem(Gy={"DP": 2, "dp": 1}, **keys | {"F": {"dp": 1, "DP": 2}}).Gy.tolist() == [
        [1],
        [2],
    ]
    with pytest.raises(sh.InputError, match="labelled 'Dp'"):
        sh.Problem(Gy={"Dp": 2, "dp": 1}, **keys)


def test_text_in_a_frame():
    Gy = frames()["Gy"].astype(object)
    Gy.iloc[1, 0] = "n/a"
    with pytest.raises(sh.InputError, match="Gy has 'n/a' at row 2, column 1"):
        sh.Problem(**frames() | {"Gy": Gy})


def test_a_masked_element_is_not_read_as_its_hidden_value():
    Gy = np.ma.masked_greater([[1.0], [99.0]], 10)
    with pytest.raises(sh.InputError, match="Gy has masked elements"):
        sh.Problem(Gy=Gy, F=[[1], [2]], Juu=1, Wd=1, Wn=1)
