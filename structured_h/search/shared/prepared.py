"""What every size of one problem shares."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from ...core.arrays import Mask
from ...core.loss import seen
from ...core.problem import Problem
from ...core.tolerances import PRECISE, SINGULAR
from .information import Factors, Information, factors, information
from .layout import Layout, layout_of


@dataclass(frozen=True, eq=False)
class Prepared:
    """`info` is None if the candidates together cannot see every input."""

    plant: Factors
    info: Information | None
    pattern: Mask
    candidates: Mask
    full: bool
    silent: bool  # some candidate has no noise
    delicate: bool  # or so little that the kernels' own H is not accurate

    @cached_property
    def suspect(self) -> float:
        """A loss so far above that of all the candidates may be a singular subset's, rounded."""
        return 0.0 if self.info is None else float((self.info.E**2).sum()) / SINGULAR

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.pattern, self.candidates)


@lru_cache(maxsize=4)
def prepared(problem: Problem) -> Prepared:
    candidates = problem.selection.candidates
    plant = factors(problem.plant, candidates)
    visible = len(seen(problem.plant.G[candidates])) == problem.plant.nu
    least = plant.noise[candidates].min(initial=1.0)
    return Prepared(
        plant=plant,
        info=information(plant, candidates) if visible else None,
        pattern=problem.pattern,
        candidates=candidates,
        full=bool(problem.pattern[:, candidates].all()),
        silent=bool(least == 0),
        delicate=bool(least < 100 * PRECISE),
    )
