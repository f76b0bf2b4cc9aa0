"""The sheets of an Excel workbook, as lines of comma-separated text."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from fdcarleman.data.contents import check_size
from fdcarleman.data.schema import listed
from fdcarleman.data.tables.header import TOP_LINES, Line
from fdcarleman.errors import InputError

SUFFIXES = (".xlsx", ".xlsm")
MAX_WORKBOOK_BYTES = 2**29  # unpacked; openpyxl reads some megabytes a second


def lines(path: Path, find_header: Callable[[list[Line]], object]) -> Iterator[Line]:
    """Yield the rows of the one visible sheet in which `find_header` succeeds."""
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it would not write back
        try:
            check_size(
                sum(one.file_size for one in zipfile.ZipFile(stream).infolist()),
                path.stat().st_size,
                MAX_WORKBOOK_BYTES,
            )
            books = [openpyxl.load_workbook(stream, read_only=True, data_only=saved) for saved in (False, True)]
            for book in books:  # openpyxl would round the times in these formats to milliseconds
                book._date_formats = book._timedelta_formats = set()
            names, faults = [], []
            for name in (sheet.title for sheet in books[0].worksheets if sheet.sheet_state == "visible"):
                try:
                    if top := list(islice(_rows(books, name), TOP_LINES)):
                        find_header(top)
                        names.append(name)
                except InputError as error:
                    faults.append(f"in the sheet {listed([name])}, {error}")
            if len(names) > 1:
                raise InputError(f"the sheets {listed(names)} each hold such a table: hide all but the one to read")
            if not names:
                raise InputError("; ".join(faults[:3]) or "the workbook is empty")
            yield from _rows(books, names[0])
        except (InputError, MemoryError):
            raise
        except Exception as error:  # damage surfaces as a dozen types, from zipfile, the XML parser and openpyxl
            raise InputError("it is damaged, has a password, or is not an Excel workbook: save it as CSV") from error


def _rows(books: list[Any], name: str) -> Iterator[Line]:
    """Yield a sheet's saved values. A formula that was never calculated stays, so as not to pass for a gap."""
    for book in books:
        book[name].reset_dimensions()  # some programs declare too few rows
    width = 0
    for number, pair in enumerate(zip(*(book[name].iter_rows() for book in books), strict=True), start=1):
        row = [old if new.value is None and new.data_type == "n" else new for old, new in zip(*pair, strict=True)]
        width = max(width, len(row))
        yield number, ",".join([*map(_text, row), *[""] * (width - len(row))])


def _text(cell: Any) -> str:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    value = cell.value
    if not isinstance(value, int | float) or not is_date_format(form := cell.number_format):
        return "" if value is None else '"{}"'.format(" ".join(str(value).split()).replace('"', '""'))
    # A count of days holds a time to about a microsecond, so one that near to a round number is that number.
    days = 0 if value < 1 or is_timedelta_format(form) else int(value)
    micro = (value - days) * 86_400e6
    micro = round(micro, -1) if abs(micro - round(micro, -1)) < 1.5 else round(micro)
    if not days:
        return f"{micro // 3600e6:.0f}:{micro // 60e6 % 60:02.0f}:{micro % 60e6 / 1e6:09.6f}"
    stamp = cell.parent.parent.epoch + datetime.timedelta(days=days, microseconds=micro)
    return str(stamp) if re.search("(?i)[hs]", form) else str(stamp).removesuffix(" 00:00:00")
