"""The map, the designs and the rules, against optimization at points of their own."""

import numpy as np
import pytest

import structured_h as sh
from structured_h.display.style import make_offscreen_axes
from structured_h.examples import example_path
from structured_h.models.steady.optimum import find_stationary_point
from structured_h.nonlinear import Model, linearize, load_model, optimize, regions
from tests.nonlinear.plants import black_box, evaporator


def example(name):
    return load_model(example_path(name))


def random_program(seed, nu=3, nd=2, limits=5):
    """A strictly convex quadratic program that is feasible everywhere, with exact measurements."""
    rng = np.random.default_rng(seed)
    u, d = [f"u{i}" for i in range(nu)], [f"d{i}" for i in range(nd)]

    def linear(names):
        return " + ".join(f"{rng.normal():.3f}*{name}" for name in names)

    return Model(
        inputs=dict.fromkeys(u, 0),
        disturbances=dict.fromkeys(d, 0),
        cost=" + ".join(f"({name} + 0.3*({linear(u)}) + {linear(d)})^2" for name in u),
        constraints=[f"{linear(u)} + 0.1*{d[0]} <= 1" for _ in range(limits)],
        measurements={f"y{j}": linear(u + d) for j in range(nu + nd)},
        Wd=2,
        Wn=1e-7,
    )


@pytest.fixture(scope="module")
def cstr2():
    return regions(example("cstr2"))


def test_cstr2_has_three_regions_near_the_published_boundaries(cstr2):
    heat, flow, both = cstr2
    assert [r.active for r in cstr2] == [("q <= qmax",), ("F <= Fmax",), flow.active + heat.active]
    low, high = both.extent["k1"]
    assert (low, high) == pytest.approx((0.65, 0.8), abs=0.045)
    model = cstr2.atlas.model
    steps = ((low - 1e-4, flow), (low + 1e-4, both), (high - 1e-4, both), (high + 1e-4, heat))
    assert all(optimize(model, [k1]).active == region.active for k1, region in steps)
    assert both.design is None and heat.design.H.shape == (1, 5)


def test_the_printed_k2_does_not_give_the_published_regions():
    model = example("cstr2")
    printed = model.replace(parameters=model.parameters | {"k2": 0.0014})
    both = regions(printed, {"k1": (0.3, 6)}, samples=12)[0]
    assert both.extent["k1"] == pytest.approx([0.857, 4.847], abs=1e-3)


def test_a_rule_fires_on_the_far_side_of_its_border_only(cstr2):
    heat, _, both = cstr2
    assert [(s.to, s.reached) for s in heat.switches] == [(3, ("F <= Fmax",))]
    assert {s.to: s.released for s in both.switches} == {1: ("F <= Fmax",), 2: ("q <= qmax",)}
    inside = both.critical_region.centre
    for switch in both.switches:
        beyond = 2 * switch.border["k1"] - inside.d
        outside = find_stationary_point(inside.moved(d=beyond), inside.held, inside.lagrange)
        assert switch.signals @ inside.y < switch.thresholds < switch.signals @ outside.y


def test_a_thin_region_between_two_samples_is_found():
    assert len(regions(example("cstr2"), samples=2)) == 3


def test_the_nominal_design_is_that_of_solve(cstr2):
    expected = sh.solve(linearize(cstr2.atlas.model).problem)
    assert cstr2[0].design.loss == pytest.approx(expected.loss, rel=1e-9)


@pytest.mark.parametrize(("seed", "nd"), [(0, 1), (1, 2), (2, 2), (3, 3)])
def test_a_quadratic_program_has_exact_regions_and_descriptors(seed, nd):
    model = random_program(seed, nd=nd)
    found = regions(model, samples=2)
    assert found.atlas.is_exact and len(found) > 2
    rng = np.random.default_rng(seed)
    for d in rng.uniform(-2, 2, (25, nd)):
        optimum = optimize(model, d, model.optimum)
        shapes = [region.critical_region.polyhedron for region in found]
        (region,) = (r for r, p in zip(found, shapes, strict=True) if (p.A @ d <= p.b).all())
        assert region.active == optimum.active
        assert region.descriptor(optimum) == pytest.approx(0, abs=1e-8)
        anywhere = optimum.moved(optimum.z + rng.normal(size=3))
        for switch in region.switches:
            difference = found[switch.to - 1].descriptor(anywhere) - region.descriptor(anywhere)
            assert np.sign(difference) == switch.sign


def test_descriptors_need_enough_measurements():
    model = example("quadratic").replace(measurements=["u1", "u2"])
    found = regions(model, samples=4)
    assert found[0].descriptor is None and "no descriptor" in found.warnings[0]


def test_structure_and_selection_apply_in_every_region():
    rules = {"structure": [["u1", "y1"], ["u2", "y2"]], "select": {"n": 2, "exclude": ["u2"]}}
    designs = [r.design for r in regions(example("quadratic").replace(**rules), samples=4)]
    assert {len(design.H) for design in designs if design} == {1, 2}
    for design in filter(None, designs):
        assert design.n == 2 and not design.H[:, 1].any()
        assert all(not row[[0, 2]].any() or not row[[1, 3]].any() for row in design.H)


def test_an_infeasible_part_is_reported_and_its_edge_located():
    model = Model(
        inputs={"u": 0},
        disturbances={"d": 0},
        cost="(u - 0.98)^2 + u^4/100",
        constraints=["u >= d", "u <= 1"],
        measurements=["u"],
        Wd=2,
        Wn=0.1,
    )
    found = regions(model, samples=4)
    assert [region.active for region in found] == [(), ("u >= d",)]
    assert found[1].extent["d"][1] == pytest.approx(1, abs=1e-3)
    assert "No strict optimum" in found.warnings[0]


def test_a_jump_in_the_optimum_earns_a_warning():
    keys = {"inputs": {"u": 0}, "disturbances": {"d": 1}, "measurements": ["u"], "Wd": 1, "Wn": 1}
    found = regions(Model(cost="u*(d - 1.3)", constraints=["0 <= u <= 1"], **keys), samples=4)
    assert len(found) == 2 and "jumps near d = 1.3" in found.warnings[0]


def test_a_black_box_has_the_regions_of_its_equations():
    ranges = {"T1": 40, "T200": 25, "X1": (4.8, 5.1)}
    exact, found = (regions(plant, ranges, samples=3) for plant in (evaporator(), black_box()))
    assert [region.active for region in found] == [region.active for region in exact]
    assert found[1].extent["X1"] == pytest.approx(exact[1].extent["X1"], abs=1e-3)


def test_the_map_colours_each_region_where_it_lies(cstr2):
    for found in (cstr2, regions(example("quadratic"), samples=4)):
        (image,) = found.plot(make_offscreen_axes()).images
        pixels, (left, right, bottom, top) = image.get_array(), image.get_extent()
        colours = set()
        for region in found:
            x, y = (*region.critical_region.centre.d, bottom)[:2]
            row, column = (y - bottom) / (top - bottom), (x - left) / (right - left)
            colours.add(tuple(pixels[int(row * len(pixels)), int(column * pixels.shape[1])]))
        assert len(colours) == len(found)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [({"k": (0, 1)}, "did you mean 'k1'"), ({"k1": (2, 1)}, "least"), ({"k1": "ab"}, "number")],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(sh.InputError, match=message):
        regions(example("cstr2"), ranges)
