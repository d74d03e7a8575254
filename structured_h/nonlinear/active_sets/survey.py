"""The search for the regions: samples and bisection, or facets for a quadratic program."""

import math
from collections import Counter
from contextlib import suppress
from itertools import product

import numpy as np

from ...core.arrays import Array, whole
from ...core.errors import InputError
from ...models.black_box.progress import advance
from ...models.errors import ModelError
from ...models.process import Process
from ...models.steady.matrices import balanced
from ...models.steady.optimum import Optimum, RoughOptimum, optimize
from .atlas import Atlas, Held, Territory
from .polyhedra import Polyhedron, is_quadratic_program, polyhedron

SAMPLES = (1, 61, 441, 512)  # for 0, 1, 2 and more disturbances that vary
UNCONSTRAINED = 25  # samples where there can be only one region
MOST_SAMPLES = 20_000  # the search for neighbours is quadratic in their number
FINE = 1e-7  # of the range: how closely each border is located, at one place
ROUGH = 3  # halvings of a step between samples elsewhere, in search of thin regions
ROUGH_CROSSINGS = 40  # for each pair of regions
LOOSE = 1e-9  # least singular value, after scaling, of equations that do not fix the states
APPROACH = 12  # halvings toward a point without an optimum
MOST_CORNERS = 64


def survey(model: Process, box: Array, samples: int | None = None) -> Atlas:
    """Optimize over the box, and bisect wherever neighbouring samples differ.

    That also finds a thin region between two others. For a quadratic program, a step across every
    facet of every region finds them all.
    """
    if samples is not None and whole(samples, ("samples",), least=2) > MOST_SAMPLES:
        raise InputError(f"{samples:,} samples are too many: the limit is {MOST_SAMPLES:,}")
    with model.locating():
        search = _Search(model.optimum, box)
    usual = SAMPLES[min(search.varying.sum(), 3)] if model.constraint_names else UNCONSTRAINED
    with model.reporting("Regions", int(samples or usual)):
        search.spread(int(samples or usual))
    if not search.optima:
        raise ModelError(
            "no strict optimum was found in the range of the disturbances: the constraints cannot "
            "be met, or the cost is flat or has a kink"
        )
    shares = Counter(optimum.held for optimum in search.even)
    total = len(search.even) + len(search.unsolved)
    if search.varying.any() and is_quadratic_program(search.nominal):
        search.cross_facets()
    else:
        search.cross_edges()
        search.approach_unsolved()
    found = [search.territory(held, shares[held] / total) for held in search.sets()]
    found[1:] = sorted(found[1:], key=lambda territory: territory.centre.d.tolist())
    unsolved = np.reshape(search.unsolved, (len(search.unsolved), box.shape[1]))
    return Atlas(model, box, tuple(found), unsolved)


def _even(count: int, n: int) -> Array:
    """Points in the unit cube: a grid in one or two dimensions, and else Halton's and corners."""
    if n <= 2:
        side = np.linspace(0, 1, max(2, round(count ** (1 / max(n, 1)))))
        return np.array(list(product(side, repeat=n)))
    from scipy.stats import qmc

    corners = list(product((0.0, 1.0), repeat=n)) if 2**n <= MOST_CORNERS else []
    return np.vstack([qmc.Halton(n, seed=0).random(count), *corners])


def _is_strict(optimum: Optimum) -> bool:
    """A plant that is shut down, for one, has loose states and any number of active sets."""
    if isinstance(optimum, RoughOptimum):
        return False
    if not len(optimum.outputs.f) or not optimum.touching:
        return True
    states = (optimum.slopes.f * optimum.scale)[:, len(optimum.model.inputs) :]
    return bool(np.linalg.matrix_rank(balanced(states)[0], LOOSE) == len(states))


