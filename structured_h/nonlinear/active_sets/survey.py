"""The search that maps the regions of active constraints over a box of disturbances.

The plant is optimized at evenly spread samples. Bisection then locates the borders between samples
whose active sets differ. A quadratic program needs no bisection, as its regions are polyhedra.
"""

import math
from collections import Counter
from contextlib import suppress
from itertools import product

import numpy as np

from ...core.arrays import Array, read_whole_number
from ...core.errors import InputError
from ...models.black_box.progress import advance
from ...models.errors import ModelError
from ...models.process import Process
from ...models.steady.matrices import equilibrate
from ...models.steady.optimum import Optimum, RoughOptimum, optimize
from ...running.stages import counting, stage
from .polyhedra import Polyhedron, find_polyhedron, is_quadratic_program
from .region_map import ActiveSet, CriticalRegion, RegionMap

# These are the default numbers of samples, if 0, 1, 2 or more disturbances vary.
SAMPLES_BY_DIMENSION = (1, 61, 441, 512)

# A plant without constraints has only one region, so it needs few samples.
SAMPLES_WITHOUT_CONSTRAINTS = 25

# The samples are limited because the search for neighbours is quadratic in their number.
MAX_SAMPLES = 20_000

# The corners of the box are sampled too, unless there are more than this.
MAX_CORNERS = 64

# Each border is located at one place, to within this share of the disturbances' ranges.
BORDER_TOLERANCE = 1e-7

# Elsewhere, a step across the border is halved only this often, in search of thin regions.
THIN_REGION_HALVINGS = 3

# No more than this many steps between samples are bisected for each pair of regions.
MAX_BISECTIONS_PER_PAIR = 40

# The way from an optimum to a point without one is halved this often.
FEASIBILITY_HALVINGS = 12

# The equations do not fix the states if their scaled Jacobian has a singular value below this.
RANK_TOLERANCE = 1e-9


def map_regions(model: Process, box: Array, samples: int | None = None) -> RegionMap:
    """Optimize over the box, and bisect wherever neighbouring samples differ.

    Bisection also finds a thin region between two others. For a quadratic program, a step across
    every facet of every region finds all the regions.

    The two rows of `box` are the least and the most d. `samples` is the number of evenly spread
    points to optimize at, or None for the default.
    """
    if samples is not None and read_whole_number(samples, ("samples",), least=2) > MAX_SAMPLES:
        raise InputError(f"{samples:,} samples are too many: the limit is {MAX_SAMPLES:,}")
    # `locating` only labels an error with its place in the model's file. Reading `model.optimum`
    # may optimize the plant, and so may raise one.
    with model.locating():
        search = _Search(model.optimum, box)
    if samples is None:
        samples = _choose_sample_count(model, search.dimension)
    with model.reporting("Regions", int(samples)):
        search.solve_samples(int(samples))
    if not search.optima:
        raise ModelError(
            "no strict optimum was found in the range of the disturbances: the constraints cannot "
            "be met, or the cost is flat or has a kink"
        )

    # The shares count only the even samples, so they are taken before any further point is tried.
    samples_by_active_set = Counter(optimum.held for optimum in search.samples)
    # `search.samples` is no count: it has the optimum of each sample that has one.
    sample_count = len(search.samples) + len(search.unsolved)

    # If no disturbance varies, even a quadratic program has no facet to cross.
    with stage("Locating the borders between regions"):
        if search.dimension > 0 and is_quadratic_program(search.nominal):
            search.cross_facets()
        else:
            search.bisect_between_samples()
            search.approach_unsolved_points()

    regions = []
    for held in search.list_active_sets():
        regions.append(search.make_region(held, samples_by_active_set[held] / sample_count))

    # The nominal region stays first, and the others are ordered by their disturbances.
    regions[1:] = sorted(regions[1:], key=lambda region: region.centre.d.tolist())
    unsolved = np.reshape(search.unsolved, (len(search.unsolved), box.shape[1]))
    return RegionMap(model, box, tuple(regions), unsolved)


def _choose_sample_count(model: Process, dimension: int) -> int:
    if not model.constraint_names:
        return SAMPLES_WITHOUT_CONSTRAINTS
    return SAMPLES_BY_DIMENSION[min(dimension, 3)]


def _sample_unit_cube(count: int, dimension: int) -> Array:
    """About `count` points in the unit cube, as rows.

    Up to two dimensions they form a grid. With more, they are a Halton sequence and the corners.
    """
    if dimension <= 2:
        # Each side has at least its two ends. With no dimension, the grid is a single point.
        points_per_side = max(2, round(count ** (1 / max(dimension, 1))))
        side = np.linspace(0, 1, points_per_side)
        return np.array(list(product(side, repeat=dimension)))

    from scipy.stats import qmc

    corners = []
    if 2**dimension <= MAX_CORNERS:
        corners = list(product((0.0, 1.0), repeat=dimension))
    return np.vstack([qmc.Halton(dimension, seed=0).random(count), *corners])


