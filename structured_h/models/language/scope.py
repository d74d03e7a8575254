"""What the names in an expression can stand for, and how far loops may expand a model."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

MOST_TOKENS = 2_000_000  # that loops may write in one model: a column of 10,000 stages fits


@dataclass
class Allowance:
    """How many more tokens the loops of one model may write."""

    left: int = MOST_TOKENS


@dataclass(frozen=True)
class Scope(Collection[str]):
    """The names in use, the parameters' values, and the indices of the loops around a place.

    `repeats` is the product of those loops' lengths.
    """

    names: Collection[str] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    indices: Mapping[str, int] = field(default_factory=dict)
    repeats: int = 1
    allowance: Allowance = field(default_factory=Allowance)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def inside(self, index: str, value: int, length: int) -> "Scope":
        """The scope in one round of a loop."""
        return replace(self, indices={**self.indices, index: value}, repeats=self.repeats * length)

    @property
    def place(self) -> str:
        """The indices' values, to end a message with."""
        values = ", ".join(f"{index} = {value}" for index, value in self.indices.items())
        return f" (with {values})" if values else ""
