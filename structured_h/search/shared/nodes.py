"""The nodes of a tree, and the ways in which a visit to one can end.

Each engine names the parts of its nodes in a tuple of arrays, with a row for each node. In a dive
these form a stack: the node being visited is the top row, and its child is written above it.
"""

from typing import Any, Protocol, TypeVar

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import kernel
from .limits import FREE, IN, OUT

# How a visit ends. The first three are also the change in the height of the stack.
CLOSED = -1  # no design within the node can enter the ranking
AGAIN = 0  # something was decided, so the node is worth another visit
SPLIT = 1  # the node and its child now share its designs
HANDED_OVER = 2  # the kernels cannot settle it; this ends the dive, and Python takes the node


class Stack(Protocol):
    """A named tuple of arrays, with at least these two."""

    @property
    def bound(self) -> Array: ...
    @property
    def state(self) -> Array: ...
    def __iter__(self) -> Any: ...


AnyStack = TypeVar("AnyStack", bound=Stack)


@kernel
def copy_up(part: Array, top: int) -> None:
    """Give the child its parent's row of one part."""
    parent, child = part[top].ravel(), part[top + 1].ravel()
    for k in range(len(parent)):
        child[k] = parent[k]


def copy_node(nodes: Stack, top: int) -> None:
    """`copy_up` on every part, for Python."""
    for part in nodes:
        part[top + 1] = part[top]


def split(nodes: Stack, top: int) -> None:
    """Split a node on its first free measurement."""
    copy_node(nodes, top)
    j = np.flatnonzero(nodes.state[top] == FREE)[0]
    nodes.state[top, j], nodes.state[top + 1, j] = OUT, IN


def resized(nodes: AnyStack, height: int) -> AnyStack:
    """A copy with so many rows. Those that are new are left unset."""
    parts = [np.empty((height, *part.shape[1:])) for part in nodes]
    kept = min(height, len(nodes.bound))
    for new, part in zip(parts, nodes, strict=True):
        new[:kept] = part[:kept]
    return type(nodes)(*parts)


def packed(nodes: Stack) -> Array:
    """Each node as one row of numbers, for storage."""
    return np.hstack([part.reshape(len(part), -1) for part in nodes])


def unpacked(rows: Array, like: AnyStack) -> AnyStack:
    """The nodes that `packed` made those rows from."""
    shapes = [part.shape[1:] for part in like]
    columns = np.hsplit(rows, np.cumsum([np.prod(shape, dtype=int) for shape in shapes[:-1]]))
    return type(like)(*(c.reshape(len(rows), *s) for c, s in zip(columns, shapes, strict=True)))
