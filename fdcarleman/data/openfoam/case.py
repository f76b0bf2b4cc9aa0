"""The folder of a case: its dictionaries, its time folders and its mesh."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from fdcarleman.data import timeline
from fdcarleman.data.contents import as_utf8, contents_of, shown
from fdcarleman.data.labels.units import KINEMATIC, PASCAL
from fdcarleman.data.openfoam.polymesh import THIN, patches_in
from fdcarleman.data.openfoam.syntax import NUMBER, OFF, Entries, find, parse, text_of, uniform_value
from fdcarleman.errors import InputError


def time_folders(folder: Path) -> list[tuple[float, Path]]:
    """List the folders that are named by a number, in the order of those times."""
    return sorted((float(one.name), one) for one in folder.glob("*/") if re.fullmatch(NUMBER, one.name))


class Case:
    def __init__(self, folder: Path) -> None:
        self.folder, self.poly_mesh = folder, folder / "constant" / "polyMesh"

    @classmethod
    def around(cls, path: Path) -> Case | None:
        """Return the case in whose postProcessing a path lies, if there is one."""
        for parent in path.resolve().parents:
            is_case = any((parent.parent / name).is_dir() for name in ("constant", "system", "0"))
            if parent.name == "postProcessing" and is_case:
                return cls(parent.parent)
        return None

    def entries(self, name: str | Path) -> Entries:
        """Read a dictionary such as system/fvSchemes. One that is absent has no entries."""
        path = find(self.folder, str(name))
        try:
            return parse(as_utf8(contents_of(path)))[0] if path else {}
        except InputError as error:
            raise InputError(f"{name} cannot be used, since {error}") from error

    @cached_property
    def control(self) -> Entries:
        return self.entries("system/controlDict")

    def number(self, key: str) -> float | None:
        """Return a plain number in controlDict."""
        value = uniform_value(self.control, key, 1)
        return None if value is None else float(value[0])

    @property
    def written(self) -> list[tuple[float, Path]]:
        """The time folders of a case include those of its first processor."""
        roots = [self.folder, self.folder / "processor0", *sorted(self.folder.glob("processors*"))]
        return [(time, one.relative_to(self.folder)) for root in roots for time, one in time_folders(root)]

    @cached_property
    def roots(self) -> list[Path]:
        """The fields are the processors' if those have more times, since reconstructPar may have joined only some."""
        processors = sorted(self.folder.glob("processor[0-9]*"), key=lambda one: (len(one.name), one.name))
        is_decomposed = processors and len(time_folders(processors[0])) > len(time_folders(self.folder))
        return processors if is_decomposed else [self.folder]

    def unit_of(self, field: str) -> str | None:
        """Return Pa or m2/s2, from the dimensions of a stored field."""
        for folder in [*(folder for _, folder in self.written), Path("0.orig")]:
            with suppress(InputError):
                if powers := re.findall(r"-?\d+", text_of(self.entries(folder / field), "dimensions")):
                    return {"0 2 -2": KINEMATIC, "1 -1 -2": PASCAL}.get(" ".join(powers[:3]))
        return None

    @property
    def dimension(self) -> int | None:
        """A case with empty or wedge patches is 2D. One without a mesh has no dimension."""
        if not find(self.poly_mesh, "boundary"):
            return None
        return 2 if any(patch.kind in THIN and patch.faces for patch in patches_in(self.poly_mesh)) else 3

    @cached_property
    def is_steady(self) -> bool:
        """The times of a steady solver count its iterations, of which only the last is a flow."""
        scheme = text_of(self.entries("system/fvSchemes"), "ddtSchemes/default")
        return bool(re.search("steadyState|localEuler|CoEuler|SLTS", scheme))

    def of_last_run(
        self, folders: list[tuple[float, Path]], notes: list[str], scope: str = ""
    ) -> list[tuple[float, Path]]:
        """Return these time folders without those that an earlier run left behind, and warn of any in doubt."""
        if text_of(self.control, "stopAt") in ("", "endTime") and (end := self.number("endTime")) is not None:
            last = end + max((self.number("deltaT") or 0) / 2, 1e-5 * abs(end))
            if len(kept := [one for one in folders if one[0] <= last]) < len(folders):
                notes.append(
                    f"the folders from {shown(folders[len(kept)][1])} on lie after endTime {end:g} in "
                    f"system/controlDict, and {'are left out as' if kept else 'may be'} an older run's"
                )
                folders = kept or folders
        if strays := self._between_writes(folders, scope):
            # A run that went on from its latest time may have had another interval before.
            is_sure = text_of(self.control, "startFrom") == "startTime" and strays[0][0] > (
                self.number("startTime") or 0
            )
            notes.append(
                f"{shown(strays[0][1])} and {len(strays) - 1} more lie between the times at which system/controlDict "
                f"writes, and {'are left out as' if is_sure else 'may be'} an older run's"
            )
            folders = [one for one in folders if not is_sure or one not in strays]
        notes += timeline.age_notes([folder for _, folder in folders])
        return folders

    def _between_writes(self, folders: list[tuple[float, Path]], scope: str) -> list[tuple[float, Path]]:
        """List the folders among a run's own that are off its write times. `scope` is a function's, as functions/a/."""
        scope = "" if text_of(self.control, f"{scope}writeControl") in ("writeTime", "outputTime") else scope
        control, interval = text_of(self.control, f"{scope}writeControl"), self.number(f"{scope}writeInterval") or 0
        if control == "timeStep" and text_of(self.control, "adjustTimeStep") in ("", *OFF):
            interval *= self.number("deltaT") or 0
        elif control not in ("runTime", "adjustable", "adjustableRunTime"):
            return []
        counts = (np.array([time for time, _ in folders]) - (self.number("startTime") or 0)) / (interval or np.nan)
        is_own = np.abs(counts - np.rint(counts)) < 0.01
        if is_own.sum() < 2 or (np.diff(np.rint(counts[is_own])) > 1).any():  # then that is not how they were written
            return []
        last = counts[is_own][-1]  # a run that is stopped writes once more
        return [one for one, own, count in zip(folders, is_own, counts, strict=True) if not own and 0 < count < last]
