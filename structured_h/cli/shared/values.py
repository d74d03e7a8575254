"""Names, numbers and ranges from the text of an option."""

from collections.abc import Collection

from ...core.errors import InputError


def listed(entries: list[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """Names from an option that may be repeated, or hold several with commas between."""
    parts = (part for e in entries or () for part in ([e] if e in known else e.split(",")))
    return [part.strip() for part in parts] or None


def named_numbers(entries: list[str], option: str) -> dict[str, float]:
    """The values of an option such as "F=0.01,zF=0.002"."""
    pairs = [entry.rpartition("=") for entry in listed(entries) or ()]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"{option} takes NAME=NUMBER, not {' '.join(entries)!r}") from None


def parse_ranges(
    entries: list[str] | None, option: str = "--range"
) -> dict[str, tuple[float, float]]:
    """From texts such as "k1=0.3..1.5" and "T1=40"."""
    ranges = {}
    for entry in entries or ():
        name, _, text = entry.rpartition("=")
        least, dots, most = text.partition("..")
        try:
            ranges[name.strip()] = float(least), float(most if dots else least)
        except ValueError:
            raise InputError(f"{option} needs NAME=A..B or NAME=A, not {entry!r}") from None
    return ranges
