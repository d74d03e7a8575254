"""What the methods and the search solve: checked arrays, and none of the user's keys.

A `Problem` holds what the user wrote, and makes its instance once. A method that needs a variant,
such as one without the rules, makes a new instance and leaves the problem alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Mask
from .gain_errors import GainErrors
from .loss import losses
from .manual_inputs import Choice, ManualInputs, list_moved_inputs
from .outputs import OutputConstraints
from .plant import Plant
from .rules import Rules
from .selection import Selection

# In the relaxed instance, a disturbance of this many spans (see `Plant.span`) stands in for a tie.
# That is enough for a close bound, and too little to harm the conditioning.
TIE_PENALTY = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Instance:
    """The plants that one H must serve, what that H may be, and the loss to minimize.

    There is one plant for each operating point, and the first is the nominal one. `pattern` marks
    the elements of H that may be nonzero, and `selection` says which subsets are allowed.
    `failures` is the number of chosen sensors that may fail. The names are for messages and for
    exported models, and a reduced instance has none.

    With `manual_inputs`, H has fewer rows than the plant has inputs. `with_manual` then gives the
    instance for one choice of those that stay constant, in which H Gy is square again.
    """

    plants: tuple[Plant, ...]
    pattern: Mask
    selection: Selection
    objective: str = "average"
    rules: Rules = field(default_factory=Rules)
    margins: OutputConstraints | None = None
    probabilities: tuple[float, ...] = (1.0,)
    failures: int = 0
    gain_errors: GainErrors | None = None
    manual_inputs: ManualInputs | None = None
    measurement_names: tuple[str, ...] = ()
    point_names: tuple[str, ...] = ()

    @cached_property
    def plant(self) -> Plant:
        """The nominal plant."""
        return self.plants[0]

    @property
    def loop_count(self) -> int:
        """The number of rows of H."""
        return len(self.pattern)

    @property
    def manual_choices(self) -> list[Choice]:
        """Every way to choose the inputs that stay constant. If none does, the one way is empty."""
        return [()] if self.manual_inputs is None else self.manual_inputs.choices

    @property
    def expected_plants(self) -> tuple[Plant, ...]:
        """The plants whose losses count. Any errors in their gains have become more noise."""
        if self.gain_errors is None:
            return self.plants
        return self.gain_errors.noisy_plants

    @property
    def has_points(self) -> bool:
        """Whether there are operating points beside the nominal one."""
        return len(self.plants) > 1

    @property
    def is_one_plant(self) -> bool:
        """Whether the loss is the usual one of a single plant, with every sensor working."""
        return not (self.failures or self.has_points)

    @cached_property
    def is_robust(self) -> bool:
        """Whether the loss is anything other than that of the exact nominal plant."""
        return self.has_points or self.failures > 0 or self.gain_errors is not None

    @cached_property
    def has_rules_or_margins(self) -> bool:
        """Whether more than the pattern and the selection restricts H."""
        return bool(self.rules) or self.margins is not None

    @cached_property
    def rows_mix(self) -> bool:
        """Whether every mixture of H's rows that keeps the zero pattern keeps the rules too.

        To mix rows is to add a multiple of one row to another, which never changes the loss.
        """
        if not self.rules:
            return True
        return not self.rules.wholes and bool(self.rules.find_allowed_mixing(self.pattern).all())

    @cached_property
    def is_full(self) -> bool:
        """Whether every row of H may use every candidate, in any way."""
        return self.rows_mix and bool(self.pattern[:, self.selection.candidates].all())

    def loss(self, H: Array) -> float:
        """The objective over all the plants, while every sensor works."""
        if self.manual_inputs is not None:
            return self.with_manual(self.choose_manual(H)).loss(H)
        point_losses = [losses(plant, H)[self.objective] for plant in self.expected_plants]
        return self.combine_losses(point_losses)

    def combine_losses(self, point_losses: Sequence[float]) -> float:
        """The largest of the losses at the operating points, or their mean, by the objective.

        An infinite loss at any point makes the mean infinite, even if its probability is 0.
        """
        if self.objective == "worst" or math.inf in point_losses:
            return max(point_losses)
        pairs = zip(self.probabilities, point_losses, strict=True)
        return sum(probability * loss for probability, loss in pairs)

    def find_violations(self, H: Array, chosen: Mask, n: int | None) -> list[str]:
        """The label of each rule that H, on the chosen measurements, breaks at size n.

        With an n of None, any size will do.
        """
        if self.manual_inputs is not None and self.margins is not None:
            return self.with_manual(self.choose_manual(H)).find_violations(H, chosen, n)
        selection = self.selection
        broken = []
        # For two masks, a > b marks what is in a and not in b.
        used = H != 0
        if np.count_nonzero(used > self.pattern):
            broken.append("the structure")
        if np.count_nonzero(used > chosen):
            broken.append("the choice of measurements")
        if np.count_nonzero(chosen > selection.candidates):
            broken.append("the exclusions")
        if np.count_nonzero(selection.required > chosen):
            broken.append("the required measurements")
        if n is not None and np.count_nonzero(chosen) != n:
            broken.append("the size")
        broken += [limit.label for limit in selection.limits_at(n) if not limit.holds(chosen)]
        # Rules with nothing but demands count as false, but H can still break those.
        if self.rules or self.rules.demands:
            broken += self.rules.find_broken(H, chosen)
        if self.margins:
            broken += self.margins.find_broken(self.plant, H)
        return list(dict.fromkeys(broken))

    @cached_property
    def relaxed(self) -> "Instance":
        """What the built-in search can take: the pattern and the selection, with no other rule.

        Its losses are lower bounds on those of this instance. A tie is a linear equation on a row
        of H. If the ties make H a = 0 for a vector a, a disturbance along a costs the allowed
        designs nothing. So the relaxed plant gets a large such disturbance, which makes the other
        designs costly and tightens the bound.
        """
        if not self.has_rules_or_margins:
            return self
        relaxed = replace(self, rules=Rules(), margins=None)
        ties = self.rules.find_common_ties(self.pattern, self.plant.span)
        if not ties or self.manual_inputs is not None:
            return relaxed
        F = np.column_stack([self.plant.Fd, *(TIE_PENALTY * tie for tie in ties)])
        return relaxed.with_plant(replace(self.plant, F=F, Wd=np.ones(F.shape[1])))

    @property
    def unstructured(self) -> "Instance":
        """The same selection and margins, for a full H."""
        return replace(self, rules=Rules(), pattern=np.ones_like(self.pattern))

    def with_plant(self, plant: Plant) -> "Instance":
        """The same rules for one plant, which is taken as exact and with every sensor working."""
        return replace(
            self,
            plants=(plant,),
            probabilities=(1.0,),
            point_names=(),
            failures=0,
            gain_errors=None,
        )

    def with_manual(self, manual: Choice) -> "Instance":
        """The instance in which these inputs stay constant, and the loops move all the others."""
        if self.manual_inputs is None:
            return self
        plant = self.manual_inputs.make_loop_plant(self.plant, manual)
        margins = self.margins
        if margins is not None:
            margins = margins.on_inputs(list_moved_inputs(self.plant.nu, manual), plant)
        return replace(self, plants=(plant,), margins=margins, manual_inputs=None)

    def choose_manual(self, H: Array) -> Choice:
        """The inputs to keep constant, so that H loses least and, if it can, keeps the margins."""
        if self.manual_inputs is None:
            return ()
        choices = self.manual_inputs.sort_choices(self.plant, H, self.objective)
        if not H.any():
            return choices[0]
        usable = []
        for manual in choices:
            instance = self.with_manual(manual)
            if instance.loss(H) == math.inf:
                continue
            if instance.margins is None or not instance.margins.find_broken(instance.plant, H):
                return manual
            usable.append(manual)
        return usable[0] if usable else choices[0]

    def with_installed(self, installed: Mask) -> "Instance":
        """The same rules on H, with exactly these measurements in place of a selection."""
        size = int(installed.sum())
        selection = Selection(
            sizes=(size,), candidates=installed, required=installed, limits=(), balance={}
        )
        return replace(self, selection=selection)


def make_instance_for_pattern(plant: Plant, pattern: Mask, objective: str) -> Instance:
    """An instance with nothing but a zero pattern, in which every measurement is a candidate."""
    candidates = np.ones(plant.ny, dtype=bool)
    selection = Selection(
        sizes=(plant.ny,), candidates=candidates, required=~candidates, limits=(), balance={}
    )
    return Instance(plants=(plant,), pattern=pattern, selection=selection, objective=objective)