def _is_strict(optimum: Optimum) -> bool:
    """Whether the optimum is sharp enough to have one definite active set.

    A plant that is shut down, for one, has states that its equations do not fix, and any number of
    active sets.
    """
    if isinstance(optimum, RoughOptimum):
        return False
    # `touching` has the constraints that are at their limits without being held.
    # With none of those the active set is definite, and with no equations there are no states.
    if len(optimum.outputs.f) == 0 or not optimum.touching:
        return True
    nu = len(optimum.model.inputs)
    # The first nu columns are for the inputs, and the rest for the states.
    state_jacobian = (optimum.slopes.f * optimum.scale)[:, nu:]
    rank = np.linalg.matrix_rank(equilibrate(state_jacobian)[0], RANK_TOLERANCE)
    return bool(rank == len(state_jacobian))


class _Search:
    """Every optimum found so far, and the borders between their active sets.

    A *position* is a d in the unit cube of the disturbances that vary, so that distances are free
    of units.
    """

    def __init__(self, nominal: Optimum, box: Array) -> None:
        self.nominal = nominal
        self.box = box
        self.varies = box[1] > box[0]
        self.dimension = int(self.varies.sum())
        self.widths = np.ptp(box, axis=0)[self.varies]
        self.optima: list[Optimum] = []
        self.unsolved: list[Array] = []
        self.polyhedra: dict[ActiveSet, Polyhedron] = {}

        # These are the optima at the evenly spread samples.
        self.samples: set[Optimum] = set()

        # For (a, b), this has an optimum with the active set a, just beside the region of b.
        self.borders: dict[tuple[ActiveSet, ActiveSet], Optimum] = {}

    def solve_samples(self, count: int) -> None:
        """Optimize at about `count` evenly spread samples, outward from the nominal point.

        Each optimization starts from the nearest optimum that is already known.
        """
        positions = _sample_unit_cube(count, self.dimension)
        nominal_position = self._to_position(self.nominal.d)
        distances = np.linalg.norm(positions - nominal_position, axis=1)

        starts = [self.nominal]
        start_positions = np.array([nominal_position])
        nearest_first = positions[np.argsort(distances, kind="stable")]
        with counting("Points of the map", nearest_first) as each_position:
            for position in each_position:
                d = self.box[0].copy()
                d[self.varies] += position * self.widths
                nearest = np.linalg.norm(start_positions - position, axis=1).argmin()
                optimum = self._solve(d, starts[nearest])
                if optimum is not None:
                    starts.append(optimum)
                    start_positions = np.vstack([start_positions, position])
                # For a simulator's forecast, one more sample is done.
                advance(0, 1)
        self.samples = set(self.optima)

        # The nominal optimum goes first, which makes its region the first.
        is_nominal_in_box = (np.clip(self.nominal.d, *self.box) == self.nominal.d).all()
        if is_nominal_in_box and _is_strict(self.nominal):
            self.optima.insert(0, self.nominal)

    def bisect_between_samples(self) -> None:
        """Bisect between each sample and its nearest ones, where their active sets differ."""
        # This is a copy, because bisection adds to `self.optima`.
        sampled_optima = list(self.optima)
        positions = self._to_position(np.array([sample.d for sample in sampled_optima]))
        bisections: Counter[frozenset[ActiveSet]] = Counter()

        # This covers the sample itself, its two neighbours along each axis, and one more.
        neighbour_count = 2 * self.dimension + 2
        for sample, position in zip(sampled_optima, positions, strict=True):
            distances = np.linalg.norm(positions - position, axis=1)
            for j in np.argsort(distances, kind="stable")[:neighbour_count]:
                neighbour = sampled_optima[j]
                pair = frozenset([sample.held, neighbour.held])
                if sample.held != neighbour.held and bisections[pair] < MAX_BISECTIONS_PER_PAIR:
                    self._bisect(sample, neighbour, THIN_REGION_HALVINGS)
                    bisections[pair] += 1

    def approach_unsolved_points(self) -> None:
        """Close in on the edge of what is feasible, where the last inputs are used up.

        The approach starts from those points without an optimum that are nearest to an optimum.
        """
        positions = self._to_position(np.array([optimum.d for optimum in self.optima]))
        distances = [
            np.linalg.norm(positions - self._to_position(d), axis=1) for d in self.unsolved
        ]
        nearest_first = np.argsort([to_optima.min() for to_optima in distances], kind="stable")
        # Take as many points as the box has faces.
        for k in nearest_first[: 2 * self.dimension]:
            self._approach(self.optima[distances[k].argmin()], self.unsolved[k])

    def cross_facets(self) -> None:
        """Find each region's polyhedron, and optimize on both sides of each of its facets."""
        visited = set()

        # The list grows as facets are crossed, so the loop also visits each new region.
        for start in self.optima:
            if start.held in visited:
                continue
            visited.add(start.held)
            polyhedron = find_polyhedron(start, self.box)
            if polyhedron is None:
                continue
            self.polyhedra[start.held] = polyhedron
            for d_inside, d_outside in polyhedron.crossings:
                inside = self._solve(d_inside, start)
                outside = self._solve(d_outside, start)
                if inside and outside and inside.held != outside.held:
                    self._record_border(inside, outside)

    def list_active_sets(self) -> list[ActiveSet]:
        """The regions' active sets, in the order in which they were found."""
        active_sets = list(dict.fromkeys(optimum.held for optimum in self.optima))
        # Only the regions of a quadratic program have polyhedra.
        if not self.polyhedra:
            return active_sets

        # An active set without a polyhedron holds only on a border between other regions.
        return [held for held in active_sets if held in self.polyhedra]

    def make_region(self, held: ActiveSet, share: float) -> CriticalRegion:
        """The region of one active set, with the optimum to design at as its first.

        `share` is the part of the evenly spread samples that have this active set.
        """
        optima = [optimum for optimum in self.optima if optimum.held == held]
        polyhedron = self.polyhedra.get(held)

        # The nominal optimum serves for its own region, unless it lies on a border.
        if optima[0] is not self.nominal or self.nominal.touching:
            optima.insert(0, self._find_centre(optima, polyhedron))

        # The centre may be one of the other optima, which must not count twice.
        optima = list(dict.fromkeys(optima))
        sampled_optima = [optimum for optimum in optima if optimum in self.samples]

        active_sets = self.list_active_sets()
        borders = {}
        for (this_side, far_side), optimum in self.borders.items():
            if this_side == held and far_side in active_sets:
                borders[far_side] = optimum
        return CriticalRegion(tuple(optima), borders, share, polyhedron, tuple(sampled_optima))

    def _to_position(self, d: Array) -> Array:
        """One d, or rows of them, in the unit cube."""
        return (d - self.box[0])[..., self.varies] / self.widths

    def _solve(self, d: Array, start: Optimum) -> Optimum | None:
        """The strict optimum at d, or None if there is none. Either outcome is recorded."""
        with suppress(ModelError):
            optimum = optimize(start.model, d, start)
            if _is_strict(optimum):
                self.optima.append(optimum)
                return optimum
        self.unsolved.append(d)
        return None

    def _approach(self, feasible: Optimum, d_unsolved: Array) -> None:
        """Bisect from an optimum toward a d that has none, and record the borders on the way."""
        for _ in range(FEASIBILITY_HALVINGS):
            d_middle = (feasible.d + d_unsolved) / 2
            middle = self._solve(d_middle, feasible)
            if middle is None:
                d_unsolved = d_middle
            else:
                self._bisect(feasible, middle, THIN_REGION_HALVINGS)
                feasible = middle

    def _bisect(self, first: Optimum, second: Optimum, halvings: int) -> None:
        """Halve the step between two optima, for as long as their active sets differ.

        At a border that is known, this stops after so many `halvings`. At a new one it goes on,
        until the border is located and recorded.
        """
        if first.held == second.held:
            return
        if halvings <= 0 and (first.held, second.held) in self.borders:
            return
        distance = np.abs(self._to_position(first.d) - self._to_position(second.d)).max()
        if distance < BORDER_TOLERANCE:
            self._record_border(first, second)
            return
        middle = self._solve((first.d + second.d) / 2, first)
        if middle is not None:
            self._bisect(first, middle, halvings - 1)
            self._bisect(middle, second, halvings - 1)

    def _record_border(self, first: Optimum, second: Optimum) -> None:
        """Keep two optima on either side of a border, unless that border is known already."""
        self.borders.setdefault((first.held, second.held), first)
        self.borders.setdefault((second.held, first.held), second)

    def _find_centre(self, optima: list[Optimum], polyhedron: Polyhedron | None) -> Optimum:
        """The optimum in the middle of the region to which the `optima` belong.

        The middle is the polyhedron's centre, or else the centre of mass of the samples. If the
        middle is outside the region, the result is the nearest of the `optima`.
        """
        if polyhedron:
            d_middle = polyhedron.centre
        else:
            sampled_optima = [optimum for optimum in optima if optimum in self.samples]
            if not sampled_optima:
                # No even sample fell in this region, so the other optima in it have to serve.
                sampled_optima = optima
            mean = np.array([sample.d for sample in sampled_optima]).mean(axis=0)
            # A fixed disturbance keeps its exact value, which the mean may have rounded.
            d_middle = np.where(self.varies, mean, self.box[0])

        middle = self._to_position(d_middle)
        nearest = min(optima, key=lambda optimum: math.dist(self._to_position(optimum.d), middle))
        centre = self._solve(d_middle, nearest)
        if centre is not None and centre.held == nearest.held:
            return centre
        return nearest
