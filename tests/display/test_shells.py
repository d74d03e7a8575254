"""A printed command means the same in each shell: sh itself, and mslex's model of cmd.exe."""

import re
import shutil
import subprocess

import mslex
import numpy as np
import pytest

import structured_h as sh
from structured_h.deliverables.report.reproduce import make_recipe
from structured_h.display.shells import format_command_line
from tests.plants import random_plant

COMMON = ["2..8", "my plant.yaml", "C:\\a b\\p.yaml", "--cv=2*T1 - 'TI-101'", "a&b|c>(d)^;#,@θ~"]
RARE = ["$HOME", "`echo no`", "%OS%", 'a" & "b', "!!", "a\\", "\\\\host\\a", 'a\\"b', "it's $1"]


def in_sh(line):
    if not shutil.which("sh"):
        pytest.skip("the shell sh is not installed")
    printed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {line}"], encoding="utf-8")
    return printed.splitlines()


def in_powershell(line):
    """Its rules for the words that are taken literally. Any other word fails the test."""
    literal = r"""'((?:[^'‘’]|'')*)'|"([^"“”„$`]*)"|([\w./:=+-]+)"""
    assert re.fullmatch(rf"(?:(?:{literal})(?: |$))+", line)
    return [a.replace("''", "'") + b + c for a, b, c in re.findall(literal, line)]


SHELLS = {"sh": in_sh, "PowerShell": in_powershell, "cmd.exe": mslex.split}


@pytest.mark.parametrize("shell", SHELLS)
def test_one_line_serves_every_shell(shell):
    words = ["structured-h", *COMMON]
    assert SHELLS[shell](format_command_line(words)) == words


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize("rare", RARE)
def test_each_shell_gets_its_own_line_where_it_must(shell, rare):
    words = ["structured-h", rare, *COMMON]
    lines = format_command_line(words).split("\n")
    assert SHELLS[shell](lines[lines.index(f"In {shell}:") + 1]) == words


def test_a_name_cannot_start_a_second_command():
    assert format_command_line(["structured-h", "a\necho b"]) == r'structured-h "a\necho b"'


@pytest.mark.parametrize("shell", SHELLS)
def test_a_reports_design_on_plant_tags_survives_the_shell(shell):
    problem = random_plant(0, 3, 1, 1, measurements=["TI-101", "101", "T'"])
    given = sh.evaluate(problem, np.array([[-1, 0.5, 1 / 3]]))
    *_, option = SHELLS[shell](make_recipe(sh.Results([given])).command)
    np.testing.assert_array_equal(sh.evaluate(problem, [option.removeprefix("--cv=")]).H, given.H)
