"""Format the tables of the suite, and the figures that several of them show."""

from collections.abc import Iterable

# From this many seconds on, three digits of milliseconds would round to 1e+03.
MIN_SHOWN_IN_SECONDS = 0.9995


def format_table(header: str, rows: Iterable[list[str]]) -> str:
    """A Markdown table. The `header` has the titles of the columns, with | between them."""
    rule = " | ".join("---" for _ in header.split("|"))
    lines = [header, rule]
    lines += [" | ".join(cells) for cells in rows]
    return "\n".join(f"| {line} |" for line in lines)


def format_duration(seconds: float) -> str:
    if seconds < MIN_SHOWN_IN_SECONDS:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s"


def format_speedup(ratio: float) -> str:
    """A ratio of times to two significant digits, such as "3,700×"."""
    rounded = float(f"{ratio:.2g}")
    return f"{rounded:,.0f}×"
