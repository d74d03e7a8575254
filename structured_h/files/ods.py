"""List the sheets and named ranges of an OpenDocument workbook, for `workbook.py`.

The cells are read from the XML itself, because libraries give an error cell as an empty one.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from .archives import Entries, read_zip
from .formulas import Calculation, warn_if_all_zero
from .numerals import ERROR_VALUE, UNCALCULATED
from .text import check_size
from .workbook import (
    MAX_ELAPSED_DAYS,
    Bounds,
    NamedRange,
    crop_rows,
    list_book_entries,
    split_range,
)

# OpenDocument's tags and attributes are in these XML namespaces.
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
# This matches `$Gains.$B$2:.$C$9`. The groups are the sheet, the first cell and the last cell.
ADDRESS = re.compile(r"\$?('.*?'|[^.]*)\.([$\w]+)(?::.*\.([$\w]+))?")
# This matches a duration such as `PT25H05M00S`. The groups are the sign and the four amounts.
DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
# Each cell up to a sheet's last row and column counts as this many bytes against the limit.
BYTES_PER_CELL = 32
# A date is stored as the days since this one.
EPOCH = datetime(1899, 12, 30)
# The programs that calculate formulas have such names. Other writers store 0 for a formula.
CALCULATING_WRITER = re.compile(rb"generator>[^<]*(office|gnumeric|calligra)", re.IGNORECASE)
MANUAL_CALCULATION = re.compile(rb'"AutoCalculate"[^>]*>false')


def open_ods(path: Path) -> Entries:
    archive = zipfile.ZipFile(read_zip(path))
    document = fromstring(archive.read("content.xml"))
    calculation = _read_calculation(archive)
    sheets = {}
    for table in document.iterfind(f".//{OFFICE}spreadsheet/{TABLE}table"):
        sheets[table.get(f"{TABLE}name", "")] = partial(_read_rows, table, calculation, path)
    return list_book_entries(path, sheets, _list_names(document))


def _read_calculation(archive: zipfile.ZipFile) -> Calculation:
    members = archive.namelist()
    if "settings.xml" in members and MANUAL_CALCULATION.search(archive.read("settings.xml")):
        return Calculation.SKIPPED
    if "meta.xml" in members and CALCULATING_WRITER.search(archive.read("meta.xml")):
        return Calculation.DONE
    return Calculation.ON_LOAD


def _read_rows(
    table: Element, calculation: Calculation, path: Path, bounds: Bounds
) -> list[list[Any]]:
    """A sheet's rows. Repeated empty rows and cells at its ends are never written out."""
    rows: list[list[Any]] = []
    formula_values = []
    height = 0
    width = 0
    for row in table.iter(f"{TABLE}table-row"):
        top = height
        height += int(row.get(f"{TABLE}number-rows-repeated", 1))
        values: list[Any] = []
        right = 0
        for cell in row:
            left = right
            right += int(cell.get(f"{TABLE}number-columns-repeated", 1))
            value = _read_cell(cell, calculation)
            if f"{TABLE}formula" in cell.attrib:
                formula_values.append(value)
            if value != "":
                width = max(width, right)
                check_size(BYTES_PER_CELL * height * width, path)
                values += [None] * (left - len(values)) + [value] * (right - left)
        if values:
            rows += [[]] * (top - len(rows)) + [values] * (height - top)
    warn_if_all_zero(formula_values, f"{path}#{table.get(f'{TABLE}name')}")
    return crop_rows(rows, bounds)


def _read_cell(cell: Element, calculation: Calculation) -> Any:
    """A cell's value, or "" if it is empty."""
    paragraphs = cell.findall(f"{TEXT}p")
    shown = "\n".join(map(_read_text, paragraphs))
    # An error is only in the text that the cell shows. Its value is empty, or 0.
    # A truth value may be stored as the number 0 or 1.
    if ERROR_VALUE.fullmatch(shown) or shown in ("TRUE", "FALSE"):
        return shown
    value = _read_value(cell, shown)
    if f"{TABLE}formula" not in cell.attrib:
        return value
    if calculation is Calculation.SKIPPED:
        return UNCALCULATED
    if calculation is Calculation.ON_LOAD and not value:
        return UNCALCULATED
    # A formula whose value is an empty text still has a paragraph or a type.
    if value == "" and not paragraphs and cell.get(f"{OFFICE}value-type") != "string":
        return UNCALCULATED
    return value


def _read_value(cell: Element, shown: str) -> Any:
    """The value that is stored in a cell, or else the text that it shows."""
    if number := cell.get(f"{OFFICE}value"):
        return float(number)
    if truth := cell.get(f"{OFFICE}boolean-value"):
        return truth.lower() == "true"
    if date := cell.get(f"{OFFICE}date-value"):
        moment = datetime.fromisoformat(date)
        elapsed = moment.replace(tzinfo=None) - EPOCH
        if 0 <= elapsed.days < MAX_ELAPSED_DAYS:
            return elapsed
        return moment if "T" in date else moment.date()
    if duration := DURATION.fullmatch(cell.get(f"{OFFICE}time-value", "")):
        days, hours, minutes, seconds = map(float, duration.groups("0")[1:])
        elapsed = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return -elapsed if duration[1] else elapsed
    return cell.get(f"{OFFICE}string-value") or shown


def _read_text(element: Element) -> str:
    """The text of a paragraph, in which spaces, tabs and line ends may be elements."""
    if element.tag in (f"{TEXT}s", f"{TEXT}tab", f"{TEXT}line-break"):
        return " "
    parts = [element.text or ""]
    for child in element:
        parts += [_read_text(child), child.tail or ""]
    return "".join(parts)


def _list_names(document: Element) -> Iterator[NamedRange]:
    # The owner of a name is the whole workbook, or one sheet.
    for owner in document.iterfind(f".//{TABLE}named-expressions/.."):
        scope = owner.get(f"{TABLE}name", "")
        for named in owner.iterfind(f"{TABLE}named-expressions/{TABLE}named-range"):
            address = ADDRESS.fullmatch(named.get(f"{TABLE}cell-range-address", ""))
            if address:
                sheet, first_cell, last_cell = address.groups()
                title, cells = split_range(f"{sheet}!{first_cell}:{last_cell or first_cell}")
                yield NamedRange(named.get(f"{TABLE}name", ""), scope, title, cells)
