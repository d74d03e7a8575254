"""The account of a screening in words: what was used, what was left out, and the noise."""

from ...display.blocks import Block, Cell, Lines, Table, format_count, make_number_cell
from .account import DOUBTFUL_COLUMN_KINDS, ROW_KINDS, Account
from .naming import quote_argument


def describe_account(account: Account) -> list[Block]:
    """The blocks that a printed screening consists of."""
    source = account.where or "The data"
    rows = f"{account.rows:,} of {format_count(account.total_rows, 'row')}"
    caption = f"{source}: used {rows}, and {format_count(len(account.columns), 'column')}"
    used = [", ".join(account.columns), account.describe_lines(account.lines)]
    if account.header_line > 1:
        used[1] += f", below the header on line {account.header_line}"
    blocks: list[Block] = [Lines(caption, used)]

    left_out = [*_describe_left_out_columns(account), *_describe_left_out_rows(account)]
    if left_out:
        blocks.append(Lines("Left out:", list(map(account.spell_options, left_out))))
    if account.window:
        periods = format_count(len(account.periods), "steady period")
        blocks.append(f"The samples are the means of {periods}, of {account.window} rows or more:")
        noise: list[list[Cell]] = [
            [tag, make_number_cell(size, 3)] for tag, size in account.noise.items()
        ]
        blocks.append(Table(["tag", "noise"], noise, name="noise", indented=True))
    return [*blocks, *account.notes, *map(account.spell_options, account.cautions)]


def _describe_left_out_columns(account: Account) -> list[str]:
    """One line for all the columns that share a reason."""
    names_by_reason: dict[str, list[str]] = {}
    for column in account.left_out_columns:
        reason = column.reason
        if column.name and column.kind in DOUBTFUL_COLUMN_KINDS:
            reason += f"; --keep {quote_argument(column.name)} overrules"
        names_by_reason.setdefault(reason, []).append(column.name or "(no name)")

    lines = []
    for reason, names in names_by_reason.items():
        noun = "columns" if len(names) > 1 else "column"
        lines.append(f"{noun} {', '.join(names)}: {reason}")
    return lines


def _describe_left_out_rows(account: Account) -> list[str]:
    """One line for each kind of row, with the option that would keep such rows."""
    lines = []
    for group in account.left_out_rows:
        line = account.describe_lines(group.lines)
        if len(group.lines) > 2:
            line += f" ({len(group.lines):,} rows)"
        line += f": {group.reason}"
        keyword = ROW_KINDS[group.kind].keyword
        if keyword:
            line += f"; --keep {keyword} overrules"
        lines.append(line)
    return lines
