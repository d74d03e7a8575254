"""Arrays in, one solver-neutral QP or MIQP out.

`formulate` writes one of the paper's formulations as a `Model`. `feasible_point` finds a point of
it, from which `prepare` derives the scaling and the big-M values that a solver needs.
"""

from .big_m import STYLES, Prepared, prepare
from .fixed import dual_bound, refit
from .model import Model
from .paper import METHODS, Formulation, choices, formulate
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
