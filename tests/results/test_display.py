import io

import numpy as np
import pytest

import structured_h as sh
from structured_h.core.formulas import parse_formula
from structured_h.display import style
from structured_h.display.blocks import format_change
from tests.plants import random_plant

ODD = ["<b>x</b>", "$\\nonsense$", "_hidden", "a\x1b[2J\n", "T" * 200]


@pytest.fixture(scope="module")
def results():
    return sh.sweep(random_plant(0, 6, 2, 2, select={"counts": {"all": [3, 6]}}), "2..5", top=2)


def test_a_result_prints_formulas_that_read_back(results):
    result = results[-1]
    rows = [
        parse_formula(line, result.problem.measurements) for line in str(result).split("\n")[:2]
    ]
    assert np.array(rows) == pytest.approx(result.H, rel=5e-3)
    assert "apart from the 1 subset ranked before it" in " ".join(str(result).split())
    assert repr(results[0]) == "<Result n=2, rank=1, infeasible>"
    assert len(repr(results).split("\n")) >= 1 + len(results)


def test_frames(results):
    frame, result = results.to_pandas(), results[1]
    assert frame["n"].tolist() == [2, 3, 3, 4, 4, 5, 5]
    assert frame["loss"].isna().tolist() == [True] + [False] * 6
    assert frame.loc[1, ["loss", "status"]].tolist() == [result.loss, "optimal"]
    assert sh.evaluate(result.problem, result.to_pandas()).loss == pytest.approx(result.loss)
    assert results[0].to_pandas().shape == (2, 0)
    assert len(results[1:3].to_pandas()) == 2


def test_two_sweeps_share_a_plot(results):
    ax = results.plot(style.make_offscreen_axes())
    results[3:].plot(ax, label="_second")
    first, second = (line for line in ax.lines if line.get_gid() == "loss")
    assert list(first.get_xdata()) == [2, 3, 4, 5]
    assert list(first.get_ydata()[1:]) == [r.loss for r in results[1::2]]
    assert first.get_color() != second.get_color()
    legend = [text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()]
    assert legend == ["full H", "_second", "lower bound", "lower ranks"]


def test_bars_show_the_coefficients_and_the_shares(results):
    result = results[1]
    bars = [bar.get_width() for bar in result.plot(style.make_offscreen_axes()).patches]
    assert bars == pytest.approx(result.to_pandas().to_numpy().ravel())
    bars = [bar.get_width() for bar in sh.explain(result).plot(style.make_offscreen_axes()).patches]
    assert sum(bars) == pytest.approx(result.loss)


def test_nothing_to_plot(results):
    for empty in (results[0], results[:1], results[:0]):
        with pytest.raises(sh.InputError, match="to plot"):
            empty.plot()


def test_names_stay_text_in_plots_terminals_and_notebooks():
    results = sh.sweep(random_plant(1, 5, 2, 2, measurements=ODD))
    for shown in (results, results[0], sh.explain(results[0])):
        shown.plot(style.make_offscreen_axes()).figure.savefig(
            io.BytesIO()
        )  # bad mathematics would raise
        assert "\x1b" not in str(shown) + repr(shown)
        assert "&lt;b&gt;x" in shown._repr_html_() and "<b>x" not in shown._repr_html_()


@pytest.mark.parametrize(
    ("loss", "text"), [(1, "0%"), (1.002, "+0.20%"), (0.5, "-50%"), (25, "25x"), (None, "-")]
)
def test_change(loss, text):
    assert format_change(loss, 1.0) == text
