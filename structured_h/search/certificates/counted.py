"""The certificate with the number of measurements inside it, for disjoint sets.

One program bounds every way to divide the measurements among the blocks, as μ prices their total.
The subsets' cones join it as they are needed. See `sections` and docs/method/proofs.md.

The program's order depends on the blocks' ranks, and not on their numbers of measurements. A rank
is at most nu + nd unless the noise is correlated, and 2 to 4 for a section of a column.
"""

import math
from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from ..shared.job import Job
from ..shared.limits import FREE, IN
from .certificate import NO_CUTS, lifted
from .counts import Counts
from .lifting import Equations, as_arrays, joined
from .program import advance, program_of
from .reduction import kept, reduced
from .sections import Choice, Section

MOST_STEPS = 80
QUICK, THOROUGH = 2e5, 1e9  # multiplications in a search for subsets, and in a check of them all
CENTRING = 0.3  # steps that stay near the middle leave room for the cones that are still to come
INSIDE = 15  # a new cone starts this many times the mean complementarity from its boundary
ENOUGH = 0.1  # stop once the bound can gain no more than this share of its way to the goal
MOST_MULTIPLIERS, MOST_SIZES = 1500, 300  # of all blocks; with more, one step takes seconds
SETTING_UP = 1e-9  # the work of setting the program up, over the cube of its equations
MOST_MINORS = 150  # equations; they add a per cent or two, which is not worth a large program


