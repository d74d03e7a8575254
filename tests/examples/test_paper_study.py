"""`structured-h paper` gives the figures of separate prototypes, and the manual's claims hold."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import sqrtm
from typer.testing import CliRunner

import structured_h as sh
from structured_h import solvers
from structured_h.cli import application
from structured_h.examples.paper import study
from structured_h.examples.paper.figures import draw_figures
from structured_h.examples.paper.published import TABLE_ONE
from tests.clock import STOP_CLOCKS
from tests.plants import textbook_loss

ROOT = Path(__file__).parents[2]

# For each cell of Table I, these are the loss by the paper's method and the optimum.
EXPECTED = {
    (2, "full"): (0.036247, 0.036247),
    (2, "disjoint"): (0.036591, 0.036247),
    (3, "full"): (0.024416, 0.024416),
    (3, "disjoint"): (0.024426, 0.024426),
    (4, "full"): (0.016258, 0.016258),
    (4, "disjoint"): (0.016278, 0.016278),
}


@pytest.fixture(scope="module")
def reproduction():
    """Table I and the two largest sizes, where the structure costs the most."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "FURTHER_SIZES", range(40, 42))
        return study.reproduce(all_sizes=True)


def test_table_one_on_a_new_install(tmp_path):
    environment = os.environ | {"STRUCTURED_H_KERNELS": "auto", "NUMBA_CACHE_DIR": str(tmp_path)}
    code = STOP_CLOCKS + "from structured_h.cli import main; main()"
    line = [sys.executable, "-c", code, "paper", "--json"]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)

    # There is no warning, and no notice of the compiler.
    assert done.stderr == ""
    assert list(tmp_path.rglob("*.*")) == []
    cells = {(cell["n"], cell["structure"]): cell for cell in json.loads(done.stdout)["table"]}
    assert list(cells) == list(EXPECTED)
    for place, cell in cells.items():
        assert (cell["loss"], cell["optimum"]) == approx(EXPECTED[place], abs=5e-7)
        # The paper does not give its matrices, so its losses are met only to 1%.
        assert cell["loss"] == approx(cell["published"], rel=0.01)
        assert cell["measurements"] == cell["published_measurements"]
    assert cells[2, "disjoint"]["optimum_measurements"] == ["T12", "T30"]


def test_the_largest_ratio(reproduction):
    ratios = reproduction.to_dict()["largest_ratio"]
    assert ratios["loss"] == {"ratio": approx(1.287, abs=5e-4), "n": 40}
    assert ratios["optimum"]["ratio"] == approx(0.102826 / 0.080379, rel=2e-4)
    assert "at most 1.287 times" in str(reproduction)
    assert reproduction.tables["sizes"].to_pandas()["n"].tolist() == [2, 3, 4, 40, 41]


def test_the_figures_show_the_results(reproduction):
    loss_ax, time_ax = draw_figures(reproduction).axes
    losses = {line.get_label(): line.get_ydata() for line in loss_ax.lines}
    assert losses["disjoint H, MIQP"][-1] == approx(2 * 0.103428 / (6 * (41 + 3)), rel=1e-5)
    assert losses["disjoint H, proven"][-1] == approx(2 * 0.102826 / (6 * (41 + 3)), rel=1e-4)
    assert [line.get_label() for line in time_ax.lines] == ["full H", "disjoint H"]


def test_ctrl_c_prints_and_draws_what_is_finished(monkeypatch, tmp_path):
    """The press comes in SCIP's second solve, so one cell is finished."""
    solve = solvers.solve
    models = []

    def press_at_second_model(*job):
        models.append(job)
        if len(models) == 2:
            signal.raise_signal(signal.SIGINT)
        return solve(*job)

    monkeypatch.setattr(solvers, "solve", press_at_second_model)
    line = ["paper", "--plot", str(tmp_path / "figures.svg")]
    done = CliRunner().invoke(application(), line, catch_exceptions=False)
    assert done.exit_code == 130
    rows = [row.split() for row in done.stdout.splitlines()]
    assert rows[3][-2:] == ["0.036247", "-"]
    assert rows[4][-2:] == ["-", "-"]
    # The largest ratio of some sizes is not that of all.
    assert "at most" not in done.stdout
    assert (tmp_path / "figures.svg").stat().st_size > 0


def test_the_published_full_H_for_four_sensors_lacks_a_minus():
    problem = sh.example("column")
    H = np.zeros((2, 41))
    H[0, [10, 29, 30]] = 1, 11.2295, 11.5251
    H[1, [11, 29, 30]] = 1, 11.5844, -11.79
    assert textbook_loss(problem, H) == approx(35.37, abs=0.005)

    H[1, 29] = -11.5844
    scaled_loss = 2 * textbook_loss(problem, H) / (6 * (4 + 3))
    assert scaled_loss == approx(TABLE_ONE[4, "full"].loss, rel=0.01)


def test_the_text_of_the_paper_swaps_the_best_pair_and_the_matched_one():
    problem = sh.example("column")
    assert sh.evaluate(problem, ["T12", "T30"]).loss < sh.evaluate(problem, ["T12", "T29"]).loss


def test_the_published_big_m_is_safe_only_with_the_published_Q():
    problem = sh.example("column")
    root = sqrtm(problem.Juu)
    largest_elements = []
    for best in sh.sweep(problem, "2..41"):
        H = root @ np.linalg.solve(best.H @ problem.Gy, best.H)
        largest_elements.append(np.abs(H).max())
    assert largest_elements[:2] == approx([1.25, 1.25], abs=0.01)
    assert max(largest_elements[2:]) < 1

    assert sh.solve(problem, 2, method="miqp", big_m=1).H is None
    published = sh.solve(problem, 2, method="miqp", big_m=1, Q=0.01 * root)
    assert published.loss == approx(0.543703, rel=1e-5)


def test_the_code_that_the_page_names_exists():
    page = (ROOT / "docs/method/paper.md").read_text("utf-8")
    places = re.findall(r"(?:`(\w+)` in )?`([\w/]+\.py)`", page)
    assert places
    for function, path in places:
        source = (ROOT / path).read_text("utf-8")
        assert not function or f"def {function}(" in source, f"{function} in {path}"
