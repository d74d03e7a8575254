"""The page on the architecture describes the code as it is."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/method/architecture.md").read_text("utf-8")


def test_the_diagram_has_the_layers_that_the_linter_holds():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    diagram = PAGE.split("```text")[1].split("```")[0]
    drawn = [re.findall(r"\w+", row) for row in re.findall(r"(?m)^\|(.*)\|", diagram)]
    assert drawn == [re.findall(r"\w+", layer) for layer in layers if layer != "__main__"]


def test_every_file_and_folder_that_it_names_exists():
    paths = set(re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", PAGE)) - {"build/docs/"}
    homes = (ROOT, ROOT / "structured_h")
    assert len(paths) > 20
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
