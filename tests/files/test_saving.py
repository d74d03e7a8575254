import numpy as np
import pytest

import structured_h as sh

ODD = ["1e3", "θ", "a: b", "NO", "=1+1", "007"]


def awkward():
    rng = np.random.default_rng(0)
    return sh.Problem(
        name="# no comment",
        measurements=ODD,
        Gy=rng.normal(size=(6, 2)) * 1e-17,
        F=rng.normal(size=(6, 1)),
        Juu=np.eye(2),
        Wd=1,
        Wn=np.tril(rng.random((6, 6))),
        structure=np.arange(12).reshape(2, 6) % 4 > 0,
        select={"n": np.int64(4), "exclude": ("007",)},
        nominal={"θ": np.float32(0.5)},
    ).with_rules(sh.rules.max_terms(3))


@pytest.mark.parametrize("suffix", [".yaml", ".JSON"])
@pytest.mark.parametrize("build", [awkward, lambda: sh.example("williams-otto")])
def test_a_saved_problem_loads_as_it_was(tmp_path, suffix, build):
    problem = build()
    loaded = sh.load(sh.save_problem(problem, tmp_path / f"p{suffix}"))
    assert loaded.to_dict() == problem.to_dict()


def test_what_cannot_be_saved_is_explained(tmp_path):
    with pytest.raises(sh.InputError, match=r"p\.txt: the name must end in one of \.yaml"):
        sh.save_problem(awkward(), tmp_path / "p.txt")
    with pytest.raises(sh.InputError, match="a Problem is needed here, not str"):
        sh.save_problem("p.yaml", awkward())
    with pytest.raises(sh.InputError, match="cannot write"):
        sh.save_problem(awkward(), tmp_path / "absent" / "p.yaml")
