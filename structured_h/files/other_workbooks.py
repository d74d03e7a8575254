"""List the sheets and named ranges of workbooks in Excel's old format, and in OpenDocument's.

`workbook.py` does the same for Excel's present format, and turns the rows of either into grids.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .archives import Entries, read_zip
from .text import check_size, read_bytes
from .workbook import Bounds, NamedRange, list_book_entries, split_range

# OpenDocument's tags and attributes for tables are in this XML namespace.
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# This matches `$Gains.$B$2:.$C$9`. The groups are the sheet, the first cell and the last cell.
ODS_ADDRESS = re.compile(r"\$?('.*?'|[^.]*)\.([$\w]+)(?::.*\.([$\w]+))?")
# Each cell that calamine allots counts as this many bytes against the limit on a file's size.
ODS_BYTES_PER_CELL = 32


def open_xls(path: Path) -> Entries:
    import xlrd

    content = read_bytes(path)
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    sheets = {sheet.name: partial(_read_xls_rows, book, sheet) for sheet in book.sheets()}
    return list_book_entries(path, sheets, _list_xls_names(book))


def _read_xls_rows(book: Any, sheet: Any, bounds: Bounds) -> list[list[Any]]:
    rows = []
    for cells in sheet.get_rows():
        rows.append([_read_xls_cell(book, cell) for cell in cells])
    return _crop(rows, bounds)


def _read_xls_cell(book: Any, cell: Any) -> Any:
    """A cell's value. The format stores dates, errors and truth values as numbers."""
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        has_date = cell.value >= 1  # The value counts days, so less is a time of day.
        return moment if has_date else moment.time()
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


def open_ods(path: Path) -> Entries:
    from python_calamine import CalamineWorkbook

    # calamine allots all of a sheet's cells, or ends the process, so they are counted first.
    content = read_zip(path)
    document = ElementTree.fromstring(zipfile.ZipFile(content).read("content.xml"))
    cell_count = sum(map(_count_ods_cells, document.iter(f"{TABLE}table")))
    check_size(ODS_BYTES_PER_CELL * cell_count, path)
    content.seek(0)
    book = CalamineWorkbook.from_filelike(content)
    sheets = {title: partial(_read_ods_rows, book, title) for title in book.sheet_names}
    return list_book_entries(path, sheets, _list_ods_names(document))


def _read_ods_rows(book: Any, title: str, bounds: Bounds) -> list[list[Any]]:
    rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    return _crop(rows, bounds)


def _count_ods_cells(table: Any) -> int:
    """How many cells the rectangle from A1 to the last filled row and column has."""
    height = 0
    width = 0
    line = 0
    for row in table.iter(f"{TABLE}table-row"):
        line += int(row.get(f"{TABLE}number-rows-repeated", 1))
        column = 0
        for cell in row:
            column += int(cell.get(f"{TABLE}number-columns-repeated", 1))
            is_filled = len(cell) > 0 or any(key.endswith("value-type") for key in cell.attrib)
            if is_filled:
                height = line
                width = max(width, column)
    return height * width


def _list_ods_names(document: Any) -> Iterator[NamedRange]:
    # The owner of a name is the whole workbook, or one sheet.
    for owner in document.iterfind(f".//{TABLE}named-expressions/.."):
        scope = owner.get(f"{TABLE}name", "")
        for named in owner.iterfind(f"{TABLE}named-expressions/{TABLE}named-range"):
            address = ODS_ADDRESS.fullmatch(named.get(f"{TABLE}cell-range-address", ""))
            if address:
                sheet, first_cell, last_cell = address.groups()
                title, cells = split_range(f"{sheet}!{first_cell}:{last_cell or first_cell}")
                yield NamedRange(named.get(f"{TABLE}name"), scope, title, cells)


def _crop(rows: list[list[Any]], bounds: Bounds) -> list[list[Any]]:
    return [row[bounds.left - 1 : bounds.right] for row in rows[bounds.top - 1 : bounds.bottom]]
