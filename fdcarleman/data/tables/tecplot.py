"""Tecplot's text files, as plain tables that have each row's zone and its time in two more columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from fdcarleman.data.labels.names import with_unit
from fdcarleman.data.tables.header import Line
from fdcarleman.errors import InputError

SIGNATURE = re.compile(r"(?is)(?:\s*#[^\n]*\n)*+\s*(?:(?:TITLE|FILETYPE)\s*=.*?)?\bVARIABLES\s*=")
_NAMES = re.compile(r"(?is)\bVARIABLES\s*=(.*?)(?:\b(?:ZONE|DATASETAUXDATA)\b|$)")
_ROW = re.compile(r"(?i)\s*[-+]?(\.?\d|nan\b)")


def lines(original: Iterable[Line]) -> Iterator[Line]:
    """Yield the variables' names, and then the points of every zone."""
    header, comments, zone, time, points_left = "", "", -1, "", -1
    for number, line in original:
        if line.lstrip().startswith("#"):
            comments += line
            continue
        if not _ROW.match(line):
            header += f" {line}"
            continue
        if zone < 0:
            names = re.findall(r'"[^"]*"|[^\s,"]+', "".join(_NAMES.findall(header)[:1]))
            units = dict(re.findall(r"(\w{1,20}) ?\[([^\]]{1,20})\]", comments))  # PIVlab has them in a comment
            labels = [with_unit(name.strip('"'), units.get(name.strip('"'))) for name in names]
            yield number - 1, "\t".join(["Tecplot zone", "Tecplot time", *labels])
        if zone < 0 or re.search(r"(?i)\bZONE\b", header):
            keys = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", re.sub(r'"[^"]*"', '""', header).upper()))
            if "ZONE" in header.upper() and keys.get("F", keys.get("DATAPACKING")) not in ("POINT", "FEPOINT"):
                raise InputError(f"the zone above line {number} does not say F=POINT: export it with a point a line")
            zone, time, nodes = zone + 1, keys.get("SOLUTIONTIME", ""), keys.get("N", keys.get("NODES", ""))
            points_left = int(nodes[:18]) if nodes.isdecimal() else -1  # the elements follow the nodes
        if points_left:
            yield number, "\t".join([str(zone), time, *re.split(r"\s*,\s*|\s+", line.strip())])
        header, points_left = "", points_left - bool(points_left)
