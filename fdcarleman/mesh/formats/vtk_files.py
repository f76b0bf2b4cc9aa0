"""Read VTK's files and XDMF with VTK. meshio keeps one piece or one grid of a file, and knows no Lagrange cells."""

from __future__ import annotations

import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from fdcarleman.data.contents import as_utf8
from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Contents
from fdcarleman.mesh.formats.reading import admit, decoded, whole_numbers
from fdcarleman.mesh.formats.vtk_cells import grid_contents


def read_vtk(path: Path) -> Contents:
    """Read a data set, a parallel one with all its pieces, or the first time of a series."""
    # A piece looks like a whole mesh, but its writer leaves an index beside it or one folder up.
    for index in (index for folder in path.parents[:2] for index in folder.glob(f"*.p{path.suffix[1:]}")):
        sources = [index.parent / os.fsdecode(name) for name in re.findall(rb'Source="(.*?)"', index.read_bytes())]
        if len(sources) > 1 and path in sources:
            raise InputError(f"it is one of {len(sources)} pieces, not the whole domain; pass {index}")
    grids, pieces = [], 0
    for file in _data_files(path):
        reader: Any = vtkXMLGenericDataObjectReader()
        if file.suffix.lower() == ".vtk":
            reader = vtkDataSetReader(read_all_scalars=True, read_all_fields=True)
        content = as_utf8(file.read_bytes()).lstrip()
        if re.match(rb"(?i)# vtk[^\r\n]*\s+[^\r\n]*\s+ascii\s", content):
            content = b"\n".join(content.splitlines()) + b"\n"
        with tempfile.NamedTemporaryFile(buffering=0) as copy:
            copy.write(content)
            reader.SetFileName(copy.name)
            grids += _data_sets(reader)
        pieces += max(content.count(b"<Piece "), 1)
    return grid_contents(_unstructured(grids), in_pieces=pieces > 1)


def read_stl(path: Path) -> Contents:
    """Read the triangles. If there are several solids, each name among them gives a tag."""
    reader = vtkSTLReader(file_name=str(path), scalar_tags=True)
    mesh = grid_contents(_unstructured(_data_sets(reader)), in_pieces=True)
    headers = re.findall(rb"(?i)(?:^|[\r\n])[ \t]*solid\b([^\r\n]*)", path.read_bytes())
    solids = [decoded(name).strip() for name in headers]
    names = list(dict.fromkeys(solids)) if len(set(solids)) > 1 else []
    tags = np.array([names.index(name) + 1 for name in solids] if names else [0] * (len(solids) + 1))
    blocks = [replace(block, tags=tags[block.tags]) for block in mesh.blocks]
    return replace(mesh, blocks=blocks, names=[(2, tag, name) for tag, name in enumerate(names, 1) if name])


def read_xdmf(path: Path) -> Contents:
    """Read the first time of a file, with the further grids in which DOLFINx and FEniCS keep their tags."""
    root = ElementTree.parse(path).getroot()
    if (geometry := root.find(".//Geometry[DataItem]")) is None:
        raise InputError("it has no grid with points; pass the file in which the mesh was written")
    # The further grids borrow the first one's points by XInclude, which VTK cannot follow in DOLFINx's files.
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if not _is_borrowed(child)]
        if parent.find("Topology") is not None and parent.find("Geometry") is None:
            parent.append(geometry)
    os.chdir(path.parent)  # of the child process; the arrays' files are named from here
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary"):
            admit(Path((item.text or "").strip().rsplit(":", 1)[0]))
        if item.get("Format") != "Binary":  # DOLFINx states no precision, and VTK would round to single
            item.set("Precision", "8")
    reader = vtkXdmfReader()
    reader.SetInputString(ElementTree.tostring(root, encoding="unicode"))
    reader.ReadFromInputStringOn()
    first, *others = (_unstructured([grid]) for grid in _data_sets(reader))
    mesh = grid_contents(first, in_pieces=False)
    for grid in others:
        data = grid.GetCellData()
        if data.GetNumberOfArrays() == 1 and whole_numbers(vtk_to_numpy(data.GetArray(0))):
            data.GetArray(0).SetName("cell_tags")
        more = grid_contents(grid, in_pieces=False)
        if not np.array_equal(more.points, mesh.points):
            raise InputError("it holds several meshes with different points; write the whole domain as one mesh")
        mesh = replace(mesh, blocks=mesh.blocks + more.blocks, notes=mesh.notes + more.notes)
    return mesh


def _is_borrowed(element: ElementTree.Element) -> bool:
    """Return whether an element of XDMF only refers to another's points or cells."""
    needed = {"Grid": ".//Topology", "Geometry": "DataItem"}.get(element.tag, ".")
    return element.tag.endswith("include") or element.find(needed) is None


def _data_files(path: Path) -> list[Path]:
    """Follow a series to its first time, and a parallel data set to its pieces."""
    if not path.suffix.lower().startswith(".pv"):
        return [path]
    root = ElementTree.parse(path).getroot()
    sets = list(root.iter("DataSet"))
    names = [entry.attrib["file"] for entry in sets if entry.get("timestep") == sets[0].get("timestep")]
    names += [entry.attrib["Source"] for entry in root.iter("Piece") if "Source" in entry.attrib]
    for name in names:
        admit(path.parent / name)
    return [file for name in names for file in _data_files(path.parent / name)]


def _data_sets(reader: Any) -> list[Any]:
    """Run a reader, which reports its errors only as messages, and return the data sets that it made."""
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    reader.Update()
    output = reader.GetOutputDataObject(0)
    if output is None or "error" in (messages.GetOutput() or "").lower():
        raise InputError("it is damaged or cut short: VTK cannot read all that it declares; export it again")
    if not isinstance(output, vtkCompositeDataSet):
        return [output]
    leaves, found = output.NewIterator(), []
    while not leaves.IsDoneWithTraversal():
        found.append(leaves.GetCurrentDataObject())
        leaves.GoToNextItem()
    return found


def _unstructured(grids: list[Any]) -> Any:
    if len(grids) == 1 and grids[0].IsA("vtkUnstructuredGrid"):
        return grids[0]
    together = vtkAppendFilter()
    together.SetOutputPointsPrecision(vtkAppendFilter.DOUBLE_PRECISION)
    for grid in grids:
        together.AddInputData(grid)
    together.Update()
    return together.GetOutput()
