"""The report on a model, and its sensor map in a browser."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from typer.testing import CliRunner

import structured_h as sh
from structured_h import nonlinear
from structured_h.cli import application
from structured_h.display.style import pick_color
from structured_h.examples import example_path
from tests.clock import HANG_SECONDS
from tests.nonlinear.simulation.test_simulation import lag


def test_one_page_has_the_optimum_the_constraints_and_every_trial(tmp_path, monkeypatch):
    monkeypatch.setattr("structured_h.deliverables.report.trials.SCENARIOS", 30)
    monkeypatch.setattr(
        "structured_h.nonlinear.active_sets.survey.SAMPLES_BY_DIMENSION", (1, 9, 25, 30)
    )
    page, file = tmp_path / "page.html", str(example_path("williams-otto"))
    words = ["evaluate", file, "--cv", "xB", "--report", str(page), "--include", "all"]
    assert CliRunner().invoke(application(), words).exit_code == 0
    text = page.read_text("utf-8")
    parts = dict(re.findall(r"(?s)<h2>(.*?)</h2>(.*?)</section>", html.unescape(text)))
    assert text.count("<h2>") == len(parts) and "xG <= 0.08" not in text
    assert "349.081" in parts["The nominal optimum"] and "606.3" in parts["Held constraints"]
    for title in ("Validation on the model", "Regions of active constraints", "The loops in time"):
        assert "xA <= 0.12" in parts[title] and "<img" in parts[title]


def test_a_trial_that_fails_says_why_and_a_finished_one_is_shown(tmp_path):
    model = lag(dynamics={"x": "x - u - d"})
    result = sh.solve(nonlinear.linearize(model).problem)
    own = nonlinear.validate(model, result, nonlinear.sample(model, 7))
    page = sh.write_report(result, tmp_path / "a.html", model=model, include=["simulation", own])
    text = page.read_text("utf-8")
    assert "could not be done" in text and "unstable" in text and "7 scenarios" in text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("toy --include regions", "give --report"),
        ("toy --include regions --report a.html", "needs a nonlinear model"),
        ("quadratic --include simulation --report a.html", "needs the key dynamics"),
        ("quadratic --include validate --report a.html", "did you mean 'validation'"),
    ],
)
def test_what_cannot_be_included_is_refused_before_the_work(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, *options = words.split()
    done = CliRunner().invoke(application(), ["solve", str(example_path(name)), *options])
    assert done.exit_code == 2 and message in done.stderr and not done.stdout


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_gives_each_of_eight_loops_its_colour(tmp_path):
    Gy = np.repeat(np.eye(8), 2, axis=0)
    keys = {"F": np.zeros((16, 1)), "Juu": np.eye(8), "Wd": 1, "Wn": np.linspace(1, 2, 16)}
    problem = sh.Problem(Gy=Gy, structure=Gy.T > 0, **keys)
    results = sh.sweep(problem, [8, 9], work_limit=0.2)
    page, picture = sh.write_report(results, tmp_path / "a.html", time_limit=0), tmp_path / "a.png"
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking"
    places = [f"--user-data-dir={tmp_path}/profile", f"--screenshot={picture}", page.as_uri()]
    line = ["chromium", *flags.split(), "--window-size=900,2600", *places]
    subprocess.run(line, capture_output=True, timeout=HANG_SECONDS, check=True)
    pixels = imread(picture)[..., :3]
    assert len({pick_color(k) for k in range(40)}) == 40
    for k in range(8):
        assert (np.abs(pixels - to_rgb(pick_color(k))).max(axis=2) < 0.01).sum() > 400
