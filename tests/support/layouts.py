"""A data set written as solvers and loggers write it, by code that shares nothing with the readers."""

import numpy as np


def assert_same(found, expected):
    for name, value in vars(expected).items():
        if name == "noise":
            np.testing.assert_equal(found.noise, value)
        elif name not in ("labels", "warnings"):  # those follow the file, and not its readings
            np.testing.assert_array_equal(getattr(found, name), value, err_msg=name, strict=True)


def assert_readings(found, expected, rtol=1e-9):
    """The same readings, in any order of the sensors."""
    orders = [np.lexsort(data.points.round(6).T) for data in (found, expected)]
    np.testing.assert_allclose(found.times, expected.times, rtol=rtol, atol=1e-12)
    np.testing.assert_allclose(found.points[orders[0]], expected.points[orders[1]], rtol=rtol, atol=1e-12)
    np.testing.assert_allclose(found.viscosity, expected.viscosity, rtol=rtol)
    for name in ("du_dn", "p", "dp_dn", "u"):
        one, other = getattr(found, name), getattr(expected, name)
        assert (one is None) == (other is None), name
        if one is not None:
            np.testing.assert_allclose(one[:, orders[0]], other[:, orders[1]], rtol=rtol, atol=1e-12, err_msg=name)


def foam_arrays(data, axis=2, density=1.0):
    """The positions and the fields with three components, in OpenFOAM's sign. A plane flow is thin along `axis`."""
    flat = data.points.shape[1] == 2
    arrays = {} if data.p is None else {"p": density * data.p[..., None]}
    if data.du_dn is not None:
        stress = density * data.viscosity * data.du_dn
        arrays["wallShearStress"] = np.insert(stress, axis, 0, axis=2) if flat else stress
    return np.insert(data.points, axis, 0.05, axis=1) if flat else data.points, arrays


def words(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, ""]))
    return path


def write_probes(folder, times, points, arrays, start="0"):
    for name, values in arrays.items():
        cell = "{:>26}" if values.shape[2] == 1 else "    ({})"
        rows = [
            f"{t!r:>26}" + "".join(cell.format(words(value)) for value in row)
            for t, row in zip(times.tolist(), values, strict=True)
        ]
        header = [f"# Probe {index} ({words(point)})" for index, point in enumerate(points)]
        write(folder / start / name, [*header, f"#  Probe {words(range(len(points)))}", "#  Time", *rows])
    return folder


def write_restarted_probes(folder, times, points, arrays):
    """The first run went on past the restart, with values that the second replaces."""
    half = len(times) // 2
    spoilt = {name: np.concatenate([values[:half], values[half:] + 1]) for name, values in arrays.items()}
    write_probes(folder, times, points, spoilt, start="9")
    return write_probes(folder, times[half:], points[::-1], {n: v[half:, ::-1] for n, v in arrays.items()}, start="10")


def write_raw(folder, times, points, arrays):
    for step, time in enumerate(times.tolist()):
        for name, values in arrays.items():
            for surface, part in (("left_wall", slice(0, 2)), ("lid", slice(2, None))):
                rows = list(map(words, np.hstack([points, values[step]])[part]))
                write(
                    folder / repr(time) / f"{name}_{surface}.raw",
                    [f"# {name}  FACE_DATA {len(rows)}", "# x y z", *rows],
                )
    return folder


def write_vtp(path, points, arrays, cells=None):
    """Arrays on the points, or on `cells`, which are lines."""

    def array(name, values, kind="Float64", count=None):
        size = f'NumberOfComponents="{count or values.shape[1]}"'
        return f'<DataArray type="{kind}" Name="{name}" {size} format="ascii">{words(values)}</DataArray>'

    place, lines = ("PointData", np.zeros((0, 2), int)) if cells is None else ("CellData", np.array(cells))
    return write(
        path,
        [
            '<?xml version="1.0"?>\n<VTKFile type="PolyData" version="0.1"><PolyData>',
            f'<Piece NumberOfPoints="{len(points)}" NumberOfLines="{len(lines)}">',
            f"<Points>{array('Points', points)}</Points><Lines>{array('connectivity', lines, 'Int32', 1)}",
            f"{array('offsets', 2 + 2 * np.arange(len(lines)), 'Int32', 1)}</Lines>",
            f"<{place}>{''.join(array(*item) for item in arrays.items())}</{place}></Piece></PolyData></VTKFile>",
        ],
    )


def write_pvd(folder, times, points, arrays):
    entries = []
    for step, time in enumerate(times.tolist()):
        for index, part in enumerate((slice(0, 2), slice(2, None))):
            name = f"walls/{step}_{index}.vtp"
            write_vtp(folder / name, points[part], {key: values[step, part] for key, values in arrays.items()})
            entries.append(f'<DataSet timestep="{time!r}" part="{index}" file="{name}"/>')
    return write(folder / "walls.pvd", ['<VTKFile type="Collection"><Collection>', *entries, "</Collection></VTKFile>"])


def write_paraview(folder, times, points, arrays):
    arrays = arrays | {"Points": np.broadcast_to(points, (len(times), *points.shape))}
    labels = [f"{name}:{i}" if v.shape[2] > 1 else name for name, v in arrays.items() for i in range(v.shape[2])]
    table = np.dstack(list(arrays.values()))
    rows = [words([step, t, *row]).replace(" ", ",") for step, t in enumerate(times) for row in table[step]]
    return write(folder / "walls.csv", [",".join(f'"{label}"' for label in ["TimeStep", "Time", *labels]), *rows])


SOLVER_LAYOUTS = [write_probes, write_restarted_probes, write_raw, write_pvd, write_paraview]
