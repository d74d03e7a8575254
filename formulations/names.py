"""Names for a model's variables and rows, which every model file allows. They count from 1."""

import numpy as np

from .spec import Choice, Spec


def list_tags(spec: Spec) -> list[str]:
    """What stands for each measurement in a name."""
    if len(spec.tags):
        return list(spec.tags)
    return name_vector("", len(spec.Gy))


def name_elements(spec: Spec, prefix: str) -> list[str]:
    """A name for each allowed element of H, row by row."""
    tags = list_tags(spec)
    return [f"{prefix}{i + 1}_{tags[j]}" for i, j in np.argwhere(spec.pattern)]


def name_matrix(prefix: str, rows: int, columns: int) -> list[str]:
    """A name for each element of a matrix, row by row."""
    return [f"{prefix}{i + 1}_{k + 1}" for i, k in np.ndindex(rows, columns)]


def name_vector(prefix: str, length: int) -> list[str]:
    """A name for each element of a vector."""
    return [f"{prefix}{i + 1}" for i in range(length)]


def name_limits(choice: Choice) -> list[str]:
    """A name for the row of each limit on the choice."""
    if len(choice.limit_tags):
        return [f"limit{tag}" for tag in choice.limit_tags]
    return name_vector("limit", len(choice.limits))
