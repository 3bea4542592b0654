"""The cells of an XLSX workbook, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from tercet_contracts import limits
from tercet_contracts.problems import refuse

_UNPACKED_RATIO, _UNPACKED_ANYWAY = 50, 10_000_000
_ROW = re.compile(rb'row\s[^>]*?r=["\']([0-9]+)')
_FAR_CELL = re.compile(rb' r=["\']([A-Z]{2,3})([0-9]+)')


class Figure(str):
    """A cell that the workbook holds as a number. Its decimal mark is a point, beyond doubt."""


def visible_sheets(content: bytes) -> Iterator[CalamineSheet]:
    try:
        _refuse_if_vast(zipfile.ZipFile(io.BytesIO(content)), len(content))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in book.sheets_metadata:
            if sheet.visible == SheetVisibleEnum.Visible:
                yield book.get_sheet_by_name(sheet.name)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise refuse("invalid_file", f"The workbook cannot be read: {error}.") from None


def rows_of(sheet: CalamineSheet) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
        yield number, [cell if isinstance(cell, str) else text_of(cell) for cell in row]


def text_of(cell: object) -> str:
    if isinstance(cell, float):
        # Fifteen digits are what a spreadsheet shows. The rest is the binary fraction's noise.
        written = f"{cell:.15g}"
        return Figure(f"{cell:.18f}".rstrip("0").rstrip(".") if "e" in written else written)
    if isinstance(cell, date):
        return str(cell.date() if isinstance(cell, datetime) else cell)
    return str(cell)


def _refuse_if_vast(archive: zipfile.ZipFile, size: int) -> None:
    """A few bytes can unpack to gigabytes, or name a cell so far out that the grid would."""
    if (
        sum(part.file_size for part in archive.infolist())
        > size * _UNPACKED_RATIO + _UNPACKED_ANYWAY
    ):
        raise refuse("too_large", f"The workbook unpacks to over {_UNPACKED_RATIO} times its size.")

    for name in (name for name in archive.namelist() if "worksheets/" in name):
        rows, columns = 0, 9
        with archive.open(name) as sheet:
            while chunk := sheet.read(1 << 22):
                rows = max([rows, *map(int, _ROW.findall(chunk))])
                for letters, _ in _FAR_CELL.findall(chunk):
                    columns = max(
                        columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1]))
                    )
        if rows * columns > limits.SHEET_CELLS:
            raise refuse("too_large", f"A sheet spans more than {limits.SHEET_CELLS:,} cells.")
