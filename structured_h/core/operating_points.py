"""The key `operating_points`: further plants that the same H must serve."""

from collections.abc import Mapping
from typing import Any

from .arrays import number
from .dynamics import with_gains
from .errors import InputError, Key, listing, suggestion
from .names import mapping, unique

NAMES = ("inputs", "disturbances", "measurements")
MATRICES = ("Gy", "Gyd", "Juu", "Jud", "F", "Wd", "Wn")
PLANT = (*MATRICES, "nominal")
KEYS = ("name", "probability", *NAMES, *PLANT, "dynamics")
KEY = "operating_points"
# This is the name of the problem's own point.
OWN = "nominal"
# A sum of probabilities may miss 1 by this much.
PROBABILITY_TOLERANCE = 1e-9


def read_points(entries: Any, own: Any) -> list[tuple[dict[str, Any], Any]]:
    """Each entry as plain data, and as a problem with the matrices of `own` that it leaves out."""
    if not isinstance(entries, list | tuple):
        raise InputError(f"{KEY} must be a list, with an entry for each further plant", (KEY,))
    points = []
    names = [OWN]
    for i, entry in enumerate(entries):
        given = _read_entry(entry, own, (KEY, i))
        name = str(given.get("name") or f"point {i + 2}")
        if name in names:
            message = f"two operating points are named {name!r}; give each a name of its own"
            raise InputError(message, (KEY, i))
        names.append(name)
        try:
            _check_names(given, own)
            given |= _derive_gains(given, own)
            problem = _build_problem(given, own)
        except InputError as error:
            message = f"the operating point {name!r}: {error.message}"
            raise InputError(message, (KEY, i, *error.key)) from None
        plain = {"name": name}
        if "probability" in given:
            plain["probability"] = given["probability"]
        plain |= {key: getattr(problem, key) for key in PLANT if key in given}
        points.append((plain, problem))
    return points


def probabilities(entries: list[dict[str, Any]]) -> list[float]:
    """The problem's own point comes first. Those with no probability share what is left."""
    given = {
        i + 1: number(entry["probability"], (KEY, i, "probability"), least=0)
        for i, entry in enumerate(entries)
        if "probability" in entry
    }
    left = 1 - sum(given.values())
    if left < -PROBABILITY_TOLERANCE:
        raise InputError(
            f"the probabilities of {KEY} add up to {1 - left:g}, which is more than 1; "
            "the problem's own point takes what they leave",
            (KEY,),
        )
    share = 0.0
    if left > PROBABILITY_TOLERANCE:
        share = left / (len(entries) + 1 - len(given))
    return [given.get(i, share) for i in range(len(entries) + 1)]


def needs_dynamics(given: Mapping[str, Any]) -> bool:
    """Whether a point has `dynamics`, and leaves out a gain that may follow from it."""
    has_gains = "Gy" in given and ("Gyd" in given or "F" in given)
    return "dynamics" in given and not has_gains


def _read_entry(entry: Any, own: Any, key: Key) -> dict[str, Any]:
    if isinstance(entry, type(own)):
        entry = {name: getattr(entry, name, None) for name in KEYS}
    if not isinstance(entry, Mapping):
        raise InputError(
            f"entry {int(key[1]) + 1} of {KEY} must be a map of matrices or a Problem, not "
            f"{entry!r}; only a problem file may name other files",
            key,
        )
    given = {name: value for name, value in mapping(entry, key).items() if value is not None}
    for name in given:
        if name not in KEYS:
            message = f"an operating point has no key {name!r}; {suggestion(name, KEYS)}"
            raise InputError(message, (*key, name))
    return given


def _check_names(given: dict[str, Any], own: Any) -> None:
    for kind in NAMES:
        if kind not in given:
            continue
        theirs = unique(given[kind], (kind,))
        ours = getattr(own, kind)
        if theirs == ours:
            continue
        extra = [name for name in theirs if name not in ours]
        missing = [name for name in ours if name not in theirs]
        causes = []
        if extra:
            causes.append(f"has {listing(extra)}")
        if missing:
            causes.append(f"lacks {listing(missing)}")
        cause = " and ".join(causes) or "has them in another order"
        raise InputError(f"its {kind} are not the problem's: it {cause}", (kind,))


def _derive_gains(given: dict[str, Any], own: Any) -> dict[str, Any]:
    """The gains that the point leaves out, and that its `dynamics` has."""
    if not needs_dynamics(given):
        return {}
    keys = {key: getattr(own, key) for key in (*NAMES, "held")}
    gains = with_gains(keys | {"dynamics": given["dynamics"], "F": given.get("F")})
    if "Gy" in given and "Jud" not in given and own.Jud is None:
        return {}  # Gyd is of no use without Jud, so the point keeps the problem's F.
    return {key: gains[key] for key in ("Gy", "Gyd") if key in gains and key not in given}


def _build_problem(given: dict[str, Any], own: Any) -> Any:
    keys = {key: getattr(own, key) for key in (*NAMES, *MATRICES, "groups")}
    if "F" in given:
        keys |= {"Gyd": None, "Jud": None}
    elif given.keys() & {"Gyd", "Jud"}:
        keys["F"] = None
    keys |= {key: given[key] for key in PLANT if key in given}
    return type(own)(**keys)
