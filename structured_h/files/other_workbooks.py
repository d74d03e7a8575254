"""Workbooks in Excel's old format, and in OpenDocument's."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .archives import Entries, zipped
from .text import check_size, read_bytes
from .workbook import Bounds, Name, Rows, book_entries, split_range

TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
ADDRESS = re.compile(r"\$?('.*?'|[^.]*)\.([$\w]+)(?::.*\.([$\w]+))?")


def xls(path: Path) -> Entries:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=read_bytes(path), logfile=io.StringIO(), ragged_rows=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows_of(sheet: Any) -> Rows:
        return lambda bounds: _within([list(map(value, row)) for row in sheet.get_rows()], bounds)

    names = []
    for name in book.name_obj_list:
        if not name.builtin and name.result and name.result.kind == xlrd.oREF:
            index, _, top, bottom, left, right = name.result.value[0].coords
            if len(name.result.value) == 1 and 0 <= index < book.nsheets:
                cells = f"{xlrd.cellname(top, left)}:{xlrd.cellname(bottom - 1, right - 1)}"
                scope = book.sheet_names()[name.scope] if name.scope >= 0 else ""
                names.append(Name(name.name, scope, book.sheet_names()[index], cells))
    return book_entries(path, {sheet.name: rows_of(sheet) for sheet in book.sheets()}, names)


def ods(path: Path) -> Entries:
    from python_calamine import CalamineWorkbook

    content = zipped(path)
    document = ElementTree.fromstring(zipfile.ZipFile(content).read("content.xml"))
    check_size(32 * sum(map(_area, document.iter(f"{TABLE}table"))), path)
    content.seek(0)
    book = CalamineWorkbook.from_filelike(content)

    def rows_of(title: str) -> Rows:
        return lambda bounds: _within(book.get_sheet_by_name(title).to_python(False), bounds)

    sheets = {title: rows_of(title) for title in book.sheet_names}
    return book_entries(path, sheets, _ods_names(document))


def _within(rows: list[list[Any]], bounds: Bounds) -> list[list[Any]]:
    left, top, right, bottom = bounds
    return [row[left - 1 : right] for row in rows[top - 1 : bottom]]


def _area(table: Any) -> int:
    """The cells up to the last that is filled. calamine allots them all, or ends the process."""
    height = width = line = 0
    for row in table.iter(f"{TABLE}table-row"):
        line, column = line + int(row.get(f"{TABLE}number-rows-repeated", 1)), 0
        for cell in row:
            column += int(cell.get(f"{TABLE}number-columns-repeated", 1))
            if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
                height, width = line, max(width, column)
    return height * width


def _ods_names(document: Any) -> Iterator[Name]:
    for owner in document.iterfind(f".//{TABLE}named-expressions/.."):
        for named in owner.iterfind(f"{TABLE}named-expressions/{TABLE}named-range"):
            if match := ADDRESS.fullmatch(named.get(f"{TABLE}cell-range-address", "")):
                title, cells = split_range(f"{match[1]}!{match[2]}:{match[3] or match[2]}")
                yield Name(named.get(f"{TABLE}name"), owner.get(f"{TABLE}name", ""), title, cells)
