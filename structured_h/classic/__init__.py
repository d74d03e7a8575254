"""The classic local methods, and problems for indirect control and measured disturbances."""

from .comparison import Comparison, compare
from .null_spaces import extended_null_space, null_space
from .problems import indirect, with_measured_disturbances
from .singular_value import Ranked, minimum_singular_value

__all__ = [
    "Comparison",
    "Ranked",
    "compare",
    "extended_null_space",
    "indirect",
    "minimum_singular_value",
    "null_space",
    "with_measured_disturbances",
]
