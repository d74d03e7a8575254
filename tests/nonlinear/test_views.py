"""Every nonlinear and data result shows as text and in a notebook, and its tables go to pandas."""

import html
import inspect
import pickle
from functools import cache

import numpy as np
import pytest
from pandas.api.types import is_numeric_dtype
from typer.testing import CliRunner

from structured_h import data, nonlinear
from structured_h.cli import application
from structured_h.display.view import View
from structured_h.examples import example_path

MARKUP = "<b>&T</b>"
LIMIT = "u <= 1.2"
# The tables of each result, with the columns that hold words. All others must hold numbers.
TABLES = {
    "Point": {
        "variables": ["variable", "kind"],
        "measurements": ["measurement"],
        "constraints": ["constraint"],
    },
    "Optimum": {
        "variables": ["variable", "kind"],
        "measurements": ["measurement"],
        "constraints": ["constraint", "active"],
    },
    "Linearization": {
        "constraints": ["constraint", "active"],
        "Gy": ["Gy"],
        "Gyd": ["Gyd"],
        "Juu": ["Juu"],
        "Jud": ["Jud"],
    },
    "Hold": {},
    "Validation": {"losses": ["design"]},
    "Summary": {"losses": ["design"]},
    "Retrofit": {"setpoints": ["setpoint of", "to hold"], "losses": ["design"]},
    "RecordedLoss": {"records": ["record"]},
    "Regions": {},
    "Region": {},
    "Invariants": {},
    "Simulation": {"steps": ["settled"], "loops": ["loop", "input"]},
    "Log": {},
    "Screening": {"noise": ["tag"]},
    "Fit": {"noise": ["tag"]},
}


@cache
def plant(name=MARKUP):
    """The optimum is u = d up to the limit, so holding the first measurement at 0 is ideal."""
    return nonlinear.Model(
        inputs={"u": 1},
        states={"x": 0},
        disturbances={"d": 1},
        equations=["x = u - d"],
        dynamics={"x": "u - d - x"},
        cost="x^2",
        constraints=[LIMIT],
        measurements={name: "x", "valve": "u"},
        Wd=0.5,
        Wn=0.01,
    )


def steady_log():
    levels = np.repeat([[77, 81, 84, 79], [93.5, 95.5, 97, 94.5]], 100, axis=1)
    first, second = levels + 0.05 * np.random.default_rng(0).normal(size=levels.shape)
    return data.Log({MARKUP: first, "T2": second}, keep=[MARKUP], steady=True)


def recorded(count):
    """Record k has an optimal cost of 0 and a loss of k."""
    names = [f"{MARKUP}{k}" for k in range(1, count + 1)]
    records = {"name": names, "d": np.linspace(0.6, 1.1, count), "J": np.arange(1.0, count + 1)}
    return nonlinear.recorded_loss(plant(), data.Log(records, keep=["d", "J"]), "J")


@cache
def result(kind):
    model = plant()
    scenarios = nonlinear.sample(model, 8, scale=0.3)
    ideal = [[1, 0]]
    makers = {
        "Point": lambda: model.guess,
        "Optimum": lambda: nonlinear.optimize(model, {"d": 1.5}),
        "Linearization": lambda: nonlinear.linearize(model),
        "Hold": lambda: nonlinear.hold(model, ideal),
        "Validation": lambda: nonlinear.validate(model, {MARKUP: ideal}, scenarios),
        "Summary": lambda: result("Validation")[MARKUP],
        "Retrofit": lambda: nonlinear.retrofit(
            model, ["valve"], 2, design_scenarios=scenarios, scenarios=scenarios
        ),
        "RecordedLoss": lambda: recorded(3),
        "Regions": lambda: nonlinear.regions(model, n=1),
        "Region": lambda: result("Regions")[0],
        "Invariants": lambda: nonlinear.invariants(plant("error")),  # Its names enter formulas.
        "Simulation": lambda: nonlinear.simulate(model, [{"d": 0.8}], design=ideal, loops="single"),
        "Log": steady_log,
        "Screening": lambda: data.screen(steady_log()),
        "Fit": lambda: data.optimal(steady_log(), nu=1),
    }
    return makers[kind]()


