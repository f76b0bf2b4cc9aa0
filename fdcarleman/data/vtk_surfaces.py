"""Wall surfaces in VTK's formats."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fdcarleman.data.contents import MAX_COMPRESSION, contents_of
from fdcarleman.data.series import Patch, Series
from fdcarleman.errors import InputError

SUFFIXES = (".vtp", ".vtu", ".vtk")
LISTS = (".vtm", ".pvtp", ".pvtu")  # these only name other files
MAX_LIST_BYTES = 64 * 2**20

_COUNTS = re.compile(rb"(?:NumberOf\w+\s*=\s*[\"']\s*|\n(?:POINTS|POLYGONS|LINES|CELLS|\w+_DATA) +)(\d{1,30})")


def patches_of(path: Path, series: Series, depth: int = 0) -> list[tuple[str, Patch]]:
    """Read the arrays that the series wants, from a surface or from all those that a file lists."""
    if path.suffix.lower() in LISTS and depth < 2:
        names = dict.fromkeys(filter(None, (entry.get("file") or entry.get("Source") for entry in xml_of(path).iter())))
        return [patch for name in names for patch in patches_of(beside(path, name), series, depth + 1)]
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path.name} is not a surface: save the walls as one of {', '.join(SUFFIXES + LISTS)}")
    return list(_arrays(path, series).items())


def beside(path: Path, name: str) -> Path:
    return path.parent / name.replace("\\", "/")


def xml_of(path: Path) -> ElementTree.Element:
    contents = contents_of(path, MAX_LIST_BYTES)
    try:
        return ElementTree.fromstring(contents.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path.name} is cut short, or is not XML: {error}") from error


def _arrays(path: Path, series: Series) -> dict[str, Patch]:
    """Read the wanted arrays, on the cells where they are there too: a solver's vertex values are interpolated."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    surface, found = _load(path), dict[str, Patch]()
    if not surface.GetNumberOfPoints():
        return found
    if surface.GetNumberOfCells() and surface.GetMaxSpatialDimension() == 3:
        raise InputError(f"{path.name} holds a volume: extract the walls, and save those")
    kinds = ("Verts", "Lines", "Polys", "Strips") if surface.IsA("vtkPolyData") else ("Cells",)
    for cells in filter(None, (getattr(surface, f"Get{kind}")() for kind in kinds)):
        vertices = vtk_to_numpy(cells.GetConnectivityArray())  # VTK would follow these without checking them
        if not cells.IsValid() or ((vertices < 0) | (vertices >= surface.GetNumberOfPoints())).any():
            raise InputError(f"{path.name} is damaged: a cell has a vertex that does not exist")
    centres = vtkCellCenters()
    centres.SetInputData(surface)
    centres.Update()
    for data, places in ((surface.GetPointData(), surface), (surface.GetCellData(), centres.GetOutput())):
        for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
            if array.GetNumberOfTuples() and series.wants(name := str(array.GetName())):
                if array.GetNumberOfTuples() != places.GetNumberOfPoints():
                    raise InputError(f"{path.name} is damaged: {name!a} does not have a value for each place")
                points = vtk_to_numpy(places.GetPoints().GetData()).astype(float)
                found[name] = points, vtk_to_numpy(array).astype(float).reshape(len(points), -1)
    return found


def _load(path: Path) -> Any:
    from vtkmodules import vtkCommonCore, vtkIOLegacy, vtkIOXML

    contents = contents_of(path)
    if max(map(int, _COUNTS.findall(contents)), default=0) > MAX_COMPRESSION * len(contents):
        raise InputError(f"{path.name} is damaged: it claims far more points or cells than it can hold")
    reader: Any = vtkIOLegacy.vtkDataSetReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    if (suffix := path.suffix.lower()) != ".vtk":
        reader = vtkIOXML.vtkXMLPolyDataReader() if suffix == ".vtp" else vtkIOXML.vtkXMLUnstructuredGridReader()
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