class Counted:
    """The program for one node. Singular values below `rounded_off` are cut, at a known cost."""

    def __init__(self, job: Job, state: Array, counts: Counts, goal: float, rounded_off: float):
        small, limits = reduced(job, state, goal), job.setting.limits
        self.job, self.task, self.goal, self.held = job, job.task, goal, small.held.loss
        self.unit, self.nu = goal - self.held, small.plant.G.shape[1]
        self.total = [
            min(end[0], counts.most.sum()) - len(small.held.sensors) for end in limits[1:3]
        ]
        self.top_corner = counts.most.sum() <= limits.upper[0]
        self.sections: list[Section] = []
        self.within_reach = self.nu > 1 and 0 < self.unit < math.inf
        if not self.within_reach:
            return
        G, F, noise = small.plant
        scale, cut = np.repeat([math.sqrt(2 * self.unit), 1], [self.nu, F.shape[1]]), 0.0
        for kind, rows in enumerate(small.layout.rows.sum(axis=1).tolist()):
            if not rows:
                continue
            own = small.layout.kind == kind
            inside, free = (np.flatnonzero(own & (small.state == s)) for s in (IN, FREE))
            sensors, most = np.append(inside, free), int(counts.most[kind])
            Z = np.hstack([G[sensors], F[sensors]]) * scale / noise[sensors, None]
            A, values, R = np.linalg.svd(Z, full_matrices=False)
            rank = max(rows, np.count_nonzero(values > rounded_off))
            cut += (values[rank:].max(initial=0) + ROUNDOFF * values[0]) ** 2
            sizes = range(most if self.top_corner else int(counts.fewest[kind]), most + 1)
            R = values[:rank, None] * R[:rank] / scale
            self.sections.append(Section(kind, rows, sensors, len(inside), sizes, A[:, :rank], R))
        self.kept = kept(small.error + math.sqrt(cut))
        multipliers = sum(len(s.R) * (len(s.R) / 2 + self.nu) for s in self.sections)
        few = (
            multipliers <= MOST_MULTIPLIERS
            and sum(len(s.sizes) for s in self.sections) <= MOST_SIZES
        )
        self.within_reach = self.kept > 0 and few and self._set_up()

    def _set_up(self) -> bool:
        sections, nu = self.sections, self.nu
        R = np.vstack([section.R for section in sections])
        owner = np.repeat(range(len(sections)), [len(section.R) for section in sections])
        allowed = np.repeat(range(len(sections)), [s.rows for s in sections])[:, None] == owner
        minors = math.comb(nu, 2) * sum(math.comb(len(s.R), 2) for s in sections)
        if not (equations := lifted((allowed * 1.0).tobytes(), nu, 0, minors <= MOST_MINORS)):
            return False
        if not self.job.can_afford(SETTING_UP * len(equations[1].start) ** 3):
            return False
        G, Y = R[:, :nu].copy(), np.hstack([R[:, nu:], np.eye(len(R))])
        main, self.rounding = run(
            self.task, program_of, G, Y, *equations, NO_CUTS, False, self.unit
        )
        T = 1 + np.arange(nu * len(R)).reshape(nu, -1)
        scale, count = (2 * self.unit) ** -0.5, len(main.y) - 1
        own = [s.main_equations(T[:, owner == i], scale) for i, s in enumerate(sections)]
        starts = list(accumulate(map(len, own), initial=count))
        one, mu = starts[-1], starts[-1] + len(sections) + 1
        for i, section in enumerate(sections):
            section.variables = np.array([*range(starts[i], starts[i + 1]), one + 1 + i, mu])
        start, *terms = main.equations
        known = Equations(start[:-1], *(part[:-1] for part in terms))
        extra = [*(e for equations in own for e in equations), [(0, 0, 1.0)]]
        sides = [e for section in sections for e in section.side_equations(nu)]
        variable = np.concatenate([range(one + 1), *(s.variables for s in sections)])
        self.first = list(accumulate((len(s.variables) for s in sections), initial=one + 1))
        b, y, cones = np.zeros((mu + 1, 1)), np.zeros((mu + 1, 1)), main.cones.copy()
        b[one:, 0] = 1, *(-s.rows for s in sections), -self.total[1]
        y[one + 1 : mu], cones[0, 5] = 1.0, one + 1
        everything = joined(known, as_arrays(extra + sides))
        self.program = main._replace(cones=cones, equations=everything, variable=variable, b=b, y=y)
        for section in sections:
            self._add(section, section.first_choices(), 1 / cones[0, 0])
        return True

    def _add(self, section: Section, choices: Iterable[Choice], mean: float) -> bool:
        """Give new subsets their cones, with X S = mean · I. False if none is new."""
        program, i = self.program, self.sections.index(section)
        cones, flats = [program.cones], [[program.forms], [program.C], [program.X], [program.S]]
        at, forms_at = len(program.C), len(program.forms)
        for choice in choices:
            if choice in section.cones:
                continue
            section.cones[choice] = len(program.cones) + len(cones) - 1
            forms, C, S = section.cone(choice, self.nu, program.y)
            values, V = np.linalg.eigh(S)
            values = np.maximum(np.abs(values), INSIDE * mean)
            parts = forms, C, V * (mean / values) @ V.T, V * values @ V.T
            for flat, part in zip(flats, parts, strict=True):
                flat.append(part.ravel())
            cones.append(np.array([[len(C), at, len(forms), forms_at, *self.first[i : i + 2]]]))
            at, forms_at = at + C.size, forms_at + forms.size
        if len(cones) > 1:
            forms, C, X, S = map(np.concatenate, flats)
            self.program = program._replace(cones=np.vstack(cones), forms=forms, C=C, X=X, S=S)
        return len(cones) > 1

    def solve(self) -> float:
        """The bound, which is not pushed beyond the goal; 0 if there is none."""
        best, goal = 0.0, (1 + ROUNDOFF) / self.kept
        for step in range(MOST_STEPS):
            value, gap = run(self.task, advance, self.program, self.rounding, 1, math.inf, CENTRING)
            if not np.isfinite(self.program.y).all():
                break
            value -= self._price()
            self.job.spend(self._step_seconds())
            left = ENOUGH * (1 - value) * (value > 0)
            last = not gap or self.job.stopped or step == MOST_STEPS - 1
            near = last or gap < left or value >= goal
            excess, added = self._separate(value, gap, QUICK)
            if near and excess == math.inf and (last or not added):
                excess, added = self._separate(value, gap, THOROUGH)
            best = max(best, value / excess)
            if last or best >= goal or (gap < left and best > value - left / 4):
                break
        return best and (self.goal if best >= goal else self.held + best * self.kept * self.unit)

    def _step_seconds(self) -> float:
        cones, terms = self.program.cones, len(self.program.equations.left)
        return 4e-5 * len(cones) + 1e-9 * terms**2 + 5e-11 * len(self.program.y) ** 3

    def _price(self) -> float:
        """The most that Σ ρ γ(k) can be, with its rounding error."""
        y = self.program.y[:, 0]
        terms = [s.rows * y[s.variables[-2]] for s in self.sections]
        terms.append(max(y[-1] * total for total in self.total))
        return float(np.sum(terms) + ROUNDOFF * np.abs(terms).sum())

    def _separate(self, value: float, gap: float, work: float) -> tuple[float, bool]:
        """λ over all the blocks, and whether a subset that raises it was new."""
        mean, most, added = gap / self.program.cones[:, 0].sum(), 1.0, False
        for section in self.sections:
            excess, choices = section.excess(self.task, self.program.y, work)
            most = max(most, excess)
            added |= gap > 0 and self._add(section, choices, mean)
        return most, added

    def mixture(self, section: Section) -> tuple[list[Choice], Array]:
        """The relaxed design's subsets of one block, and the noise that each carries."""
        weights = []
        for c in section.cones.values():
            order, at = self.program.cones[c, :2]
            diagonal = self.program.X[at : at + order**2 : order + 1]
            weights.append(diagonal[: -self.nu].sum())
        return list(section.cones), np.array(weights)
