import json
import shlex
from base64 import b64decode
from html.parser import HTMLParser

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from tests.plants import random_plant

ODD = ["<script>alert(1)</script>", 'a" onclick="x', "$\\frac{$", "{{ 7*7 }}", "b\x1b[2J", "Δp & é"]
HALVES = {"groups": {"a": ["y1..y3"], "b": ["y4..y6"]}, "structure": ["a", "b"]}


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.rows, self.section = [], [], {}, None
        self.feed(source)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.setdefault(self.section, []).append([])
        if tag in ("td", "th"):
            self.rows[self.section][-1].append("")

    def handle_data(self, data):
        tag = self.tags[-1][0] if self.tags else ""
        if tag != "style" and data.strip():
            self.texts.append(data.strip())
            if tag == "h2":
                self.section = data
            elif tag in ("td", "th", "span") and self.rows.get(self.section):
                self.rows[self.section][-1][-1] += data.strip()

    def links(self):
        return [a[key] for _, a in self.tags for key in ("src", "srcset", "href") if key in a]


@pytest.fixture
def report(tmp_path):
    def read(results, **options):
        path = sh.write_report(results, tmp_path / "report.html", **options)
        return Page(path.read_text(encoding="utf-8"))

    return read


def test_the_evaporator_has_the_reference_losses_and_sensors(report):
    page = report(sh.solve(sh.example("evaporator"), 4))
    losses = {row[0]: row[1] for row in page.rows["Table of sizes"]}
    shown = [f"{float(losses[n]):.4g}" for n in ("2", "3", "4", "10")]
    assert shown == ["56.03", "11.7", "9.481", "7.55"]
    sizes, *rows = page.rows["Sensors chosen at each size"]
    assert [row[0] for row in rows if row[sizes.index("3")]] == ["F2", "F100", "F200"]
    assert [row[0] for row in page.rows["Coefficients"][1:]] == ["F2", "T201", "F3", "F200"]
    assert [row[0] for row in page.rows["Alternatives"][1:]] == list("12345")
    assert "proven optimal" in page.text


def test_a_structure_is_set_beside_the_full_H(report):
    problem = random_plant(0, 6, 2, 2, **HALVES)
    results = sh.sweep(problem, "2..5", top=2)
    full = sh.sweep(problem.replace(structure=None), "2..5")
    page = report(results, n=3)
    header, *rows = page.rows["Table of sizes"]
    shown = [float(row[header.index("full H")]) for row in rows]
    assert shown == pytest.approx([r.loss for r in full], rel=1e-3)
    assert "They use 3 of the 6" in page.text
    assert "confines c1 to a and c2 to b" in page.text
    assert len(page.rows["Alternatives"]) == 1 + 2


def test_a_sweep_is_presented_at_its_knee(report):
    results = sh.sweep(sh.example("evaporator"), "2..6")
    assert "presents n = 3" in report(results).text
    with pytest.raises(sh.InputError, match=r"no design with n = 9.*2, 3, 4, 5, 6"):
        report(results, n=9)


def test_names_stay_text_and_the_page_needs_nothing_else(report):
    problem = random_plant(
        1, 6, 2, 2, name=ODD[0], measurements=ODD, inputs=ODD[:2], disturbances=ODD[2:4]
    )
    page = report(sh.solve(problem, 5), command=ODD[0])
    assert all(name.replace("\x1b", "\\x1b") in page.text for name in ODD)
    assert not any(tag == "script" or "onclick" in attributes for tag, attributes in page.tags)
    assert all(link.startswith(("data:", "#")) for link in page.links())
    assert any(link.startswith("data:image/svg") for link in page.links())


@pytest.mark.parametrize(
    "make",
    [
        lambda problem: sh.sweep(problem, "3..4", top=2, objective="worst"),
        lambda problem: sh.Results([sh.evaluate(problem, ["-y1 + y2/3", "y5 - 2 y6"])]),
        lambda problem: sh.sweep(problem.replace(select={"counts": {"all": [2, 5]}}), top=9),
    ],
    ids=["sweep", "given", "free size"],
)
def test_the_page_alone_reproduces_its_results(report, make, tmp_path, monkeypatch):
    results = make(random_plant(2, 6, 2, 2, select={"exclude": ["y3"]}))
    page = report(results)
    link = next(link for link in page.links() if link.startswith("data:application/json"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "problem.json").write_bytes(b64decode(link.partition(",")[2]))
    command = next(text for text in page.texts if text.startswith("structured-h "))
    run = CliRunner().invoke(application(), [*shlex.split(command)[1:], "--json"])
    again = [entry["loss"] for entry in json.loads(run.stdout)["results"]]
    assert again == pytest.approx([result.loss for result in results], rel=1e-9)


def test_a_given_design_is_compared_with_the_best(report):
    problem = sh.example("evaporator")
    page = report([sh.evaluate(problem, ["F100", "F200"]), sh.solve(problem, 2)])
    assert "average loss 57.4141 (+2.5% against the best)" in page.text
    assert page.rows["Alternatives"][1][1] == "56.03"
    assert page.rows["Alternatives"][1][-2:] == ["F3", "F100"]
    assert "proven optimal" not in page.text


def test_a_given_design_that_is_singular_is_not_passed_over(report):
    problem = sh.example("evaporator")
    page = report([sh.evaluate(problem, ["F1", "2 F1"]), sh.solve(problem, 2)])
    assert "This design has no finite loss" in page.text


def test_sizes_with_no_design(report):
    problem = random_plant(3, 6, 2, 2, select={"counts": {"all": [3, 4]}})
    assert "No design meets the rules" in report(sh.solve(problem, 2)).text
    assert "No design meets the rules" in report(sh.sweep(problem, [2, 5])).text
    rows = report(sh.sweep(problem, "2..5")).rows["Table of sizes"][1:]
    assert [row[4] for row in rows] == ["infeasible", "optimal", "optimal", "infeasible"]


def test_without_Juu_the_page_has_the_design_and_no_loss(report):
    page = report(sh.solve(sh.Problem(Gy=[1, 2, 3], F=[1, 0, -1], Wd=1, Wn=0.1)))
    assert "The loss is unknown" in page.text
    assert len(page.rows["Coefficients"]) == 1 + 3
    assert "Table of sizes" not in page.rows


def test_long_names_get_symbols_that_the_coefficients_explain(report):
    names = [f"NORTH.CDU2.MAIN_FRACTIONATOR.TI-{j}.PV" for j in range(4)]
    result = sh.solve(random_plant(4, 4, 1, 2, measurements=names), 2)
    page = report(result)
    key = [row[0] for row in page.rows["Coefficients"][1:]]
    assert key == [f"y₁ = {result.measurements[0]}", f"y₂ = {result.measurements[1]}"]
    assert "y₂" in page.text.partition("Coefficients")[0]


def test_bad_input_leaves_an_old_report_alone(tmp_path):
    path, result = tmp_path / "report.html", sh.solve(sh.example("toy"))
    path.write_text("old")
    for wrong in ([], result.problem, "text"):
        with pytest.raises(sh.InputError, match="takes a Result"):
            sh.write_report(wrong, path)
    with pytest.raises(sh.InputError, match="cannot write the file"):
        sh.write_report(result, tmp_path / "missing" / "report.html")
    assert path.read_text() == "old"
