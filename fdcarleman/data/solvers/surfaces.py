"""Wall surfaces in VTK's formats."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fdcarleman.data.solvers.series import MAX_SERIES_BYTES, Patch, Series
from fdcarleman.errors import InputError

XML_READERS = {".vtp": "vtkXMLPolyDataReader", ".vtu": "vtkXMLUnstructuredGridReader"}
SUFFIXES = (*XML_READERS, ".vtk")
LISTS = (".vtm", ".pvtp", ".pvtu")  # these only name other files
MAX_LIST_BYTES = 64 * 2**20
MAX_ITEMS_PER_BYTE = 100  # a file that claims more points or cells than this is not one that was compressed

_COUNTS = re.compile(
    rb"(?:NumberOf\w+\s*=\s*[\"']\s*|\n(?:POINTS|POLYGONS|LINES|CELLS|POINT_DATA|CELL_DATA) +)(\d{1,30})"
)


def patches_of(path: Path, series: Series) -> list[tuple[str, Patch]]:
    """The arrays that the series wants, of a surface or of all those that the file lists."""
    return [item for file in _pieces(path) for item in _arrays(file, series).items()]


def beside(path: Path, name: str) -> Path:
    return path.parent / name.replace("\\", "/")


def contents_of(path: Path, limit: int) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is listed, but there is no such file")
    if path.stat().st_size > limit:
        raise InputError(f"{path.name} is larger than the limit of {limit:,} bytes")
    return path.read_bytes()


def xml_of(path: Path) -> ElementTree.Element:
    contents = contents_of(path, MAX_LIST_BYTES)
    if b"<!ENTITY" in contents.replace(b"\0", b""):
        raise InputError(f"{path.name} defines XML entities, which are never expanded")
    try:
        return ElementTree.fromstring(contents.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        where = f" at line {error.position[0]}" if isinstance(error, ElementTree.ParseError) else ""
        raise InputError(f"{path.name} is cut short, or is not XML{where}") from error


def _pieces(path: Path, depth: int = 0) -> Iterator[Path]:
    if path.suffix.lower() in LISTS and depth < 2:
        names = (entry.get("file") or entry.get("Source") for entry in xml_of(path).iter())
        for name in dict.fromkeys(filter(None, names)):
            yield from _pieces(beside(path, name), depth + 1)
    elif path.suffix.lower() in SUFFIXES:
        yield path
    else:
        raise InputError(f"{path.name} is not a surface: save the walls as one of {', '.join(SUFFIXES + LISTS)}")


def _arrays(path: Path, series: Series) -> dict[str, Patch]:
    """The wanted arrays, on cell centres where they have them: a solver's vertex values are interpolated."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    surface = _load(path)
    if not surface.GetNumberOfPoints():
        return {}
    if surface.GetNumberOfCells() and surface.GetMaxSpatialDimension() == 3:
        raise InputError(f"{path.name} holds a volume: extract the walls, and save those")
    found = {}
    for data, on_cells in ((surface.GetPointData(), False), (surface.GetCellData(), True)):
        arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        if wanted := [array for array in arrays if series.wants(str(array.GetName()))]:
            places = surface
            if on_cells:
                _check_cells(path, surface)
                centres = vtkCellCenters()
                centres.SetInputData(surface)
                centres.Update()
                places = centres.GetOutput()
            points = vtk_to_numpy(places.GetPoints().GetData()).astype(float)
            for array in wanted:
                if array.GetNumberOfTuples() != len(points):
                    raise InputError(
                        f"{path.name} is damaged: {array.GetName()!a} does not have a value for each place"
                    )
                found[array.GetName()] = points, vtk_to_numpy(array).astype(float).reshape(len(points), -1)
    return found


def _check_cells(path: Path, surface: Any) -> None:
    """VTK follows a cell's vertex numbers without checking them."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    kinds = ("Verts", "Lines", "Polys", "Strips") if surface.IsA("vtkPolyData") else ("Cells",)
    for cells in filter(None, (getattr(surface, f"Get{kind}")() for kind in kinds)):
        vertices = vtk_to_numpy(cells.GetConnectivityArray())
        if not cells.IsValid() or ((vertices < 0) | (vertices >= surface.GetNumberOfPoints())).any():
            raise InputError(f"{path.name} is damaged: a cell has a vertex that does not exist")


def _load(path: Path) -> Any:
    try:
        from vtkmodules import vtkCommonCore, vtkIOLegacy, vtkIOXML
    except ImportError as error:
        raise InputError("reading VTK files needs the package vtk: pip install vtk") from error
    contents = contents_of(path, MAX_SERIES_BYTES)
    if max(map(int, _COUNTS.findall(contents)), default=0) > MAX_ITEMS_PER_BYTE * len(contents):
        raise InputError(f"{path.name} is damaged: it claims far more points or cells than it can hold")
    if path.suffix.lower() in XML_READERS:
        reader = getattr(vtkIOXML, XML_READERS[path.suffix.lower()])()
    else:
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    reader.SetFileName(str(path))
    # VTK reports a fault only by printing it, and then carries on with what it has.
    messages, window = vtkCommonCore.vtkStringOutputWindow(), vtkCommonCore.vtkOutputWindow.GetInstance()
    verbosity = vtkCommonCore.vtkLogger.GetCurrentVerbosityCutoff()
    vtkCommonCore.vtkOutputWindow.SetInstance(messages)
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        vtkCommonCore.vtkOutputWindow.SetInstance(window)
        vtkCommonCore.vtkLogger.SetStderrVerbosity(verbosity)
    surface = reader.GetOutput()
    if messages.GetOutput() or surface is None or not surface.IsA("vtkPointSet"):
        raise InputError(f"{path.name} is damaged or cut short, or is not the kind of VTK file that its name says")
    return surface
