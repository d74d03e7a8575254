"""Borders among many disturbances."""

import numpy as np

from structured_h.nonlinear import load_model, optimize
from structured_h.nonlinear.active_sets.designs import design_regions
from structured_h.nonlinear.active_sets.region_map import make_disturbance_box
from structured_h.nonlinear.active_sets.survey import map_regions
from tests.nonlinear.plants import case


def test_the_plane_separates_fresh_optima():
    model = load_model(case("gas-near-limit"))
    region_map = map_regions(model, ends := make_disturbance_box(model), samples=30)
    plane, back = (
        region_map.fit_borders(here)[k] for here, k in zip(region_map.regions, (2, 1), strict=True)
    )
    for d in np.random.default_rng(0).uniform(*ends, (40, 6)):
        if abs(margin := plane.limit - plane.normal @ d) > 2e-3:
            assert (not optimize(model, d, model.optimum).held) == (margin > 0)
            assert (back.normal @ d > back.limit) == (margin > 0)
    shown = str(design_regions(region_map, work_limit=1))
    assert plane.describe() in shown and shown.count("r1 = 0.07..0.13") == 1
