"""The account of a screening in words: what was used, what was left out, and the noise."""

from ...display.blocks import Block, Cell, Lines, Table, count, rounded
from .account import DOUBTFUL, ROWS, Account


def describe_account(account: Account) -> list[Block]:
    source = account.where or "The data"
    rows = f"{account.rows:,} of {count(account.total, 'row')}"
    caption = f"{source}: used {rows}, and {count(len(account.columns), 'column')}"
    used = [", ".join(account.columns), account.places(account.lines)]
    blocks: list[Block] = [Lines(caption, used)]

    left_out = [*_describe_left_columns(account), *_describe_left_rows(account)]
    if left_out:
        blocks.append(Lines("Left out:", left_out))
    if account.window:
        periods = count(len(account.periods), "steady period")
        blocks.append(f"The samples are the means of {periods}, of {account.window} rows or more:")
        noise: list[list[Cell]] = [[tag, rounded(size, 3)] for tag, size in account.noise.items()]
        blocks.append(Table(["tag", "noise"], noise, name="noise", indented=True))
    return [*blocks, *account.notes, *account.cautions]


def _describe_left_columns(account: Account) -> list[str]:
    """One line for all the columns that share a reason."""
    names_by_reason: dict[str, list[str]] = {}
    for column in account.left_columns:
        reason = column.reason
        if column.name and column.kind in DOUBTFUL:
            reason += f"; --keep {_quote(column.name)} overrules"
        names_by_reason.setdefault(reason, []).append(column.name or "(no name)")

    lines = []
    for reason, names in names_by_reason.items():
        noun = "columns" if len(names) > 1 else "column"
        lines.append(f"{noun} {', '.join(names)}: {reason}")
    return lines


def _describe_left_rows(account: Account) -> list[str]:
    lines = []
    for group in account.left_rows:
        line = account.places(group.lines)
        if len(group.lines) > 2:
            line += f" ({len(group.lines):,} rows)"
        line += f": {group.reason}"
        _, _, keyword = ROWS[group.kind]
        if keyword:
            line += f"; --keep {keyword} overrules"
        lines.append(line)
    return lines


def _quote(name: str) -> str:
    """A name as it is typed after --keep."""
    if name.replace("_", "").replace(".", "").replace("-", "").isalnum():
        return name
    return f'"{name}"'
