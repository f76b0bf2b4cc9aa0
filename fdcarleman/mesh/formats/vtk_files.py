"""Read VTK's files with VTK. meshio keeps only the last piece of a .vtu file, and knows no higher-order output."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from vtkmodules import vtkIOXML
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonExecutionModel import vtkAlgorithm
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import check_cell_count
from fdcarleman.mesh.contents import Contents
from fdcarleman.mesh.formats.reading import as_utf8
from fdcarleman.mesh.formats.vtk_cells import grid_contents

_KIND = re.compile(rb"<VTKFile[^>]*\stype\s*=\s*[\"'](UnstructuredGrid|PolyData|\w+Grid|ImageData)[\"']")
_PARALLEL = (".pvtu", ".pvtp", ".pvts", ".pvtr", ".pvti")


def read_vtk(path: Path, admit: Callable[[Path], None]) -> Contents:
    """Read a data set, a parallel one with all its pieces, or the first time of a series."""
    _refuse_one_piece(path)
    grids, piece_count = [], 0
    for part in _first_time(path) if path.suffix.lower() == ".pvd" else [path]:
        admit(part)
        for piece in _pieces(part) if part.suffix.lower() in _PARALLEL else [part]:
            admit(piece)
            grid, count = _read_data_set(piece, "it" if piece == path else f"its part {piece.name!r}")
            grids.append(grid)
            piece_count += count
    check_cell_count(sum(grid.GetNumberOfCells() for grid in grids))
    if len(grids) == 1 and grids[0].IsA("vtkUnstructuredGrid"):
        return grid_contents(grids[0], in_pieces=piece_count > 1)
    together = vtkAppendFilter()
    together.SetOutputPointsPrecision(vtkAlgorithm.DOUBLE_PRECISION)
    for grid in grids:
        together.AddInputData(grid)
    together.Update()
    return grid_contents(together.GetOutput(), in_pieces=piece_count > 1)


def _listed(path: Path, element: str) -> list[dict[str, str]]:
    try:
        found = [entry.attrib for entry in ElementTree.parse(path).iter(element)]
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} is damaged: its XML breaks at line {error.position[0]}") from None
    if not found:
        raise InputError(f"{path.name} lists no files")
    return found


def _first_time(path: Path) -> list[Path]:
    sets = _listed(path, "DataSet")
    return [path.parent / entry["file"] for entry in sets if entry.get("timestep") == sets[0].get("timestep")]


def _pieces(path: Path) -> list[Path]:
    return [path.parent / entry["Source"] for entry in _listed(path, "Piece") if "Source" in entry]


def _refuse_one_piece(path: Path) -> None:
    """A piece looks like a whole mesh, but its writer leaves an index beside it or one folder up."""
    stem = re.sub(r"[_-]?p?\d+(_\d+)?$|_\d+$", "", path.stem)
    for folder in (path.parent, path.parent.parent):
        for index in folder.glob(f"*.p{path.suffix[1:]}") if path.suffix[1:].isalpha() else ():
            try:
                pieces = _pieces(index) if index.stem.startswith(stem) and index.is_file() else []
            except (InputError, OSError):
                continue
            if len(pieces) > 1 and path in pieces:
                raise InputError(f"it is one of {len(pieces)} pieces, not the whole domain; pass {index}")


def _read_data_set(path: Path, subject: str) -> tuple[Any, int]:
    """Return the data set and the number of pieces in its file."""
    content = as_utf8(path.read_bytes())
    reader: Any
    if content.lstrip().lower().startswith(b"# vtk datafile"):
        reader, piece_count = vtkDataSetReader(), 1
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
        if not re.search(rb"(?i)[\r\n]\s*binary\s", content[:600]):
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").strip() + b"\n"
    elif (kind := _KIND.search(content[:4096])) and hasattr(vtkIOXML, name := f"vtkXML{kind[1].decode()}Reader"):
        reader = getattr(vtkIOXML, name)()
        piece_count = content.count(b"<Piece ")
        check_cell_count(sum(map(int, re.findall(rb'<Piece [^>]*NumberOfCells="\s*(\d{1,18})', content))))
    else:
        raise InputError(f"{subject} does not start as a VTK data set does, so it is damaged or in another format")
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    reader.SetInputString(content, len(content)) if reader.IsA("vtkDataReader") else reader.SetInputString(content)
    reader.ReadFromInputStringOn()
    reader.Update()
    if reader.GetOutput() is None or "error" in (messages.GetOutput() or "").lower():
        raise InputError(f"{subject} is damaged or cut short: VTK cannot read all that it declares; export it again")
    return reader.GetOutput(), piece_count
