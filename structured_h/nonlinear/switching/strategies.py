"""The ways to run a plant far from its nominal point, side by side."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import StructuredHError
from ..active_sets.atlas import Atlas
from ..active_sets.designs import regions_over
from ..active_sets.modes import Mode, modes
from ..active_sets.region import Regions
from ..active_sets.survey import survey
from ..models.closed_loop import Controlled
from ..models.process import Process
from ..polynomial.invariants import invariants_over
from ..validation.policies import Policy, hold
from ..validation.scenarios import Scenario
from .steady_states import Cascade, Switched


def strategies(
    model: Process, scenarios: Sequence[Scenario], design: Any = None, n: int | None = None
) -> dict[str, Policy]:
    """The policies `fixed`, `cascade`, `switched` and `invariants`, to give to `validate`.

    The regions are mapped over the smallest box around the scenarios. The first two policies use
    `design`, or else the nominal region's. If there are no invariants, a warning says why.
    """
    d = np.array([model.guess.d, *(scenario.d for scenario in scenarios)])
    atlas = survey(model, np.array([d.min(axis=0), d.max(axis=0)]))
    mapped = regions_over(atlas, n)
    linear = linear_modes(mapped)
    fixed: Policy = Switched("fixed", {0: replace(linear[0], exits=())})
    at, c = linear[0].territory.centre, linear[0].c
    if design is not None or (mapped[0].design and at.held == model.optimum.held):
        own = hold(model, mapped[0].design if design is None else design, name="fixed")
        fixed, at, c = own, own.optimum, own.controlled
    policies: list[Policy] = [fixed, Cascade("cascade", at, c), Switched("switched", linear)]
    try:
        policies.append(Switched("invariants", polynomial_modes(atlas)))
    except StructuredHError as error:
        warnings.warn(f"The invariants are left out: {error}", stacklevel=2)
    return {policy.name: policy for policy in policies}


def linear_modes(mapped: Regions) -> dict[int, Mode]:
    """The modes with each region's H as their controlled variables."""
    return _usable(mapped.atlas, mapped.variables, mapped)


def polynomial_modes(atlas: Atlas) -> dict[int, Mode]:
    """The modes with the invariants as their controlled variables."""
    found = invariants_over(atlas, numeric=True)
    return _usable(atlas, found.variables, found.regions)


def _usable(
    atlas: Atlas, variables: Sequence[Controlled | None], regions: Sequence[Any]
) -> dict[int, Mode]:
    """The modes of the regions without a failure, among which the first must be."""
    for number, region in enumerate(regions, start=1):
        message = f"no controlled variables were found for region {number}: {region.failure}"
        if region.failure and number == 1:
            raise StructuredHError(message)
        if region.failure:
            warnings.warn(f"No loop switches there, as {message}", stacklevel=3)
    return modes(atlas, variables)