class _Search:
    """Every optimum found so far, and the borders between their active sets."""

    def __init__(self, nominal: Optimum, box: Array) -> None:
        self.nominal, self.box, self.varying = nominal, box, box[1] > box[0]
        self.optima: list[Optimum] = []
        self.even: set[Optimum] = set()  # those of the evenly spread samples
        self.unsolved: list[Array] = []
        self.borders: dict[tuple[Held, Held], Optimum] = {}
        self.polyhedra: dict[Held, Polyhedron] = {}

    def unit(self, d: Array) -> Array:
        """Disturbances as points in the unit cube."""
        return (d - self.box[0])[..., self.varying] / np.ptp(self.box, axis=0)[self.varying]

    def solve(self, d: Array, start: Optimum) -> Optimum | None:
        with suppress(ModelError):
            if _is_strict(found := optimize(start.model, d, start)):
                self.optima.append(found)
                return found
        self.unsolved.append(d)
        return None

    def spread(self, count: int) -> None:
        """Work outward from the nominal point, each time from the nearest optimum so far."""
        cube, home = _even(count, int(self.varying.sum())), self.unit(self.nominal.d)
        cube = cube[np.argsort(np.linalg.norm(cube - home, axis=1), kind="stable")]
        starts, places = [self.nominal], np.array([home])
        for place in cube:
            d = self.box[0].copy()
            d[self.varying] += place * np.ptp(self.box, axis=0)[self.varying]
            if found := self.solve(d, starts[np.linalg.norm(places - place, axis=1).argmin()]):
                starts, places = [*starts, found], np.vstack([places, place])
            advance(0, 1)
        self.even = set(self.optima)
        if (np.clip(self.nominal.d, *self.box) == self.nominal.d).all() and _is_strict(
            self.nominal
        ):
            self.optima.insert(0, self.nominal)

    def cross_edges(self) -> None:
        """Bisect between each sample and its nearest ones, where their active sets differ."""
        samples, crossings = list(self.optima), Counter[frozenset[Held]]()
        places = self.unit(np.array([optimum.d for optimum in samples]))
        for i, a in enumerate(samples):
            nearest = np.argsort(np.linalg.norm(places - places[i], axis=1), kind="stable")
            for b in (samples[j] for j in nearest[: 2 * places.shape[1] + 2]):
                pair = frozenset([a.held, b.held])
                if len(pair) == 2 and crossings[pair] < ROUGH_CROSSINGS:
                    self.bisect(a, b, ROUGH)
                    crossings[pair] += 1

    def approach_unsolved(self) -> None:
        """Close in on the edge of what is feasible, where the last inputs are used up."""
        places = self.unit(np.array([optimum.d for optimum in self.optima]))
        gaps = [np.linalg.norm(places - self.unit(d), axis=1) for d in self.unsolved]
        for k in np.argsort([gap.min() for gap in gaps], kind="stable")[: 2 * places.shape[1]]:
            inside, outside = self.optima[gaps[k].argmin()], self.unsolved[k]
            for _ in range(APPROACH):
                middle = (inside.d + outside) / 2
                if found := self.solve(middle, inside):
                    self.bisect(inside, found, ROUGH)
                    inside = found
                else:
                    outside = middle

    def bisect(self, a: Optimum, b: Optimum, depth: int) -> None:
        """Halve `depth` times, and then on until the border is found, if it is a new one."""
        if a.held == b.held:
            return
        apart = np.abs(self.unit(a.d) - self.unit(b.d)).max()
        if depth <= 0 and (a.held, b.held) in self.borders:
            return
        if apart < FINE:
            self.join(a, b)
        elif middle := self.solve((a.d + b.d) / 2, a):
            self.bisect(a, middle, depth - 1)
            self.bisect(middle, b, depth - 1)

    def join(self, a: Optimum, b: Optimum) -> None:
        self.borders.setdefault((a.held, b.held), a)
        self.borders.setdefault((b.held, a.held), b)

    def cross_facets(self) -> None:
        seen = set()
        for start in self.optima:  # the list grows as facets are crossed
            if start.held in seen:
                continue
            seen.add(start.held)
            if shape := polyhedron(start, self.box):
                self.polyhedra[start.held] = shape
                for inside, outside in shape.crossings:
                    a, b = self.solve(inside, start), self.solve(outside, start)
                    if a and b and a.held != b.held:
                        self.join(a, b)

    def sets(self) -> list[Held]:
        """The active sets, but for those that hold only on a border between others."""
        found = list(dict.fromkeys(optimum.held for optimum in self.optima))
        return [held for held in found if held in self.polyhedra] or found

    def territory(self, held: Held, share: float) -> Territory:
        optima = [optimum for optimum in self.optima if optimum.held == held]
        shape = self.polyhedra.get(held)
        if optima[0] is not self.nominal or self.nominal.touching:
            optima.insert(0, self.central(optima, shape))
        sets, even = self.sets(), tuple(dict.fromkeys(o for o in optima if o in self.even))
        borders = {b: at for (a, b), at in self.borders.items() if a == held and b in sets}
        return Territory(tuple(dict.fromkeys(optima)), borders, share, shape, even)

    def central(self, optima: list[Optimum], shape: Polyhedron | None) -> Optimum:
        """The optimum at a region's centre of mass, or the nearest one if that lies outside."""
        d = np.array([o.d for o in [o for o in optima if o in self.even] or optima])
        middle = shape.centre if shape else np.where(self.varying, d.mean(axis=0), self.box[0])
        nearest = min(optima, key=lambda o: math.dist(self.unit(o.d), self.unit(middle)))
        found = self.solve(middle, nearest)
        return found if found and found.held == nearest.held else nearest
