"""The nodes of a tree, and the ways in which a visit to one can end.

Each engine names the parts of its nodes in a tuple of arrays, with a row for each node. In a dive
these rows form a stack: the node being visited is the top row, and its child is written above it.
"""

import math
from typing import Any, Protocol, TypeVar

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import kernel
from .limits import FREE, IN, OUT

# A visit ends in one of four ways. The first three are also the change in the stack's height.
# No design within the node can enter the ranking.
CLOSED = -1
# Something was decided, so the node is worth another visit.
AGAIN = 0
# The node's designs are now divided between the node and its child.
SPLIT = 1
# The kernels cannot settle the node. This ends the dive, and Python takes the node.
HANDED_OVER = 2


class Stack(Protocol):
    """A named tuple of arrays, which holds at least each node's lower bound and its state."""

    @property
    def bound(self) -> Array: ...
    @property
    def state(self) -> Array: ...
    def __iter__(self) -> Any: ...


AnyStack = TypeVar("AnyStack", bound=Stack)


@kernel
def copy_up(part: Array, top: int) -> None:
    """Copy row `top` of one of a stack's arrays to the row above, which is the child's."""
    parent = part[top].ravel()
    child = part[top + 1].ravel()
    for k in range(len(parent)):
        child[k] = parent[k]


def copy_node(nodes: Stack, top: int) -> None:
    """Copy the whole of node `top` to the row above, from Python."""
    for part in nodes:
        part[top + 1] = part[top]


def split_on_first_free(nodes: Stack, top: int) -> None:
    """Split node `top` on its first free measurement: IN in the child, and OUT in the node."""
    copy_node(nodes, top)
    j = np.flatnonzero(nodes.state[top] == FREE)[0]
    nodes.state[top, j] = OUT
    nodes.state[top + 1, j] = IN


def resize_stack(nodes: AnyStack, height: int) -> AnyStack:
    """A copy of a stack with `height` rows. Any new rows are left unset."""
    kept = min(height, len(nodes.bound))
    parts = []
    for part in nodes:
        resized = np.empty((height, *part.shape[1:]))
        resized[:kept] = part[:kept]
        parts.append(resized)
    return type(nodes)(*parts)


def pack_nodes(nodes: Stack) -> Array:
    """A matrix that has all the numbers of each node in one row, for storage."""
    return np.hstack([part.reshape(len(part), -1) for part in nodes])


def unpack_nodes(rows: Array, template: AnyStack) -> AnyStack:
    """Undo `pack_nodes`. `template` is any stack of the same engine, and gives the shapes."""
    parts = []
    start = 0
    for template_part in template:
        shape = template_part.shape[1:]
        end = start + math.prod(shape)
        parts.append(rows[:, start:end].reshape(len(rows), *shape))
        start = end
    return type(template)(*parts)
