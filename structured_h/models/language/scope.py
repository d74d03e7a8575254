"""What the names in an expression can stand for, and how far loops may expand a model."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

# The loops of one model may write this many tokens. A column of 10,000 stages fits.
MAX_TOKENS = 2_000_000


@dataclass
class Budget:
    """How many more tokens the loops of one model may write."""

    tokens_left: int = MAX_TOKENS


@dataclass(frozen=True)
class Scope(Collection[str]):
    """The names in use, the parameters' values, and the indices of the loops around a place.

    `repeats` is the product of those loops' lengths. All scopes of a model share one `budget`.
    """

    names: Collection[str] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    indices: Mapping[str, int] = field(default_factory=dict)
    repeats: int = 1
    budget: Budget = field(default_factory=Budget)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def enter_round(self, index: str, value: int, round_count: int) -> "Scope":
        """The scope in the round of a loop in which its index has this value."""
        indices = {**self.indices, index: value}
        return replace(self, indices=indices, repeats=self.repeats * round_count)

    def describe_indices(self) -> str:
        """Text such as " (with i = 3)" to end a message with. Outside loops it is empty."""
        if not self.indices:
            return ""
        values = ", ".join(f"{index} = {value}" for index, value in self.indices.items())
        return f" (with {values})"
