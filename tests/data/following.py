"""Run `structured-h data` as a user does, and follow the advice in its refusals."""

import json
import re
import shlex
from functools import cache

from typer.testing import CliRunner

from structured_h.cli import application

OPTION = r'--[a-z-]+ (?:"[^"]*"|[^\s;]*[^\s;,.])'


@cache
def build_application():
    """An application with only the one command, which is far quicker to start many times."""
    whole = application()
    whole.registered_commands = [
        command for command in whole.registered_commands if command.name == "data"
    ]
    return whole


def run(*words):
    return CliRunner().invoke(build_application(), ["data", *map(str, words)])


def list_advice(message):
    """The words of each group of options that a message offers."""
    groups = re.findall(rf"{OPTION}(?: {OPTION})*", message.rpartition("error: ")[2])
    return [shlex.split(group) for group in groups]


def follow(*words, choices=()):
    """The JSON of a command that is refused once for each choice, a part of an advised option."""
    for choice in choices:
        result = run(*words)
        assert result.exit_code == 2, result.output
        advised = [group for group in list_advice(result.output) if choice in " ".join(group)]
        assert advised, result.output
        words = (*words, *advised[0])
    result = run(*words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
