"""A registered solver on its way to another process, which has never heard of it."""

import pickle
from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError


@dataclass(frozen=True)
class Parcel:
    """A solver's name, the serial number of its registration, and the pickled solver.

    `pickled` is None for a solver that cannot be pickled, such as one that holds a licence.
    """

    name: str
    serial: bytes
    pickled: bytes | None

    def unpickle(self) -> Any:
        """The solver, or None if it cannot be restored in this process."""
        if self.pickled is None:
            return None
        try:
            return pickle.loads(self.pickled)
        except Exception:
            # Unpickling runs the user's imports, which may raise anything.
            return None

    def make_delivery_error(self) -> InputError:
        return InputError(
            f"the solver {self.name!r} cannot be sent to the executor's workers, as it cannot be "
            "pickled or they cannot import it; call register_solver on each worker too"
        )


def try_to_pickle(backend: object) -> bytes | None:
    """The pickled back end, or None if it cannot be pickled."""
    # Unlike pickle, cloudpickle takes lambdas and the functions of a notebook.
    import cloudpickle

    try:
        return cloudpickle.dumps(backend)
    except Exception:
        return None
