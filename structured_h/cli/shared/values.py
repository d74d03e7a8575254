"""Names, numbers and ranges from the text of an option."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from ...core.errors import InputError

if TYPE_CHECKING:
    from ...core.problem import Problem


def split_names(entries: list[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """Names from an option that may be repeated, or hold several with commas between.

    A name in `known` stays whole, even if it has a comma.
    """
    names = []
    for entry in entries or ():
        parts = [entry] if entry in known else entry.split(",")
        names += [part.strip() for part in parts]
    return names or None


def parse_named_numbers(entries: list[str], option: str) -> dict[str, float]:
    """The values of an option such as "F=0.01,zF=0.002"."""
    numbers = {}
    for entry in split_names(entries) or ():
        name, _, text = entry.rpartition("=")
        try:
            numbers[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"{option} takes NAME=NUMBER, not {' '.join(entries)!r}") from None
    return numbers


def parse_ranges(
    entries: list[str] | None, option: str = "--range"
) -> dict[str, tuple[float, float]]:
    """The least and the most of each name, from texts such as "k1=0.3..1.5" and "T1=40"."""
    ranges = {}
    for entry in entries or ():
        name, _, text = entry.rpartition("=")
        least, dots, most = text.partition("..")
        if not dots:
            most = least
        try:
            ranges[name.strip()] = (float(least), float(most))
        except ValueError:
            raise InputError(f"{option} needs NAME=A..B or NAME=A, not {entry!r}") from None
    return ranges


def parse_size_option(problem: "Problem", n: str | None) -> Sequence[int | None]:
    """The sizes that --n gives, or else those of the problem."""
    from ...core.selection import parse_sizes

    if not n:
        return problem.selection.sizes
    return parse_sizes(n, (), problem.loop_count, problem.plant.ny)
