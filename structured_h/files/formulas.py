"""Find the formulas of a workbook whose stored values cannot be trusted.

No formula is calculated here: its value is the one that was stored with it. A program that writes
workbooks but cannot calculate stores nothing, or 0. Such a cell is read as `UNCALCULATED`.
"""

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Collection, Iterator
from enum import Enum, auto
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .numerals import RECALCULATE
from .text import check_size

# A cell's place is its row and its column, counted from 1.
Place = tuple[int, int]

FORMULA_TAG = re.compile(rb"<(\w+:)?f[\s/>]")
# Each cell that a formula fills counts as this many bytes against the limit on a file's size.
BYTES_PER_FORMULA = 32
XML_TRUE = ("1", "true")
XML_FALSE = ("0", "false")
# These are the codes of the records of Excel's old format that are needed here.
FORMULA_RECORD = 0x0006
SHEET_RECORD = 0x0085
START_RECORD = 0x0809


class Calculation(Enum):
    """What a workbook says about the values that are stored with its formulas."""

    DONE = auto()
    # The formulas are calculated only on request, but also before Excel saves the workbook.
    ON_SAVE = auto()
    # The writer has left the calculation to the program that opens the workbook.
    ON_LOAD = auto()
    # The workbook was saved without a calculation, so any value may be out of date.
    SKIPPED = auto()


def read_calculation(archive: zipfile.ZipFile) -> Calculation:
    """The state of an .xlsx file. openpyxl cannot tell it, as it fills in defaults of its own."""
    settings: dict[str, str] = {}
    for member in archive.namelist():
        if re.search(r"workbook\d*\.xml$", member, re.IGNORECASE):
            for element in ElementTree.fromstring(archive.read(member)).iterfind("{*}calcPr"):
                settings = element.attrib
    is_manual = settings.get("calcMode") == "manual"
    if settings.get("calcCompleted") in XML_FALSE:
        return Calculation.SKIPPED
    if is_manual and settings.get("calcOnSave") in XML_FALSE:
        return Calculation.SKIPPED
    if settings.get("fullCalcOnLoad") in XML_TRUE:
        return Calculation.ON_LOAD
    return Calculation.ON_SAVE if is_manual else Calculation.DONE


def find_xlsx_formulas(
    sheet: bytes, last_line: int | None, calculation: Calculation, path: Path
) -> dict[Place, bool]:
    """For each cell that a formula fills, whether it has a value.

    `sheet` is the sheet's XML. It is read no further than to `last_line`, if that is given.
    """
    from openpyxl.utils import range_boundaries

    if not FORMULA_TAG.search(sheet):
        return {}
    has_value: dict[Place, bool] = {}
    for place, cell in _list_xlsx_cells(sheet):
        if last_line is not None and place[0] > last_line:
            break
        formula = cell.find("{*}f")
        if formula is None and place not in has_value:
            continue
        # An array formula stands in the first cell of its range, and fills the others too.
        if formula is not None and formula.get("t") in ("array", "dataTable"):
            left, top, right, bottom = range_boundaries(formula.get("ref", ""))
            rows = range(top, bottom + 1)
            columns = range(left, right + 1)
            check_size(BYTES_PER_FORMULA * (len(has_value) + len(rows) * len(columns)), path)
            has_value |= dict.fromkeys(product(rows, columns), False)
        has_value[place] = _has_calculated_value(cell, calculation)
    return has_value


def warn_of_stale_values(calculation: Calculation, where: str) -> None:
    """Warn if the workbook does not vouch for the value of the formula at `where`."""
    if calculation is Calculation.ON_LOAD:
        cause = "the workbook asks to be calculated when it is opened"
    elif calculation is Calculation.ON_SAVE:
        cause = "the workbook is calculated only on request"
    else:
        return
    message = f"the stored values of formulas are used, and may be out of date: {cause}"
    warnings.warn(f"{where}: {message}", stacklevel=2)


def warn_if_all_zero(values: Collection[Any], where: str) -> None:
    """Warn if these `values` of a sheet's formulas are all 0.

    LibreOffice keeps the zeros that another writer has stored, and saves them as calculated.
    """
    if values and all(value == 0 for value in values):
        message = "every formula has the value 0, as if it was never calculated"
        warnings.warn(f"{where}: {message}; to be sure, {RECALCULATE}", stacklevel=2)


def _list_xlsx_cells(sheet: bytes) -> Iterator[tuple[Place, ElementTree.Element]]:
    """Each cell with its place. A row or a cell that has no address follows the one before it."""
    from openpyxl.utils import coordinate_to_tuple

    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(sheet)):
        if not row.tag.endswith("}row"):
            continue
        line = int(float(row.get("r", line + 1)))
        column = 0
        for cell in row:
            address = cell.get("r")
            column = coordinate_to_tuple(address)[1] if address else column + 1
            yield (line, column), cell
        row.clear()


def _has_calculated_value(cell: ElementTree.Element, calculation: Calculation) -> bool:
    if calculation is Calculation.SKIPPED:
        return False
    value = cell.findtext("{*}v")
    if cell.get("t") == "inlineStr":
        return True
    if calculation is Calculation.ON_LOAD:
        return value is not None and not re.fullmatch(r"[0.]*", value)
    # An empty text is a value, as that of =IF(A1 > 0, A1, "").
    return bool(value) or (value == "" and cell.get("t") == "str")


def find_blank_xls_formulas(content: bytes) -> dict[int, set[Place]]:
    """The formulas of an .xls file by their worksheet's index, if each has 0 or an empty text.

    The format has no mark for a formula that was never calculated, so that is the only sign of one.
    xlrd does not show which cells are formulas.
    """
    from xlrd.compdoc import SIGNATURE, CompDoc

    if content.startswith(SIGNATURE):
        content = CompDoc(content, logfile=io.StringIO()).get_named_stream("Workbook") or b""
    sheet_starts: list[int] = []
    sheet = None
    places: dict[int, set[Place]] = {}
    for position, code, data in _list_xls_records(content):
        if code == SHEET_RECORD and data[5:6] == b"\0":  # Other types are charts and macros.
            sheet_starts.append(int.from_bytes(data[:4], "little"))
        elif code == START_RECORD and position in sheet_starts:
            sheet = sheet_starts.index(position)
        elif code == FORMULA_RECORD and sheet is not None:
            row, column, _, value = struct.unpack_from("<HHH8s", data)
            is_empty_text = value[0] == 3 and value.endswith(b"\xff\xff")
            if any(value) and not is_empty_text:
                return {}
            places.setdefault(sheet, set()).add((row + 1, column + 1))
    return places


def _list_xls_records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The position, the code and the data of each record."""
    head = struct.Struct("<HH")
    position = 0
    while position + head.size <= len(stream):
        code, length = head.unpack_from(stream, position)
        start = position + head.size
        yield position, code, stream[start : start + length]
        position = start + length
