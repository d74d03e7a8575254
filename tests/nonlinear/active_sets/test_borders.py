"""Borders among many disturbances."""

import numpy as np

from structured_h.nonlinear import load_model, optimize
from structured_h.nonlinear.active_sets.atlas import box
from structured_h.nonlinear.active_sets.designs import regions_over
from structured_h.nonlinear.active_sets.survey import survey
from tests.nonlinear.plants import case


def test_the_plane_separates_fresh_optima():
    model = load_model(case("gas-near-limit"))
    atlas = survey(model, ends := box(model), samples=30)
    plane, back = (
        atlas.borders(here)[k] for here, k in zip(atlas.territories, (2, 1), strict=True)
    )
    for d in np.random.default_rng(0).uniform(*ends, (40, 6)):
        if abs(margin := plane.limit - plane.normal @ d) > 2e-3:
            assert (not optimize(model, d, model.optimum).held) == (margin > 0)
            assert (back.normal @ d > back.limit) == (margin > 0)
    shown = str(regions_over(atlas, work_limit=1))
    assert plane.text() in shown and shown.count("r1 = 0.07..0.13") == 1
