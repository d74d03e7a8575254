"""How a method or a solver ended."""

from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"  # the gap is proven closed
    FEASIBLE = "feasible"  # the method ended without a proof
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"  # no design exists
    FAILED = "failed"  # this method found none
