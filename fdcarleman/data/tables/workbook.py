"""The sheets of an Excel workbook, as lines of comma-separated text."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fdcarleman.data import npz
from fdcarleman.data.schema import listed
from fdcarleman.data.tables.header import TOP_LINES
from fdcarleman.errors import InputError

SUFFIXES = (".xlsx", ".xlsm")
# Excel's own limit.
MAX_ROWS = 2**20
# Of the unpacked workbook. openpyxl reads some megabytes a second.
MAX_WORKBOOK_BYTES = 2**29


def lines(path: Path, find_header: Callable[[list[str]], object]) -> Iterator[str]:
    """The rows of the one visible sheet in which `find_header` succeeds."""
    with _opened(path) as (formulas, values):
        names, faults = [], []
        for sheet in (sheet for sheet in formulas.worksheets if sheet.sheet_state == "visible"):
            if top := list(islice(_rows(sheet, values[sheet.title]), TOP_LINES)):
                try:
                    find_header(top)
                    names.append(sheet.title)
                except InputError as error:
                    faults.append(f"in the sheet {listed([sheet.title])}, {error}")
        if len(names) > 1:
            raise InputError(f"the sheets {listed(names)} each hold such a table: hide all but the one to read")
        if not names:
            raise InputError("; ".join(faults[:3]) or "the workbook is empty")
        yield from _rows(formulas[names[0]], values[names[0]])


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The workbook with its formulas, and with the values that were saved for them."""
    try:
        import openpyxl
    except ImportError as error:
        raise InputError("reading a workbook needs the package openpyxl: pip install openpyxl") from error
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it would not write back
        try:
            with zipfile.ZipFile(stream) as archive:
                npz.check_size(
                    sum(member.file_size for member in archive.infolist()), path.stat().st_size, MAX_WORKBOOK_BYTES
                )
            options = {"read_only": True, "keep_links": False}
            yield openpyxl.load_workbook(stream, **options), openpyxl.load_workbook(stream, data_only=True, **options)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # damage surfaces as a dozen types, from zipfile, the XML parser and openpyxl
            raise InputError("it is damaged, has a password, or is not an Excel workbook: save it as CSV") from error


def _rows(formulas: Any, values: Any) -> Iterator[str]:
    for sheet in (formulas, values):
        sheet.reset_dimensions()  # some programs declare too few rows
    saved, width = enumerate(values.iter_rows()), 0
    for number, row in enumerate(formulas.iter_rows()):
        if number >= MAX_ROWS:
            raise InputError(f"the sheet has more rows than the limit of {MAX_ROWS:,}")
        if any(cell.data_type == "f" for cell in row):
            results = next(cells for at, cells in saved if at == number)
            # A formula that was never calculated stays as text, so that it does not pass for a missing reading.
            row = [
                old if new.value is None and new.data_type == "n" else new
                for old, new in zip(row, results, strict=True)
            ]
        width = max(width, len(row))
        yield ",".join([*map(_text, row), *[""] * (width - len(row))])


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime) and not re.search("(?i)[hs]", cell.number_format):
        return str(value).removesuffix(" 00:00:00")
    text = "" if value is None else " ".join(str(value).split())
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text
