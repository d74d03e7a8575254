"""The key `operating_points`: further plants that the same H must serve."""

from collections.abc import Mapping
from typing import Any

from .arrays import number
from .errors import InputError, Key, listing, suggestion
from .names import mapping, unique

NAMES = ("inputs", "disturbances", "measurements")
MATRICES = ("Gy", "Gyd", "Juu", "Jud", "F", "Wd", "Wn")
KEYS = ("name", "probability", *NAMES, *MATRICES, "nominal")
OWN = "nominal"  # the name of the problem's own point
KEY = "operating_points"
SLACK = 1e-9  # in a sum of probabilities


def read_points(entries: Any, own: Any) -> list[tuple[dict[str, Any], Any]]:
    """Each entry as plain data, and as a problem with the matrices of `own` that it leaves out."""
    if not isinstance(entries, list | tuple):
        raise InputError(f"{KEY} must be a list, with an entry for each further plant", (KEY,))
    points, names = [], [OWN]
    for i, entry in enumerate(entries):
        given = _given(entry, own, (KEY, i))
        name = str(given.get("name") or f"point {i + 2}")
        if name in names:
            message = f"two operating points are named {name!r}; give each a name of its own"
            raise InputError(message, (KEY, i))
        names.append(name)
        try:
            problem = _problem(given, own)
        except InputError as error:
            message = f"the operating point {name!r}: {error.message}"
            raise InputError(message, (KEY, i, *error.key)) from None
        checked = {key: getattr(problem, key) for key in (*MATRICES, "nominal") if key in given}
        share = {key: given[key] for key in ("probability",) if key in given}
        points.append(({"name": name, **share, **checked}, problem))
    return points


def probabilities(entries: list[dict[str, Any]]) -> list[float]:
    """The problem's own point comes first. Those with no probability share what is left."""
    given = {
        i + 1: number(entry["probability"], (KEY, i, "probability"), least=0)
        for i, entry in enumerate(entries)
        if "probability" in entry
    }
    if (left := 1 - sum(given.values())) < -SLACK:
        raise InputError(
            f"the probabilities of {KEY} add up to {1 - left:g}, which is more than 1; "
            "the problem's own point takes what they leave",
            (KEY,),
        )
    share = left / (len(entries) + 1 - len(given)) if left > SLACK else 0.0
    return [given.get(i, share) for i in range(len(entries) + 1)]


def _given(entry: Any, own: Any, key: Key) -> dict[str, Any]:
    if isinstance(entry, type(own)):
        entry = {name: getattr(entry, name, None) for name in KEYS}
    if not isinstance(entry, Mapping):
        raise InputError(
            f"entry {int(key[1]) + 1} of {KEY} must be a map of matrices or a Problem, not "
            f"{entry!r}; only a problem file may name other files",
            key,
        )
    given = {name: value for name, value in mapping(entry, key).items() if value is not None}
    for name in given.keys() - KEYS:
        message = f"an operating point has no key {name!r}; {suggestion(name, KEYS)}"
        raise InputError(message, (*key, name))
    return given


def _problem(given: dict[str, Any], own: Any) -> Any:
    for kind in (kind for kind in NAMES if kind in given):
        theirs, ours = unique(given[kind], (kind,)), getattr(own, kind)
        if theirs != ours:
            more, fewer = [n for n in theirs if n not in ours], [n for n in ours if n not in theirs]
            causes = [f"has {listing(more)}"] * bool(more) + [f"lacks {listing(fewer)}"] * bool(
                fewer
            )
            cause = " and ".join(causes) or "has them in another order"
            raise InputError(f"its {kind} are not the problem's: it {cause}", (kind,))
    keys = {key: getattr(own, key) for key in (*NAMES, *MATRICES, "groups")}
    if "F" in given:
        keys |= {"Gyd": None, "Jud": None}
    elif given.keys() & {"Gyd", "Jud"}:
        keys["F"] = None
    return type(own)(**keys | {key: given[key] for key in (*MATRICES, "nominal") if key in given})
