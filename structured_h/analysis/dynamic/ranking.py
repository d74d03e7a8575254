"""The dynamics of each design in a ranking, for `solve` and `evaluate` to show."""

from collections.abc import Sequence
from typing import Any

from ...core.design import Design
from ...core.errors import listing
from ...display.blocks import Section
from ...results.views.printout import size_cell
from . import sections
from .analysis import controllability


class RankedDynamics:
    """It is empty, and adds nothing, if the problem has no dynamics."""

    def __init__(self, results: Sequence[Design]) -> None:
        self.results = results
        dynamic = (r for r in results if r.H is not None and r.problem.dynamics is not None)
        self.found = {result: controllability(result) for result in dynamic}

    def sections(self) -> list[Section]:
        """One design in full, or a line for each of several. The warnings are left out."""
        each = list(self.found.values())
        if not each:
            return []
        if len(each) == 1:
            return [sections.section(each[0], cautions=False)]
        labels = [(size_cell(result), result.rank) for result in self.found]
        return [sections.ranking(labels, ("n", "rank"), each)]

    @property
    def warnings(self) -> list[str]:
        """Those of one design in full; of several, which they are."""
        each = list(self.found.values())
        if len(each) < 2 or each[0].unstable_poles:
            return each[0].warnings if each else []
        names = [f"n = {r.n} at rank {r.rank}" for r, found in self.found.items() if found.warnings]
        words = f"An inverse response or a slow zero limits {listing(names)}. `explain` says more."
        return [words] if names else []

    def within(self, document: dict[str, Any]) -> dict[str, Any]:
        """The JSON output of `solve`, with `dynamics` in each result."""
        for entry, result in zip(document["results"], self.results, strict=True):
            if result in self.found:
                entry["dynamics"] = self.found[result].to_dict()
        return document
