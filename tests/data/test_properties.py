"""Seeded properties of the screening, over generated logs of every layout."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from structured_h import data
from structured_h.data.logs import bulk, shape
from tests.data.following import follow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAYOUTS = ("wide", "long", "own_times", "transposed")
# These headings have a meaning in some export, and are given to columns that do not have it.
MISLEADING = ["Tag", "Value", "Name", "Heating value", "Item", "Mean", "Path", "Wert", "Key"]


class Made(NamedTuple):
    """A log's cells, and each tag's true value at each time."""

    header: list[str]
    rows: list[list[str]]
    truth: pd.DataFrame


def make_log(rng, layout, count=40):
    times = pd.date_range("2025-03-01 06:00", periods=count, freq="10min")
    if layout in ("long", "own_times") and rng.random() < 0.4:
        stamps = [str(1_740_000_000 + 600 * i) for i in range(count)]
    else:
        stamps = list(times.strftime(str(rng.choice(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S"]))))
    y = [20, 50, 90] + rng.normal(size=(count, 2)) @ [[2, 1, 1], [1, -1, 2]]
    truth = pd.DataFrame((y + 0.02 * rng.normal(size=y.shape)).round(3), stamps, ["A1", "B2", "C3"])
    cells = truth.astype(str)
    for _ in range(rng.integers(3)):
        cells.iloc[rng.integers(1, count), rng.integers(3)] = rng.choice(["", "-9999", "Shutdown"])
    is_there = rng.random(y.shape) > 0.04

    if layout == "wide":
        frame = cells.assign(spare="4", crew=rng.choice(["red", "blue"], count), empty="", end="x")
        return Made(["when", *frame], frame.reset_index().to_numpy().tolist(), truth)
    if layout == "transposed":
        return Made(["signal", *stamps], cells.T.reset_index().to_numpy().tolist(), truth)
    if layout == "own_times":
        parts = [cells[tag][is_there[:, j]].reset_index() for j, tag in enumerate(cells)]
        header = [name for tag in cells for name in (f"at{tag[1]}", tag)]
        return Made(header, pd.concat(parts, axis=1).fillna("").to_numpy().tolist(), truth)

    pairs = list(zip(*np.nonzero(is_there), strict=True))
    if rng.random() < 0.5:
        pairs.sort(key=lambda pair: pair[1])
    rows = [[stamps[i], cells.columns[j], cells.iloc[i, j], "degC", "Good"] for i, j in pairs]
    rows[rng.integers(len(rows))][4] = "Bad"
    rows += [[stamp, "D4", "7", "bar", "Good"] for stamp in stamps]
    rows.insert(20, rows[19])
    order = rng.permutation(5)
    header = [["when", "what", "reading", "unit", "verdict"][j] for j in order]
    return Made(header, [[row[j] for j in order] for row in rows], truth)


def write_log(path, made, rng=None):
    """Write the log and return its lines. With `rng`, other lines are strewn in."""
    lines = [",".join(row) for row in made.rows]
    above = []
    if rng:
        for extra in rng.choice(["", "# a remark", ",,", ",".join(made.header)], rng.integers(4)):
            lines.insert(rng.integers(1, len(lines)), extra)
        if len(made.rows) > 3:
            ragged = rng.integers(5, len(lines))
            lines[ragged] = lines[ragged].rpartition(",")[0]
        above = [["Export of unit 7", "Interval,600", "", "Site,North"][i] for i in range(4)]
        above = above[: rng.integers(5)]
        lines += ["", "End of report"][: 2 * rng.integers(2)]
    lines = [*above, ",".join(made.header), *lines]
    path.write_text("\n".join(lines) + "\n")
    return lines


def expand(ranges):
    return [line for first, last in ranges for line in range(first, last + 1)]


def assert_samples_are_true(screening, truth):
    assert set(screening.names) == set(truth)
    assert len(screening.values) > 0.6 * len(truth)
    np.testing.assert_array_equal(
        screening.values, truth.loc[list(screening.labels), list(screening.names)]
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(16))
def test_every_column_and_line_is_used_or_listed(tmp_path, layout, seed):
    rng = np.random.default_rng(seed)
    made = make_log(rng, layout)
    lines = write_log(tmp_path / "log.csv", made, rng)
    screening = data.screen(tmp_path / "log.csv")
    account = screening.to_dict()
    text = " ".join(str(screening).split())
    assert account["layout"] == layout
    assert_samples_are_true(screening, made.truth)

    columns = account["columns"]
    names = [*columns["used"], *(column["name"] for column in columns["left_out"])]
    assert set(made.truth if layout == "transposed" else [*made.header, *made.truth]) <= set(names)
    for column in columns["left_out"]:
        assert column["name"] in text and column["reason"] in text

    rows = account["rows"]
    listed = expand(rows["used"])
    for group in rows["left_out"]:
        assert group["reason"] in text
        listed += expand(group["lines"])
    if layout == "transposed":
        assert sorted(listed) == list(range(1, len(made.truth) + 1))
        return
    assert lines[rows["header"] - 1] == ",".join(made.header)
    assert {rows["header"], *listed} == set(range(1, len(lines) + 1))
    # Only where each tag has its own times does a line hold parts of several samples.
    if layout != "own_times":
        assert not set(expand(rows["used"])) & set(listed[len(expand(rows["used"])) :])


@pytest.mark.parametrize("layout", LAYOUTS[:3])
@pytest.mark.parametrize("seed", range(12))
def test_the_layout_does_not_depend_on_the_headings(tmp_path, layout, seed):
    rng = np.random.default_rng(seed)
    made = make_log(rng, layout)
    write_log(tmp_path / "log.csv", made)
    expected = data.screen(tmp_path / "log.csv")
    # "Name" marks a column of labels, so it is not given to the readings of a tag.
    pool = [name for name in MISLEADING if name != "Name" or layout == "long"]
    header = [str(name) for name in rng.permutation(pool)[: len(made.header)]]
    write_log(tmp_path / "log.csv", made._replace(header=header))
    renamed = data.screen(tmp_path / "log.csv")
    assert renamed.to_dict()["layout"] == layout
    np.testing.assert_array_equal(renamed.values, expected.values)


@pytest.mark.parametrize("layout", LAYOUTS[:3])
@pytest.mark.parametrize("seed", range(4))
def test_a_sample_of_the_rows_shows_the_layout_of_a_large_log(tmp_path, monkeypatch, layout, seed):
    made = make_log(np.random.default_rng(seed), layout, count=400)
    write_log(tmp_path / "log.csv", made)
    monkeypatch.setattr(shape, "SAMPLED_ROWS", 100)
    monkeypatch.setattr(bulk, "MAX_SHORT_FILE_BYTES", 0)
    monkeypatch.setattr(bulk, "MAX_BLOCK_CHARACTERS", 8000)
    assert_samples_are_true(data.screen(tmp_path / "log.csv"), made.truth)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_flag_of_any_name_and_code_is_not_ignored(tmp_path, is_long, seed):
    rng = np.random.default_rng(seed)
    truth = make_log(rng, "wide").truth
    good, bad = [("p", "q"), ("3", "64"), ("", "*"), ("False", "True"), ("1", "")][seed % 5]
    is_bad = rng.permutation(len(truth)) < rng.integers(1, 12)
    frame = truth.assign(B2=truth.B2 + 0.7 * is_bad).reset_index()
    marks = np.where(is_bad, bad, good)
    if is_long:
        frame = frame.melt("index").assign(zz=[*[good] * 40, *marks, *[good] * 40])
    else:
        frame = frame.assign(zz=marks)
    frame.to_csv(tmp_path / "log.csv", index=False)
    words = ["screen", tmp_path / "log.csv", "--out", tmp_path / "kept.csv"]
    follow(*words, choices=[f"--good zz={good}"])
    kept = pd.read_csv(tmp_path / "kept.csv", index_col=0)
    np.testing.assert_allclose(kept, truth[~is_bad])
