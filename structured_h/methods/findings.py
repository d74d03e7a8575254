"""The best design on each subset that a method has looked at, and the bounds that it has found."""

import math
from bisect import insort
from dataclasses import dataclass, field, replace

from ..core.arrays import Array, Mask
from ..core.status import Status
from ..running.task import Proposal, Task

# Losses that agree to this many digits are tied, and the smaller subset then ranks first.
TIED_DIGITS = 9

# Once the designs hold this many elements of H, those are forgotten that lie more than the second
# number of places behind the ranking. Their losses are kept.
MAX_STORED_ELEMENTS = 10_000_000
SPARE_PLACES = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design that keeps the rules. `H` is None if it is left to be worked out at the end."""

    chosen: Mask
    loss: float
    H: Array | None

    @property
    def key(self) -> bytes:
        """Its subset, in the form that `Findings` indexes by."""
        return self.chosen.tobytes()


@dataclass
class Findings:
    """Designs and bounds, by subset.

    Together the bounds cover every subset. `bounds` has one for each subset that was looked into,
    `rest` holds for all the others, and `floor` holds for them all. `best` is the ranking: as many
    designs as the task asks for, with the least loss first.
    """

    task: Task
    designs: dict[bytes, Candidate] = field(default_factory=dict)
    best: list[Candidate] = field(default_factory=list)
    bounds: dict[bytes, float] = field(default_factory=dict)
    rest: float = 0.0
    floor: float = 0.0
    stored_elements: int = 0

    def add(self, design: Candidate) -> None:
        """Keep a design if it is the best so far on its subset."""
        known = self.designs.get(design.key)
        if known is not None and known.loss <= design.loss:
            return
        self.designs[design.key] = design
        if known in self.best:
            self.best.remove(known)
        insort(self.best, design, key=_order_in_ranking)
        del self.best[self.task.options.top :]
        if design.H is not None:
            self.stored_elements += design.H.size
        if self.stored_elements > MAX_STORED_ELEMENTS:
            self._forget_poor_designs()

    def _forget_poor_designs(self) -> None:
        by_loss = sorted(self.designs.values(), key=lambda design: design.loss)
        for design in by_loss[len(self.best) + SPARE_PLACES :]:
            if design.H is not None and design not in self.best:
                self.designs[design.key] = replace(design, H=None)
        self.stored_elements = 0

    @property
    def is_complete(self) -> bool:
        """Whether the ranking has as many designs as were asked for."""
        return len(self.best) == self.task.options.top

    @property
    def loss_to_beat(self) -> float:
        """A design enters the ranking only with a lower loss than this."""
        return self.best[-1].loss if self.is_complete else math.inf

    def bound_after(self, ranks: int) -> float:
        """A lower bound on every subset other than those of the `ranks` best designs."""
        ranked_before = {design.key for design in self.best[:ranks]}
        others = (bound for key, bound in self.bounds.items() if key not in ranked_before)
        return max(self.floor, min(self.rest, min(others, default=math.inf)))

    def end_of_ranking(self, stop: Status, warnings: tuple[str, ...]) -> list[Proposal]:
        """The entry for the first missing rank, unless that is proven to have no design."""
        if self.is_complete:
            return []
        bound = self.bound_after(len(self.best))
        if math.isinf(bound):
            return []
        return [Proposal(lower_bound=bound, stop=stop, warnings=warnings)]


def _order_in_ranking(design: Candidate) -> tuple[float, int]:
    rounded_loss = float(f"{design.loss:.{TIED_DIGITS}g}")
    return rounded_loss, int(design.chosen.sum())


def bound_of(proposal: Proposal) -> float:
    """The bound that a proposal proves. It is infinite if no design exists."""
    if proposal.stop is Status.INFEASIBLE:
        return math.inf
    return proposal.lower_bound or 0.0
