"""How the work on a well-formed model can fail."""

from ...core.errors import InputError, StructuredHError

UNBOUNDED = (
    "the cost seems to fall without limit, as it does from a saddle or for a profit; "
    "add the constraints that stop it"
)


class ModelError(InputError):
    """The model is well formed, but has no optimum that a design could hold."""


class NoSteadyState(StructuredHError):
    """The loops cannot reach their setpoints in some scenario."""
