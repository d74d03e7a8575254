"""The commands in the manual run, and print what it shows."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application

DOCS = Path(__file__).parents[2] / "docs"


def follow(page):
    """Save each YAML block that starts with its name, and run each command. `...` is any text."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, content in re.findall(r"```yaml\n# (\S+\.yaml)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    commands = re.findall(r"(?m)^\$ structured-h (.*)\n((?:(?!\$|```).*\n)*)", text)
    for command, shown in commands:
        done = CliRunner().invoke(application(), shlex.split(command), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        matches = doctest.OutputChecker().check_output(
            shown or "...", done.stdout, doctest.ELLIPSIS
        )
        assert matches, f"{command} printed:\n{done.stdout}"
    return len(commands)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_leads_from_a_workbook_to_a_report():
    assert follow("tutorial.md") == 6
    assert "T31" in Path("design.html").read_text(encoding="utf-8")


def test_the_readme_shows_real_output():
    assert follow("../README.md") == 4


def test_the_commands_page():
    assert follow("commands.md") == 5


def test_the_problem_file_page():
    follow("problem-file.md")
    assert "T1" in sh.solve(sh.load("plant.yaml")).measurements


@pytest.mark.parametrize(
    "page", ["classic.md", "regions.md", "rules.md", "loops.md", "dynamics.md", "robust.md"]
)
def test_the_other_quick_pages(page):
    assert follow(page) >= 2
