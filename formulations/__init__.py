"""The formulations of Yelchuru and Skogestad (2011): arrays in, one QP or MIQP out.

This package needs numpy and scipy, and no MIQP solver. `formulate` turns a `Spec` into a sparse
`~structured_h.solvers.Model`, which it offers as ``formulations.Model``. `feasible_point` finds a
point of that, from which `prepare` derives the scaling and the big-M values that a solver needs.
`refit` and `dual_bound` check the solver's answer. :doc:`/method/formulations` gives the reasons.

It works on plain arrays and checks little. For a `~structured_h.Problem`, use `structured_h.solve`
or `structured_h.export`.
"""

from . import big_m, paper
from .big_m import Prepared, prepare
from .fixed import dual_bound, refit
from .model import Model
from .paper import Formulation, choices, formulate
from .spec import Choice, OutputLimits, Spec
from .start import feasible_binaries, feasible_point
from .writers import lp_text, mps_text

__all__ = [
    "METHODS",
    "STYLES",
    "Choice",
    "Formulation",
    "Model",
    "OutputLimits",
    "Prepared",
    "Spec",
    "choices",
    "dual_bound",
    "feasible_binaries",
    "feasible_point",
    "formulate",
    "lp_text",
    "mps_text",
    "prepare",
    "refit",
]

METHODS = paper.METHODS
"""The names of the methods that `formulate` takes."""

STYLES = big_m.STYLES
"""The names of the styles that `prepare` takes, each with a description."""
