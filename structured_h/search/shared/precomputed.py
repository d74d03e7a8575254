"""What every size of one problem shares."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from ...core.arrays import Mask
from ...core.loss import visible_directions
from ...core.problem import Problem
from ...core.tolerances import PRECISE, SINGULAR
from .information import Factors, Information, factors, information
from .layout import Layout, layout_of


@dataclass(frozen=True, eq=False)
class Precomputed:
    """`info` is None if the candidates together cannot see every input."""

    plant: Factors
    info: Information | None
    pattern: Mask
    candidates: Mask
    full: bool
    noise_free: bool  # some candidate has no noise
    precise: bool  # or so little that the kernels' own H is not accurate

    @cached_property
    def singular_loss(self) -> float:
        """A loss so far above that of all the candidates may be a singular subset's, rounded."""
        return 0.0 if self.info is None else float((self.info.E**2).sum()) / SINGULAR

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.pattern, self.candidates)


@lru_cache(maxsize=4)
def precomputed(problem: Problem) -> Precomputed:
    candidates = problem.selection.candidates
    plant = factors(problem.plant, candidates)
    visible = len(visible_directions(problem.plant.G[candidates])) == problem.plant.nu
    least = plant.noise[candidates].min(initial=1.0)
    return Precomputed(
        plant=plant,
        info=information(plant, candidates) if visible else None,
        pattern=problem.pattern,
        candidates=candidates,
        full=bool(problem.pattern[:, candidates].all()),
        noise_free=bool(least == 0),
        precise=bool(least < 100 * PRECISE),
    )
