import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import read_scenarios, retrofit
from tests.nonlinear.plants import toy


def study(limits):
    """The optimum is u = d, v = 2 d, and the new variables find it."""
    model = toy(
        inputs={"u": 0, "v": 0},
        cost="(u - d)^2 + (v - 2*d)^2",
        measurements=["u", "v", "d"],
        Wn=1e-6,
    )
    scenarios = read_scenarios(model, {"d": [-2, -0.5, 0.25, 0.75, 3]}, noise=False)
    return retrofit(
        model, ["u", "v"], limits=limits, design_scenarios=scenarios, scenarios=scenarios
    )


@pytest.mark.parametrize("limits", [[(-1, 1), (None, 1)], {"v": (-np.inf, 1), "u": [-1, 1]}])
def test_a_setpoint_stops_at_its_limit(limits):
    found = study(limits)
    for scenario, outcome in found.validation.outcomes("retrofit"):
        d = scenario.d[0]
        assert outcome.y[:2] == pytest.approx([np.clip(d, -1, 1), min(2 * d, 1)], abs=1e-6)
    assert found.to_dict()["limits"] == [[-1, 1], [None, 1]]
    assert "u is limited to -1..1" in repr(found)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([(0, 1)], "1 limits for 2 existing loops"),
        ({"d": (0, 1)}, "no existing loop holds d"),
        ({"u": (1, 0)}, "its least and then its most"),
        ({"u": 1}, r"must be \(least, most\)"),
    ],
)
def test_bad_limits_are_explained(limits, message):
    with pytest.raises(sh.InputError, match=message):
        study(limits)
