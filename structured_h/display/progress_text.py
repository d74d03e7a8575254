"""How far a piece of work has come, in words for a progress bar or a log."""

import math
from collections.abc import Sequence


def describe_steps(done: int, total: int | None) -> str:
    """The count that starts a line, if there are steps to count."""
    if total is None:
        return ""
    return f"[{done}/{total}] "


def describe_search(n: int | None, loss: float, lower_bound: float) -> str:
    """The best loss so far at a size, with its bound and the gap between them."""
    size = f"n = {n}: " if n else ""
    if not math.isfinite(loss):
        return f"{size}no design yet"
    gap = 1 - lower_bound / loss if loss > 0 else 0
    return f"{size}loss {loss:.6g}, bound {lower_bound:.6g}, gap {gap:.3%}"


def describe_count(title: str, done: int, total: int) -> str:
    """How many things of one kind are finished, such as scenarios."""
    return f"{title}: {done:,} of {total:,} done"


def describe_stages(texts: Sequence[str]) -> str:
    """One line for stages that lie within each other. One that ends in a space leads the next."""
    line = ""
    for text in texts:
        if line and not line.endswith(" "):
            line += "; "
        line += text
    return line.rstrip(", ")


def describe_reading(bytes_read: int, total_bytes: int) -> str:
    """How much of a log has been read."""
    return f"Reading the log: {bytes_read / total_bytes:.0%} of {total_bytes / 1e6:,.0f} MB"
