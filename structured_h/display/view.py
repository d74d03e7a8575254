"""The base of every result class: it gives its sections once, and is then shown everywhere."""

from collections.abc import Container, Sequence

from . import render
from .blocks import Section, Table


class View:
    """A result that shows itself as text, in a notebook, and as tables for pandas.

    A subclass writes `sections` and nothing else. The commands print the same sections, and the
    report puts them on its page.
    """

    __slots__ = ()

    def sections(self) -> Sequence[Section]:
        """All that there is to say about this result, in the order of reading."""
        raise NotImplementedError

    @property
    def tables(self) -> dict[str, Table]:
        """The tables that ``print`` shows, by name. Each has a method ``to_pandas``."""
        tables: dict[str, Table] = {}
        for section in self.sections():
            for block in section.blocks:
                if isinstance(block, Table):
                    tables[_make_unique_name(block.name or "table", tables)] = block
        return tables

    def __str__(self) -> str:
        return render.render_text(self.sections())

    def _repr_html_(self) -> str:
        return render.render_html(self.sections())


def _make_unique_name(name: str, taken: Container[str]) -> str:
    """The name itself, or with a number, so that no table hides another: loops, loops_2, …"""
    unused = name
    number = 1
    while unused in taken:
        number += 1
        unused = f"{name}_{number}"
    return unused
