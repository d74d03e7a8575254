"""A confidence with many values is tested as a flag is, and ordinary columns are not."""

import numpy as np
import pandas as pd
import pytest

from structured_h import data
from tests.data.test_exports import COUNT, IS_BAD, SPOILED, WIDE, csv, design, melt

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def draw_scores(good, bad, digits, is_bad=IS_BAD):
    rng = np.random.default_rng(1)
    return np.where(is_bad, rng.uniform(*bad, COUNT), rng.uniform(*good, COUNT)).round(digits)


def write(tmp_path, frame, name="log.csv"):
    path = tmp_path / name
    path.write_text(csv(frame))
    return path


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    "score",
    [
        ((95, 100), (10, 40), 0),
        ((85, 100), (0, 50), 1),
        ((0.9, 1), (0.2, 0.7), 3),
        ((240, 255), (0, 120), 0),
    ],
)
def test_the_advised_range_leaves_out_just_the_bad_rows(tmp_path, is_long, score):
    frame = SPOILED.assign(Trust=draw_scores(*score))
    if is_long:
        frame = melt(SPOILED, Trust=[*draw_scores(*score, is_bad=False), *draw_scores(*score)])
    found = design(write(tmp_path, frame), choices=["--good Trust="])
    expected = design(write(tmp_path, WIDE[~IS_BAD], "good.csv"))
    assert found["screening"]["columns"]["used"] == ["T1", "T2"]
    assert found["H"] == expected["H"]


def test_a_score_that_is_named_as_quality_is_given_a_range(tmp_path):
    path = write(tmp_path, SPOILED.assign(Trust=draw_scores((95, 100), (10, 40), 0)))
    found = design(path, "--quality", "Trust", choices=["..100"])
    assert found["screening"]["rows"]["count"] == (~IS_BAD).sum()


def test_a_range_has_both_its_ends():
    log = WIDE.assign(Error=np.arange(COUNT) % 12 - 2.0)
    found = data.screen(data.Log(log, good="Error=-1..6"))
    assert np.array_equal(found.values, log[log.Error.between(-1, 6)][["T1", "T2"]])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("movement", [0, 1])
def test_a_clean_log_with_a_step_from_near_100_draws_no_word(seed, movement):
    rng = np.random.default_rng(seed)
    load = np.where(IS_BAD, 30, 98.5) + movement * rng.uniform(-1, 1, COUNT)
    noise = 0.05 * rng.normal(size=(2, COUNT))
    wide = WIDE.assign(T1=load + noise[0], T2=20 + 0.1 * load + noise[1])
    long = melt(wide)
    spread = rng.uniform(0.05, 0.3, len(long))
    long = long.assign(Min=long.Value - spread, Max=long.Value + spread, StdDev=spread / 2)
    long = long.assign(Count=rng.permutation(np.tile(draw_scores((95, 100), (10, 40), 0), 2)))
    for log in (pd.concat([wide, (5 - 0.2 * wide.T2).rename("T3")], axis=1), long):
        notes = data.screen(log).to_dict()["notes"]
        assert not [note for note in notes if "--good" in note or "rows differ" in note]
