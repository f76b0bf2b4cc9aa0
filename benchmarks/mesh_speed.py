"""Time and peak memory of load_mesh on blocks of hexahedra, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import meshio
import numpy as np

BLOCKS = ((448, 448, 1), (1415, 1415, 1), (32, 32, 32), (70, 70, 70))
CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))


def write_block(path, cells):
    (a, b, c), grid = cells, np.indices(np.add(cells, 1))
    numbers = np.arange(grid[0].size).reshape(grid[0].shape)
    hexahedra = np.stack([numbers[i : i + a, j : j + b, k : k + c].ravel() for i, j, k in CORNERS], axis=1)
    meshio.write_points_cells(path, grid.reshape(3, -1).T / a, [("hexahedron", hexahedra)], compression=None)


def measure(path):
    from common import fdc, peak_gigabytes

    start = sum(os.times()[:4])
    mesh = fdc.load_mesh(path)
    loaded = f"{mesh.num_cells():,}, each a {mesh.ufl_cell().cellname}"
    print(f"{loaded} | {sum(os.times()[:4]) - start:.0f} | {peak_gigabytes():.1f} |")


def main():
    print("| hexahedra | cells loaded | CPU s | peak GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "block.vtu")
        for cells in BLOCKS:
            # A process inherits its parent's peak memory, so the parent must stay small.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write_block, path, cells).result()
            printed = subprocess.check_output([sys.executable, __file__, path], text=True)
            print("|", " × ".join(map(str, cells)), "|", printed.splitlines()[-1], flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
