"""What the comments of the shipped examples tell a user to try must work."""

import re
import shlex

import pytest
from typer.main import get_command

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import read_descriptions, read_example_text

COMMAND = re.compile(r"(?m)#.*?\bstructured-h (.+)$")
ADDITION = re.compile(r"(?m)^#.*\badd  (.+)$")


def suggested(pattern):
    return [
        (name, text)
        for name in read_descriptions()
        for text in pattern.findall(read_example_text(name))
    ]


def parse(line):
    """As the command line would, short of running the command."""
    name, *arguments = shlex.split(line)
    get_command(application()).commands[name].make_context(name, arguments)


@pytest.mark.parametrize(("name", "line"), suggested(COMMAND))
def test_a_suggested_command_and_its_options_exist(name, line):
    parse(line)
    assert f"{name}.yaml" in line.split()


@pytest.mark.parametrize(("name", "key"), suggested(ADDITION))
def test_a_suggested_key_can_be_added(name, key, tmp_path):
    path = tmp_path / f"{name}.yaml"
    path.write_text(f"{read_example_text(name)}{key}\n", encoding="utf-8")
    assert sh.load(path).to_dict() != sh.example(name).to_dict()


def test_the_suggestions_are_found_and_a_wrong_one_would_fail():
    assert suggested(COMMAND) and suggested(ADDITION)
    with pytest.raises(Exception, match=r"No such option.*--exclude"):
        parse("solve plant.yaml --exclude analysers")
