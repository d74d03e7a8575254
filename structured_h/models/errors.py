"""How the work on a well-formed model can fail."""

from ..core.errors import InputError, StructuredHError

# Both optimizers give this cause when a variable runs away.
UNBOUNDED = (
    "the cost seems to fall without limit, as it does from a saddle or for a profit; "
    "add the constraints that stop it"
)


class ModelError(InputError):
    """The model is well formed, but has no optimum that a design could hold.

    It is an `~structured_h.InputError`, so a command ends with exit status 2.
    :doc:`/reference/model-file` says what to do about each message.
    """


class NoSteadyState(StructuredHError):
    """The loops cannot reach their setpoints in some scenario.

    It is a `~structured_h.StructuredHError`. A `Policy` raises it, and `validate` then counts the
    scenario as a failure of that design.
    """
