"""The keys of a robust design, through files, commands and reports."""

import json

import pytest
from openpyxl import load_workbook
from pytest import approx
from typer.testing import CliRunner

import structured_h as sh
from structured_h import classic, nonlinear
from structured_h.cli import application
from structured_h.examples import example_path
from tests.plants import random_plant

PLANT = random_plant(0, 6, 2, 2, nominal={"all": 1.0})
KEYS = {
    "failures": {"failures": 1},
    "gain_error": {"gain_error": "5%"},
    "operating_points": {"operating_points": [{"name": "=hot", "Gyd": 2 * PLANT.Gyd}]},
    "integers": {"rules": [{"integers": 2}]},
}
SHEETS = {"failures": "Fallbacks", "gain_error": "Spread", "operating_points": "Operating points"}


@pytest.mark.parametrize("key", KEYS)
def test_saved_explained_and_reported(key, tmp_path):
    result = sh.solve(PLANT.replace(**KEYS[key]), 4)
    loaded = sh.load_results(sh.save_results(result, tmp_path / "r.json"))[0]
    assert json.loads(json.dumps(loaded.to_dict())) == result.to_dict()

    usual, why = sh.solve(PLANT, 4), sh.explain(result)
    (other,) = why.trade_offs
    assert (other.without, other.nominal_loss) == (key, approx(usual.loss))
    assert result.average_loss >= usual.loss * (1 - 1e-9)
    assert key == "integers" or result.loss <= other.loss * (1 + 1e-9)
    json.dumps(why.to_dict(), allow_nan=False)
    sh.write_report(result, tmp_path / "r.html", time_limit=1)
    assert "What robustness costs" in (tmp_path / "r.html").read_text(encoding="utf-8")

    if key in SHEETS:
        assert sh.check(result.problem).notes[0].startswith("Designs minimize the")
        sh.save_results(result, tmp_path / "r.xlsx")
        sh.implement(result, tmp_path / "loops.xlsx")
        for name in ("r.xlsx", "loops.xlsx"):
            rows = load_workbook(tmp_path / name)[SHEETS[key]]
            assert rows.max_row > 1 and all(c.data_type != "f" for row in rows for c in row)


@pytest.mark.parametrize("key", ["failures", "operating_points", "integers"])
def test_what_cannot_honour_a_key_says_so(key, tmp_path):
    problem = PLANT.replace(**KEYS[key])
    with pytest.raises(sh.InputError, match=f"cannot design for {key}"):
        sh.solve(problem, 4, method="decouple")
    with pytest.raises(sh.InputError, match=f"cannot design for {key}"):
        sh.export(problem, tmp_path / "m.lp", 4)
    assert classic.compare(problem, 4).notes
    if key in SHEETS:
        with pytest.warns(UserWarning, match="leaves out the"):
            sh.implement(sh.solve(problem, 3), tmp_path / "loops.m")
        with pytest.warns(UserWarning, match="leaves out the"):
            sh.save_results(sh.solve(problem, 3), tmp_path / "designs.csv")


def test_implement_says_where_the_fallbacks_are(tmp_path):
    design = sh.solve(sh.example("evaporator").replace(failures=1), 4)
    saved = str(sh.save_results(design, tmp_path / "design.json"))
    for flags, advice in [([], "add --failures 1"), (["--failures", "1"], "add --out NAME.xlsx")]:
        arguments = ["implement", str(example_path("evaporator")), "--design", saved, *flags]
        assert advice in CliRunner().invoke(application(), arguments).stderr


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"failures": 2}, "must be 0 or 1"),
        ({"failures": True}, "must be a finite number"),
        ({"gain_error": -0.1}, "cannot be below 0"),
        ({"gain_error": 1}, "must be below 1"),
        ({"gain_error": {"y1": "150%"}}, "gain_error.y1 is 150%"),
        ({"gain_error": "much"}, "a share such as"),
        ({"gain_error": {"y9": 0.1}}, "no measurement or group is named 'y9'"),
        ({"gain_error": 0.1, "objective": "worst"}, "cannot be combined with objective"),
        ({"operating_points": {"Gy": 1}}, "must be a list"),
        ({"operating_points": ["winter.yaml"]}, "only a problem file may name"),
        ({"operating_points": [{"Gy": PLANT.Gy[:5]}]}, "'point 2': Gy has 5 rows"),
        ({"operating_points": [{"measurements": "T1..T6"}]}, "has T1.* and lacks y1"),
        ({"operating_points": [{"inputs": ["u2", "u1"]}]}, "another order"),
        ({"operating_points": [{"gy": 1}]}, "did you mean 'Gy'"),
        ({"operating_points": [{"name": "a"}, {"name": "a"}]}, "two operating points"),
        ({"operating_points": [{"probability": 0.7}] * 2}, "add up to 1.4"),
        (KEYS["failures"] | KEYS["operating_points"], "cannot be combined with failures"),
        (KEYS["integers"] | KEYS["operating_points"], r"combined with rule 1 \(integers\)"),
        ({"failures": 1, "rules": [{"max_terms": 2}]}, r"combined with rule 1 \(max_terms\)"),
        ({"rules": [{"integers": 0}]}, "at least 1"),
        ({"failures": 1, "F": PLANT.Gyd} | dict.fromkeys(["Gyd", "Jud", "Juu"]), "Juu is missing"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(sh.InputError, match=cause):
        PLANT.replace(**keys)


def test_indirect_control_takes_the_keys():
    keys = {key: getattr(PLANT, key) for key in ("Gy", "Gyd", "Wd", "Wn")}
    plain = classic.indirect(G1=PLANT.Juu, Gd1=PLANT.Jud, **keys)
    robust = classic.indirect(G1=PLANT.Juu, Gd1=PLANT.Jud, failures=1, **keys)
    assert sh.solve(robust, 4).loss == approx(sh.solve(plain.replace(failures=1), 4).loss)


def test_keys_that_ask_for_nothing_change_nothing():
    plain = sh.solve(PLANT, 4).to_dict() | {"seconds": 0}
    problem = PLANT.replace(failures=0, gain_error=0, operating_points=[])
    assert sh.solve(problem, 4).to_dict() | {"seconds": 0} == plain


def test_the_flags_and_a_model_s_keys():
    path = example_path("evaporator-model")
    flags = ["--n", "4", "--failures", "1", "--gain-error", "5%", "--json"]
    done = CliRunner().invoke(application(), ["solve", str(path), *flags])
    (entry,) = json.loads(done.stdout)["results"]
    model = nonlinear.load_model(path).replace(failures=1, gain_error=0.05)
    assert entry["loss"] == approx(sh.solve(nonlinear.linearize(model).problem, 4).loss)
    assert list(entry["fallbacks"]) == entry["measurements"] and entry["spread"]["p95"] > 0
