"""Match the labels of a system's inputs or outputs to the names of a problem."""

import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

from .errors import InputError, join_names
from .labels import Labels, respell_labels

# python-control gives such a label to a signal that the user has not named.
DEFAULT_LABEL = re.compile(r"[uy]\[\d+\]")


class Signals(NamedTuple):
    """What a problem calls the inputs or the outputs of its plant.

    `side` is "inputs" or "outputs". `names` are in the problem's order. Those in `given` are the
    user's, and the others are defaults, such as d1. `keys` says which keys list them.
    """

    side: str
    names: Labels
    given: Collection[str]
    keys: str


def order_signals(labels: Labels, count: int, signals: Signals) -> list[int]:
    """For each of the problem's signals, its place among the system's `count` signals.

    A label that is one of the names decides. The other signals keep their order, but only where no
    name speaks against that.
    """
    if all(DEFAULT_LABEL.fullmatch(label) and label not in signals.names for label in labels):
        return list(range(count))
    side = signals.side
    if len(labels) != count:
        # python-control keeps a repeated label only once.
        raise InputError(
            f"the system has {count} {side}, but only the labels {join_names(labels)}; give each "
            "a name of its own"
        )
    labels = respell_labels(labels, signals.names, "the system")
    # The last names may be disturbances that the system leaves out.
    names = signals.names[:count]
    place_by_label = {label: i for i, label in enumerate(labels)}
    shared = [name for name in signals.names if name in place_by_label]
    other_labels = [label for label in labels if label not in shared]
    other_names = [name for name in names if name not in shared]

    misplaced = [name for name in shared if place_by_label[name] != signals.names.index(name)]
    is_settled_by_names = not other_names or set(shared) == set(signals.given)
    if len(other_labels) != len(other_names) or (misplaced and not is_settled_by_names):
        raise InputError(_describe_mismatch(labels, misplaced, signals))
    _warn_of_renaming(other_labels, other_names, signals)
    label_by_name = dict(zip(other_names, other_labels, strict=True))
    return [place_by_label[label_by_name.get(name, name)] for name in names]


def check_places(labels: Labels, names: Labels, key: str, start: int = 0) -> None:
    """Refuse labels on the matrix `key` if one is a name that belongs in another place.

    The first label stands where the name with the index `start` does.
    """
    for place, label in enumerate(respell_labels(labels, names, key), start):
        if label in names and names.index(label) != place:
            raise InputError(
                f"{key} is read by position, but has {label} out of place; put it in the order "
                f"{join_names(names[start:])}",
                (key,),
            )


def _describe_mismatch(labels: Labels, misplaced: list[str], signals: Signals) -> str:
    """Why the labels cannot be matched to the names, and how to mend that."""
    causes = []
    extra = [label for label in labels if label not in signals.names]
    missing = [name for name in signals.names if name not in labels]
    if misplaced:
        causes.append(f"has {join_names(misplaced)} in another place")
    if extra:
        causes.append(f"also has {join_names(extra)}")
    if missing:
        causes.append(f"lacks {join_names(missing)}")
    return (
        f"the system's {signals.side} must be {join_names(signals.names)}, but it "
        f"{', and '.join(causes)}. List the system's own names under {signals.keys}, or rename or "
        "select its signals"
    )


def _warn_of_renaming(labels: list[str], names: list[str], signals: Signals) -> None:
    """Warn if several signals have one name in the system, and another in the problem."""
    renamed = [
        f"{label} as {name}"
        for label, name in zip(labels, names, strict=True)
        if name in signals.given and not DEFAULT_LABEL.fullmatch(label)
    ]
    if renamed and len(labels) > 1:
        warnings.warn(
            f"dynamics: the system's {signals.side} have other names than the problem's, and are "
            f"taken in their order: {join_names(renamed)}. Use the same names in both",
            stacklevel=2,
        )
