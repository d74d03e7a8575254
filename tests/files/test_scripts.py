"""MATLAB scripts against Octave: each gives the value that Octave gives, or a refusal."""

import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import structured_h as sh
from structured_h.files.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore:.*this is not run")

# Each script of this file follows a line that says whether its G is read or refused.
PARTS = re.split(r"%%% (\w+)\n", (Path(__file__).parent / "scripts.txt").read_text())
SCRIPTS = list(zip(PARTS[1::2], PARTS[2::2], strict=True))
RUN_ONE = """
function G = run_one(name, is_function)
  if is_function
    G = feval(name);
  else
    source([name '.m']);
  end
end
"""
RUN_ALL = """
results = struct();
for file = glob('case*.m')'
  name = file{1}(1:end-2);
  is_function = strncmp(fileread(file{1}), 'function', 8);
  try
    evalc('results.(name) = full(run_one(name, is_function));');
  end
  clear('-global', 'G');
  clear('eye');
end
save('-v7', 'results.mat', '-struct', 'results');
"""
STATEMENTS = (
    *["{v} = {e};"] * 8,
    "{v} = {e} % it's {v} = 0",
    "if ({n} > 2) {v} = {e}; end",
    "if {n} > 2, {s}\nelse {s}\nend",
    "for k = 1:2 {s}\nend",
    "try {s}\ncatch\n{s}\nend",
    "%{{\n{s}\n%}}",
    "{v}(1) = {n};",
    "{v} += {n};",
    "[{v}, k] = size({e});",
    "disp '{v} = 0;'",
    "x = {v}'; y = '; {v} = 0; %';",
    "eval('{v} = {n};');",
    "if {n} > 4, return, end",
    "clear {v}*",
)
EXPRESSIONS = (
    *["{n}", "{v}", "{e}{o}{e}", "[{e}{g}{e}]"] * 3,
    "({e})",
    "-{e}",
    "{e}'",
    "{e}.'",
    "{e} '",
    "{n}:{e}",
    "{n}:-0.5:{e}",
    "{v}({e})",
    "{v} (:)",
    "{v}(:, {n})",
    "{v}([1 2{g}2 1])",
    "diag({e})",
    "eye(2)",
    "sqrt({e})",
    "blkdiag({e}, {e})",
    "repmat({e}, 1, 2)",
)
PIECES = {
    "s": STATEMENTS,
    "e": EXPRESSIONS,
    "v": ("G", "G", "a", "b", "pi"),
    "n": ("1", "2", "3", "1.5", ".5", "2.", "5e0"),
    "o": ("+", " + ", " +", "-", " - ", " -", "- ", "*", " * ", ".*", " ./", "/", "^", ".^", "^-"),
    "g": (" ", ",", " , ", ";", "\n", " ...\n", "...\n ", " % note\n"),
}


def generate(rng, template, depth=0):
    """The template, with a random piece for each letter in braces."""

    def choose(match):
        letter = match[1]
        if letter == "e" and depth > 3:
            letter = rng.choice("nv")
        return generate(rng, rng.choice(PIECES[letter]), depth + 1)

    return re.sub(r"\{(\w)\}", choose, template).replace("{{", "{").replace("}}", "}")


def generate_scripts(seed, count):
    rng = random.Random(seed)
    start = "a = [1 2; 4 3]; b = [2 1]; G = 2;\n"
    endings = ("G = {e};", "{s}\nG = {e};", "{s}\n{s}\n{s}")
    return [generate(rng, start + rng.choice(endings)) for _ in range(count)]


def read_G(path):
    """The script's G, or None if it is refused."""
    try:
        values = read_table(f"{path}#G").values
    except sh.InputError:
        return None
    return values if values.size and np.isfinite(values).all() else None


def run_in_octave(folder, scripts):
    """Each script's path, and its G, or None if the script fails or leaves no G."""
    paths = [folder / f"case{i}.m" for i in range(len(scripts))]
    for path, script in zip(paths, scripts, strict=True):
        path.write_text(script + "\n")
    (folder / "other.m").write_text("G = 9; k = 9;\n")
    scipy.io.savemat(folder / "other.mat", {"G": 9.0, "k": 9.0})
    (folder / "run_one.m").write_text(RUN_ONE)
    (folder / "run_all.m").write_text(RUN_ALL)
    subprocess.run(["octave", "-qfW", "run_all.m"], cwd=folder, check=True, capture_output=True)
    results = scipy.io.loadmat(folder / "results.mat")
    return [(path, results.get(path.stem)) for path in paths]


@pytest.mark.parametrize(("outcome", "script"), SCRIPTS, ids=range(len(SCRIPTS)))
def test_a_script_is_read_or_else_refused_at_a_line(tmp_path, outcome, script):
    path = tmp_path / "p.m"
    path.write_text(script)
    if outcome == "read":
        assert read_G(path) is not None
    else:
        with pytest.raises(sh.InputError, match=r"p\.m:\d+: |nothing is named 'G'"):
            read_table(f"{path}#G")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_what_is_read_is_what_octave_computes(tmp_path):
    scripts = [script for _, script in SCRIPTS] + generate_scripts(seed=0, count=400)
    compared = 0
    for i, (path, expected) in enumerate(run_in_octave(tmp_path, scripts)):
        values = read_G(path)
        # A generated script may fail in a statement that has no bearing on G.
        if values is None or (expected is None and i >= len(SCRIPTS)):
            continue
        assert np.shape(expected) == values.shape, scripts[i]
        np.testing.assert_allclose(values, expected, rtol=1e-9, atol=1e-12, err_msg=scripts[i])
        compared += 1
    assert compared > 200


def test_a_script_with_one_assignment_goes_by_either_name(tmp_path):
    (tmp_path / "gains.m").write_text("G = [1 2; 3 4];")
    for entry in ("", "#G", "#gains"):
        assert read_table(f"{tmp_path}/gains.m{entry}").values.tolist() == [[1, 2], [3, 4]]


def test_a_star_clears_every_variable_that_it_matches(tmp_path):
    (tmp_path / "p.m").write_text("G = 1; Gd = 2; p.G = 3; Wn = 4;\nclear G* p")
    assert read_table(tmp_path / "p.m").values.item() == 4


@pytest.mark.parametrize(
    "rest",
    [
        "tiledlayout(2, 1)\nnexttile\nplot(G); axis; zoom; sgrid; gcf;",
        'addpath("C:\\tools\\")',
        "do = 0.025; area = pi * do^2 / 4;",
        "show(G, 1)\nfunction show(A, eps)\ndisp(A)\nend",
        "show(G)\nfunction show(A)\narguments\nA double = 1\nend\ndisp(A)\nend",
    ],
)
def test_ordinary_matlab_beside_a_matrix_does_no_harm(tmp_path, rest):
    (tmp_path / "p.m").write_text(f"G = [1 2; 3 4];\n{rest}\n")
    assert read_G(tmp_path / "p.m").tolist() == [[1, 2], [3, 4]]


def test_a_matrix_as_matlab_displays_it(tmp_path):
    (tmp_path / "p.m").write_text("G =\n\n   1  2\n   3  4\n")
    assert read_table(tmp_path / "p.m").values.tolist() == [[1, 2], [3, 4]]
