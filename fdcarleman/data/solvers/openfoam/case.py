"""What the case around a postProcessing folder states plainly. Anything less plain counts as not stated."""

from __future__ import annotations

import re
from pathlib import Path

from fdcarleman.data.labels.units import KINEMATIC, PASCAL
from fdcarleman.data.solvers.openfoam.text import NUMBER, text_of, time_folders

HEAD_BYTES = 2**16
_UNITS = {"0 2 -2": KINEMATIC, "1 -1 -2": PASCAL}
# A string, which is kept, or a comment.
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


class Case:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def around(cls, path: Path) -> Case | None:
        for parent in path.resolve().parents:
            if parent.name == "postProcessing" and any((parent.parent / name).is_dir() for name in ("constant", "0")):
                return cls(parent.parent)
        return None

    def unit_of(self, field: str) -> str | None:
        """Pa or m2/s2, from the dimensions of a stored field."""
        roots = [root for root in (self.folder, self.folder / "processor0") if root.is_dir()]
        for folder in [*(folder for root in roots for _, folder in time_folders(root)), self.folder / "0.orig"]:
            if match := re.search(r"\bdimensions\s*\[([^\]]*)\]", self._entries(folder / field)):
                return _UNITS.get(" ".join(match[1].split()[:3]))
        return None

    @property
    def viscosity(self) -> float | None:
        """The kinematic viscosity of one Newtonian fluid."""
        text = self._entries("constant/physicalProperties") or self._entries("constant/transportProperties")
        models = re.findall(r"\b(?:transport|viscosity)Model\s+(\w+)", text)
        entries = re.findall(r"(?<![\w$.])nu\s+([^;{}]*);", text)
        if len(entries) != 1 or set(models) - {"Newtonian", "constant"} or re.search(r"#|\bphases\b", text):
            return None
        match = re.fullmatch(rf"(?:nu\s*)?(?:\[\s*0\s+2\s+-1(?:\s+0)*\s*\]\s*)?({NUMBER})\s*", entries[0])
        return float(match[1]) if match else None

    @property
    def is_turbulent(self) -> bool:
        text = self._entries("constant/momentumTransport") or self._entries("constant/turbulenceProperties")
        return bool(re.search(r"\bsimulationType\s+(RAS|LES)", text) and not re.search(r"\bturbulence\s+off", text))

    @property
    def dimension(self) -> int | None:
        text = self._entries("constant/polyMesh/boundary")
        if not text.rstrip().endswith(")"):
            return None
        patches = re.findall(r"\{([^{}]*)\}", text)
        is_flat = any(re.search(r"\btype\s+empty", one) and not re.search(r"\bnFaces\s+0\b", one) for one in patches)
        return 2 if is_flat else 3

    def _entries(self, name: str | Path) -> str:
        """The start of a file without its comments, or nothing."""
        for path in (self.folder / name, Path(f"{self.folder / name}.gz")):
            if path.is_file():
                return _COMMENT.sub(r"\1", text_of(path, HEAD_BYTES))
        return ""
