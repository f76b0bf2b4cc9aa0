"""Tecplot's text files, in which PIV's programs export their vectors, as plain tables, line for line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from fdcarleman.data.tables.header import Line
from fdcarleman.errors import InputError

SIGNATURE = re.compile(r"(?is)(?:\s*#[^\n]*\n)*\s*(?:TITLE\s*=.*?)?\bVARIABLES\s*=")
_NAMES = re.compile(r"(?is)\bVARIABLES\s*=(.*?)(?:\b(?:ZONE|DATASETAUXDATA)\b|$)")
_ROW = re.compile(r"(?i)\s*[-+]?(\.?\d|nan\b)")


def lines(original: Iterable[Line]) -> Iterator[Line]:
    """The names take the place of the last line of the first header, and all other headers become blank."""
    header: list[str] = []
    is_named = False
    for number, line in original:
        if not _ROW.match(line):
            header.append("" if line.lstrip().startswith("#") else line)
            continue
        if header:
            text = " ".join(header)
            if re.search(r"(?i)\bZONE\b", text) and not re.search(r"(?i)\b(F|DATAPACKING)\s*=\s*POINT\b", text):
                raise InputError(f"the zone above line {number} does not say F=POINT: export it with a point a line")
            found = None if is_named else _NAMES.search(text)
            names = re.findall(r'"[^"]*"|[^\s,"]+', found[1]) if found else []
            yield number - 1, "\t".join(names)
            header, is_named = [], True
        yield number, "\t".join(re.split(r"\s*,\s*|\s+", line.strip()))
