"""Work that many tests would repeat, though none of them is about it. conftest.py applies these.

Two steps of a reconstruction depend on their arguments alone, and most tests give them the same few. The tests of those
steps import them by name before this applies, and so always run them.
"""

import copy
import hashlib
import sys

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# How many results of each step are kept. One takes about 10 MB.
RESULTS_KEPT = 24


def draw_without_layout(patch):
    """Each figure is still built, drawn and written. Its spacing, ticks and pixels take longer than all of that."""
    save = Figure.savefig

    def unspaced(figure, *args, **options):
        figure.set_layout_engine(None)
        save(figure, *args, **options)

    patch.setattr(Figure, "savefig", unspaced)
    patch.setattr(Axis, "get_majorticklocs", lambda _: np.empty(0))
    if "firedrake" in sys.modules:
        patch.setattr("fdcarleman.output.layout.DPI", 20)


def share_repeated_steps(patch):
    if "firedrake" not in sys.modules:  # the tests that need none must not wait for it
        return
    from fdcarleman.flow.modes import stokes_modes
    from fdcarleman.observe.glitches import without_glitches

    _share(patch, stokes_modes, _stokes_key)
    _share(patch, without_glitches, _readings_key)


def _readings_key(readings, size):
    return _digest(readings), size


def _stokes_key(stokes, count):
    """A system is known by its answer to one random load. Ranks might disagree on what they have, so they keep none."""
    if stokes.comm.size > 1:
        return None
    spaces = stokes.spaces
    load = np.random.default_rng(0).normal(size=(spaces.velocity.node_set.size, spaces.dimension, 1))
    return *map(_digest, stokes.solve(load)), _digest(spaces.mesh.coordinates.dat.data_ro), count


def _digest(array):
    return hashlib.sha1(array.tobytes()).digest(), array.shape


def _share(patch, step, key_of):
    known = {}

    def shared(*args, **options):
        if (key := key_of(*args, **options)) is None:
            return step(*args, **options)
        known[key] = known.pop(key) if key in known else step(*args, **options)  # the latest goes last
        if len(known) > RESULTS_KEPT:
            del known[next(iter(known))]
        return copy.deepcopy(known[key])

    for name, module in list(sys.modules.items()):
        if name.startswith("fdcarleman.") and vars(module).get(step.__name__) is step:
            patch.setattr(module, step.__name__, shared)
