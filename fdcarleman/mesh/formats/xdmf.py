"""Read XDMF, with the further grids in which DOLFINx and FEniCS keep tags. meshio reads a single grid only."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, NODE_COUNTS, unsupported_cells
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.markers import as_tags, tags_among
from fdcarleman.mesh.formats.reading import check_size

_TYPES = {key.lower(): name for key, name in xdmf_to_meshio_type.items()} | {"polygon": "polygon"}


def read_xdmf(path: Path, admit: Callable[[Path], None]) -> Contents:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged, or not XDMF: its XML breaks at line {error.position[0]}") from None
    data = _Data(root, path.parent, admit)
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain) if grid.find("Topology") is not None]
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry") if len(geometry)]
    if not geometries:
        raise InputError("it has no grid with a topology and points; pass the file in which the mesh was written")
    points = data.points(geometries[0])
    if not all(np.array_equal(points, data.points(other)) for other in geometries[1:]):
        raise InputError("it holds several meshes with different points; write the whole domain as one mesh")

    blocks: list[Block] = []
    notes: list[str] = []
    owners: dict[tuple[int, int], int] = {}  # the grid that gives each dimension and tag
    for index, grid in enumerate(grids):
        cells = data.cells(grid.findall("Topology")[0])
        fields = {a.get("Name", ""): data.array(a[0]) for a in grid.findall("Attribute") if a.get("Center") == "Cell"}
        whole = {name: values for name, values in fields.items() if np.all(values == np.rint(values))}
        if index > 0 and len(fields) == len(whole) == 1 and not grid.findall("Time"):
            name, values = whole.popitem()
            tags = as_tags(name, values.ravel(), notes)
        else:
            has_facets = index > 0 or len({DIMENSIONS[name] for name, _ in cells}) > 1
            tags = tags_among(fields, sum(len(nodes) for _, nodes in cells), has_facets, notes)
        parts = np.split(tags, np.cumsum([len(nodes) for _, nodes in cells])[:-1])
        for (name, nodes), part in zip(cells, parts, strict=True):
            blocks.append(Block(name, nodes, part))
            shared = [
                t for t in np.unique(part).tolist() if t and owners.setdefault((DIMENSIONS[name], t), index) != index
            ]
            if shared:
                notes.append(f"uses the tags {shared} in several grids, and each stands for all that has it")
    return Contents(points, blocks, notes=notes)


def _grids(parent: Element) -> Iterator[Element]:
    """Yield the plain grids, of the first time only."""
    children = parent.findall("Grid")
    for grid in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield from _grids(grid) if grid.get("GridType") in ("Collection", "Tree") else [grid]


class _Data:
    """The arrays of one file, written in it or in HDF5 files."""

    def __init__(self, root: Element, folder: Path, admit: Callable[[Path], None]) -> None:
        self._root, self._folder, self._admit = root, folder, admit

    def points(self, geometry: Element) -> np.ndarray:
        layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
        if layout not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"it is a structured grid ({layout}); save it from ParaView as .vtu")
        arrays = [self.array(item).ravel() for item in geometry.findall("DataItem")]
        return np.column_stack(arrays) if "_" in layout else arrays[0].reshape(-1, len(layout))

    def cells(self, topology: Element) -> list[tuple[str, np.ndarray]]:
        kind = topology.get("TopologyType") or topology.get("Type") or "no type"
        if kind.lower() != "mixed" and _TYPES.get(kind.lower()) not in DIMENSIONS:
            raise unsupported_cells(kind)
        nodes = self.array(topology[0]).astype(np.int64)
        if kind.lower() == "mixed":
            return [(block.type, block.data) for block in translate_mixed_cells(nodes.ravel())]
        name = _TYPES[kind.lower()]
        width = int(topology.get("NodesPerElement") or NODE_COUNTS.get(name) or nodes.shape[-1])
        return [(name, nodes.reshape(-1, width) - int(topology.get("BaseOffset", 0)))]

    def array(self, item: Element) -> np.ndarray:
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if reference := item.get("Reference"):
            place = text if reference == "XML" else reference
            return self.array(self._root.findall("." + place.removeprefix("/Xdmf"))[0])
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"it has an array of type {item.get('ItemType')}; save it from ParaView as .vtu")
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        check_size(4 * int(np.prod(shape, dtype=float)), "one of its arrays")
        kind = (item.get("NumberType") or item.get("DataType") or "Float")[0].lower()
        if storage == "HDF":
            values = self._dataset(text, shape)
        elif storage == "Binary":
            self._admit(self._folder / text)
            dtype = (">" if item.get("Endian") == "Big" else "<") + kind + item.get("Precision", "4")
            values = np.fromfile(self._folder / text, dtype, int(np.prod(shape)), offset=int(item.get("Seek", 0)))
        else:  # Text keeps all its digits, whatever precision it declares.
            values = np.fromstring(text, float if kind == "f" else np.int64, sep=" ")
        if values.size != np.prod(shape):
            raise InputError("it is damaged: an array does not hold as many values as it declares")
        return values.reshape(shape)

    def _dataset(self, place: str, shape: list[int]) -> np.ndarray:
        import h5py

        file_name, name = place.rsplit(":", 1)
        self._admit(path := self._folder / file_name)
        with h5py.File(path, "r") as file:
            if name not in file or file[name].size != np.prod(shape):
                raise InputError(f"{file_name} lacks the array {name} that it describes; write both files again")
            return file[name][()]
