"""The key `operating_points`: further plants that the same H must serve.

Each entry is checked by making a `Problem` of it. Throughout, `base` is the problem that has the
key. Its class is reached through it, as the module of `Problem` imports this one.
"""

from collections.abc import Mapping
from typing import Any

from .arrays import read_finite_number
from .dynamics import derive_gain_keys
from .errors import InputError, Key, join_names, suggest_name
from .names import read_mapping, read_unique_names

NAMES = ("inputs", "disturbances", "measurements")
MATRICES = ("Gy", "Gyd", "Juu", "Jud", "F", "Wd", "Wn")
PLANT = (*MATRICES, "nominal")
KEYS = ("name", "probability", *NAMES, *PLANT, "dynamics")
KEY = "operating_points"
# This is the name of the problem's own point.
NOMINAL_POINT = "nominal"
# A sum of probabilities may miss 1 by this much.
PROBABILITY_TOLERANCE = 1e-9


def read_points(entries: Any, base: Any) -> list[tuple[dict[str, Any], Any]]:
    """Each entry as plain data, and as a problem. What an entry leaves out comes from `base`."""
    if not isinstance(entries, list | tuple):
        raise InputError(f"{KEY} must be a list, with an entry for each further plant", (KEY,))
    points = []
    names = [NOMINAL_POINT]
    for i, entry in enumerate(entries):
        point = _read_entry(entry, base, (KEY, i))
        # Point 1 is the problem's own, so the first entry is point 2.
        name = str(point.get("name") or f"point {i + 2}")
        if name in names:
            message = f"two operating points are named {name!r}; give each a name of its own"
            raise InputError(message, (KEY, i))
        names.append(name)
        try:
            _check_names(point, base)
            point |= _derive_gains(point, base)
            problem = _build_problem(point, base)
        except InputError as error:
            message = f"the operating point {name!r}: {error.message}"
            raise InputError(message, (KEY, i, *error.key)) from None
        plain = {"name": name}
        if "probability" in point:
            plain["probability"] = point["probability"]
        plain |= {key: getattr(problem, key) for key in PLANT if key in point}
        points.append((plain, problem))
    return points


def read_probabilities(entries: list[dict[str, Any]]) -> list[float]:
    """The probability of the problem's own point, and then that of each entry.

    The points that state no probability share equally what the others leave.
    """
    stated = {
        i + 1: read_finite_number(entry["probability"], (KEY, i, "probability"), least=0)
        for i, entry in enumerate(entries)
        if "probability" in entry
    }
    left = 1 - sum(stated.values())
    if left < -PROBABILITY_TOLERANCE:
        raise InputError(
            f"the probabilities of {KEY} add up to {1 - left:g}, which is more than 1; "
            "the problem's own point takes what they leave",
            (KEY,),
        )
    share = 0.0
    if left > PROBABILITY_TOLERANCE:
        share = left / (len(entries) + 1 - len(stated))
    return [stated.get(i, share) for i in range(len(entries) + 1)]


def needs_dynamics(point: Mapping[str, Any]) -> bool:
    """Whether a point has `dynamics`, and leaves out a gain that may follow from it."""
    has_gains = "Gy" in point and ("Gyd" in point or "F" in point)
    return "dynamics" in point and not has_gains


def _read_entry(entry: Any, base: Any, key: Key) -> dict[str, Any]:
    """The keys that one entry gives a value. The entry is a map or a `Problem`."""
    if isinstance(entry, type(base)):
        entry = {name: getattr(entry, name, None) for name in KEYS}
    if not isinstance(entry, Mapping):
        raise InputError(
            f"entry {int(key[1]) + 1} of {KEY} must be a map of matrices or a Problem, not "
            f"{entry!r}; only a problem file may name other files",
            key,
        )
    point = {name: value for name, value in read_mapping(entry, key).items() if value is not None}
    for name in point:
        if name not in KEYS:
            message = f"an operating point has no key {name!r}; {suggest_name(name, KEYS)}"
            raise InputError(message, (*key, name))
    return point


def _check_names(point: dict[str, Any], base: Any) -> None:
    """Refuse a point whose names differ from those of the problem, even in their order."""
    for kind in NAMES:
        if kind not in point:
            continue
        names = read_unique_names(point[kind], (kind,))
        expected = getattr(base, kind)
        if names != expected:
            difference = _describe_difference(names, expected)
            raise InputError(f"its {kind} are not the problem's: it {difference}", (kind,))


def _describe_difference(names: tuple[str, ...], expected: tuple[str, ...]) -> str:
    """How a point's names differ from the expected ones, such as "has T5 and lacks T4"."""
    extra = [name for name in names if name not in expected]
    missing = [name for name in expected if name not in names]
    causes = []
    if extra:
        causes.append(f"has {join_names(extra)}")
    if missing:
        causes.append(f"lacks {join_names(missing)}")
    if not causes:
        return "has them in another order"
    return " and ".join(causes)


def _derive_gains(point: dict[str, Any], base: Any) -> dict[str, Any]:
    """The gains that the point leaves out, and that its `dynamics` has."""
    if not needs_dynamics(point):
        return {}
    keys = {key: getattr(base, key) for key in (*NAMES, "held")}
    gains = derive_gain_keys(keys | {"dynamics": point["dynamics"], "F": point.get("F")})
    if "Gy" in point and "Jud" not in point and base.Jud is None:
        return {}  # Gyd is of no use without Jud, so the point keeps the problem's F.
    return {key: gains[key] for key in ("Gy", "Gyd") if key in gains and key not in point}


def _build_problem(point: dict[str, Any], base: Any) -> Any:
    """The problem at one point, with the keys of `base` for what the point leaves out.

    A point with F drops the problem's Gyd and Jud. A point with Gyd or Jud drops the problem's F.
    """
    keys = {key: getattr(base, key) for key in (*NAMES, *MATRICES, "groups")}
    if "F" in point:
        keys |= {"Gyd": None, "Jud": None}
    elif point.keys() & {"Gyd", "Jud"}:
        keys["F"] = None
    keys |= {key: point[key] for key in PLANT if key in point}
    return type(base)(**keys)
