"""List the sheets and named ranges of a workbook in Excel's old format, for `workbook.py`."""

import io
from collections.abc import Collection, Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from .archives import Entries
from .formulas import Place, find_blank_xls_formulas, warn_if_all_zero
from .numerals import UNCALCULATED
from .text import read_bytes
from .workbook import MAX_ELAPSED_DAYS, Bounds, NamedRange, crop_rows, list_book_entries


def open_xls(path: Path) -> Entries:
    import xlrd

    content = read_bytes(path)
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    blank_formulas = find_blank_xls_formulas(content)
    sheets = {}
    for index, sheet in enumerate(book.sheets()):
        places = blank_formulas.get(index, ())
        sheets[sheet.name] = partial(_read_xls_rows, path, book, sheet, places)
    return list_book_entries(path, sheets, _list_xls_names(book))


def _read_xls_rows(
    path: Path, book: Any, sheet: Any, blank_formulas: Collection[Place], bounds: Bounds
) -> list[list[Any]]:
    rows = []
    for cells in sheet.get_rows():
        rows.append([_read_xls_cell(book, cell) for cell in cells])
    formula_values = []
    for line, column in blank_formulas:
        formula_values.append(rows[line - 1][column - 1])
        if formula_values[-1] == "":
            rows[line - 1][column - 1] = UNCALCULATED
    warn_if_all_zero(formula_values, f"{path}#{sheet.name}")
    return crop_rows(rows, bounds)


def _read_xls_cell(book: Any, cell: Any) -> Any:
    """A cell's value. The format stores dates, errors and truth values as numbers."""
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        if cell.value < MAX_ELAPSED_DAYS:
            return timedelta(days=cell.value)
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return cell.value


def _list_xls_names(book: Any) -> Iterator[NamedRange]:
    """The user's names that each stand for one block of cells in this workbook."""
    import xlrd

    titles = book.sheet_names()
    for name in book.name_obj_list:
        if name.builtin or not name.result or name.result.kind != xlrd.oREF:
            continue
        blocks = name.result.value
        # xlrd counts from 0, and `bottom` and `right` are one past the block's end.
        sheet_index, _, top, bottom, left, right = blocks[0].coords
        if len(blocks) == 1 and 0 <= sheet_index < book.nsheets:
            cells = f"{xlrd.cellname(top, left)}:{xlrd.cellname(bottom - 1, right - 1)}"
            # A negative scope means that the name belongs to no single sheet.
            scope = titles[name.scope] if name.scope >= 0 else ""
            yield NamedRange(name.name, scope, titles[sheet_index], cells)