def test_every_exported_view_is_tried():
    exported = {name: getattr(home, name) for home in (nonlinear, data) for name in home.__all__}
    classes = {name: thing for name, thing in exported.items() if inspect.isclass(thing)}
    assert {name for name, thing in classes.items() if issubclass(thing, View)} == set(TABLES)


@pytest.mark.parametrize("kind", TABLES)
def test_a_notebook_shows_names_as_text(kind):
    shown = result(kind)
    name = LIMIT if kind == "Invariants" else MARKUP
    page = shown._repr_html_()
    assert type(shown).__name__ == kind
    assert name in str(shown)
    assert html.escape(name) in page
    assert name not in page


@pytest.mark.parametrize("kind", TABLES)
def test_the_tables_reach_pandas_with_numbers(kind):
    words = {}
    for name, table in result(kind).tables.items():
        frame = table.to_pandas()
        assert len(frame) > 0
        words[name] = [title for title in frame if not is_numeric_dtype(frame[title])]
    assert words == TABLES[kind]


@pytest.mark.parametrize("kind", ["Optimum", "Hold", "Validation", "Regions", "Log", "Screening"])
def test_a_result_shows_the_same_after_pickling(kind):
    assert str(pickle.loads(pickle.dumps(result(kind)))) == str(result(kind))


def test_a_pickled_fit_shows_its_formulas_without_the_log():
    shown = str(pickle.loads(pickle.dumps(result("Fit"))))
    assert result("Fit").formulas()[0] in shown
    assert "steady period" not in shown


def test_the_frames_hold_the_exact_figures():
    # At d = 1.5 the limit holds u at 1.2, where the cost (u − d)² has the slope −0.6.
    constraint = result("Optimum").tables["constraints"].to_pandas().iloc[0]
    assert constraint["multiplier"] == pytest.approx(0.6)
    assert constraint["margin"] == pytest.approx(0, abs=1e-8)
    assert result("Point").tables["constraints"].to_pandas()["margin"][0] == pytest.approx(0.2)

    local = result("Linearization").tables
    assert local["Gyd"].to_pandas()["d"].tolist() == pytest.approx([-1, 0])
    assert local["Jud"].to_pandas()["d"].tolist() == pytest.approx([-2])

    losses = result("Validation").tables["losses"].to_pandas()
    assert losses["mean loss"][0] == result("Summary").mean_loss


def test_the_costliest_records_are_printed_and_all_reach_pandas():
    losses = recorded(20)
    printed = [line.split()[0] for line in str(losses).splitlines() if MARKUP in line]
    assert printed == [f"{MARKUP}{k}" for k in range(20, 8, -1)]
    assert losses.tables["records"].to_pandas()["loss"].tolist() == pytest.approx(range(1, 21))


def test_a_region_prints_as_it_does_in_the_map():
    regions = result("Regions")
    assert len(regions) == 2
    for region in regions:
        assert str(region).startswith(f"Region {region.number}: d = ")
        assert str(region) in repr(regions)


def test_showing_a_log_does_not_read_it():
    assert "missing.csv" in str(data.Log("missing.csv", window="30min"))


def test_a_command_prints_the_same_sections_with_the_warnings_on_stderr():
    file = example_path("evaporator-model")
    line = ["validate", str(file), "--cv", "F3", "--cv", "F200", "--samples", "10"]
    done = CliRunner().invoke(application(), line)
    model = nonlinear.load_model(file)
    validation = nonlinear.validate(model, {"given": ["F3", "F200"]}, nonlinear.sample(model, 10))

    (warning,) = validation.warnings
    body, printed_warning = str(validation).split("\n\nWarning: ")
    assert done.stdout == body + "\n"
    assert printed_warning.split() == warning.split()
    assert done.stderr == f"warning: {warning}\n"
    assert warning in validation._repr_html_()
