"""The dynamics of each design in a ranking, for `solve` and `evaluate` to show."""

from collections.abc import Sequence
from typing import Any

from ...core.design import Design
from ...core.errors import join_names
from ...display.blocks import Section
from ...results.views.printout import size_cell
from .analysis import Controllability, controllability, has_dynamic_loops
from .sections import compare_dynamics, describe_dynamics


class RankedDynamics:
    """The `controllability` of each result that has a design. Without dynamics it adds nothing."""

    def __init__(self, results: Sequence[Design]) -> None:
        self.results = results
        self.analysis_by_result: dict[Design, Controllability] = {}
        for result in results:
            if has_dynamic_loops(result):
                self.analysis_by_result[result] = controllability(result)

    def sections(self) -> list[Section]:
        """One design in full, or a line for each of several. The warnings are left out."""
        analyses = list(self.analysis_by_result.values())
        if not analyses:
            return []
        if len(analyses) == 1:
            return [describe_dynamics(analyses[0], with_warnings=False)]
        # Here the rank is a design's place in the ranking, and not the rank of a matrix.
        labels = [(size_cell(result), result.rank) for result in self.analysis_by_result]
        return [compare_dynamics(labels, ("n", "rank"), analyses)]

    @property
    def warnings(self) -> list[str]:
        """One design's warnings in full. For several designs, one line names those with any."""
        analyses = list(self.analysis_by_result.values())
        if not analyses:
            return []
        # On an unstable plant, every design has the same warning.
        if len(analyses) == 1 or analyses[0].unstable_poles:
            return analyses[0].warnings
        names = []
        for result, analysis in self.analysis_by_result.items():
            if analysis.warnings:
                names.append(f"n = {result.n} at rank {result.rank}")
        if not names:
            return []
        return [
            f"An inverse response or a slow zero limits {join_names(names)}. `explain` says more."
        ]

    def add_to_document(self, document: dict[str, Any]) -> dict[str, Any]:
        """Add ``dynamics`` to each result in the JSON output of `solve`, and return that output."""
        for entry, result in zip(document["results"], self.results, strict=True):
            if result in self.analysis_by_result:
                entry["dynamics"] = self.analysis_by_result[result].to_dict()
        return document
