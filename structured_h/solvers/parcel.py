"""A registered solver on its way to another process, which has never heard of it."""

import pickle
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..core.errors import InputError


@dataclass(frozen=True)
class Parcel:
    """`packed` is None for a solver that cannot be pickled, such as one that holds a licence."""

    name: str
    serial: bytes  # of its registration
    packed: bytes | None

    def opened(self) -> Any:
        with suppress(Exception):  # unpickling runs the user's imports
            return pickle.loads(self.packed or b"")
        return None

    def undelivered(self) -> InputError:
        return InputError(
            f"the solver {self.name!r} cannot be sent to the executor's workers, as it cannot be "
            "pickled or they cannot import it; call register_solver on each worker too"
        )


def packed(backend: object) -> bytes | None:
    import cloudpickle  # unlike pickle, it takes lambdas and the functions of a notebook

    with suppress(Exception):
        return cloudpickle.dumps(backend)
    return None
