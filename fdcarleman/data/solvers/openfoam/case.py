"""What the files of a case state plainly. No macro or directive is followed."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from fdcarleman.data.labels.units import KINEMATIC, PASCAL
from fdcarleman.data.solvers.openfoam.text import NUMBER, text_of, time_folders

# Of a field, whose dimensions come first.
HEAD_BYTES = 2**16
# Of a dictionary, or of the boundary files of many processors in one.
DICTIONARY_BYTES = 2**23
_UNITS = {"0 2 -2": KINEMATIC, "1 -1 -2": PASCAL}
# A string, which is kept, or a comment.
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
# A directive with the rest of its line, or the words up to a brace or a semicolon.
_STATEMENT = re.compile(r"\s*+(?:(#\w+)[^\n{}]*|([^{};]*+)([{};]|\Z))")
# No entry that matters lies deeper.
_DEPTH = 4


class Case:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def around(cls, path: Path) -> Case | None:
        for parent in path.resolve().parents:
            is_case = any((parent.parent / name).is_dir() for name in ("constant", "system", "0"))
            if parent.name == "postProcessing" and is_case:
                return cls(parent.parent)
        return None

    def entries(self, name: str) -> dict[str, str]:
        """A dictionary's values, under keys such as ddtSchemes/default. A directive is a key without a value."""
        found, scope = {}, list[str]()
        for directive, words, end in _STATEMENT.findall(self._text(self.folder / name)):
            key, *value = (directive or words).split() or [""]
            if end == "{":
                scope.append(key)
            elif end == "}":
                del scope[-1:]
            elif key and len(scope) < _DEPTH:
                found["/".join([*scope, key])] = " ".join(value)
        return found

    def control(self, key: str) -> float | None:
        """A number in controlDict."""
        value = self.entries("system/controlDict").get(key, "")
        return float(value) if re.fullmatch(NUMBER, value) else None

    @property
    def written(self) -> list[tuple[float, Path]]:
        """The time folders, with those of the first processor."""
        roots = [self.folder, self.folder / "processor0", *sorted(self.folder.glob("processors*"))]
        return [one for root in roots if root.is_dir() for one in time_folders(root)]

    def unit_of(self, field: str) -> str | None:
        """Pa or m2/s2, from the dimensions of a stored field."""
        for folder in [*(folder for _, folder in self.written), self.folder / "0.orig"]:
            if match := re.search(r"\bdimensions\s*\[([^\]]*)\]", self._text(folder / field, HEAD_BYTES)):
                return _UNITS.get(" ".join(match[1].split()[:3]))
        return None

    @property
    def dimension(self) -> int | None:
        sizes = self.patch_sizes([self.folder])
        return None if not sizes else 2 if any(kind == "empty" for _, kind in sizes) else 3

    def patch_sizes(self, roots: list[Path]) -> Counter[tuple[str, str]]:
        """The faces of each outer patch, by its name and type, summed over the meshes in these folders."""
        sizes: Counter[tuple[str, str]] = Counter()
        for root in roots:
            text = self._text(root / "constant/polyMesh/boundary")
            for name, body in re.findall(r"(?<![^\s(])([^\s(){}]++)\s*\{([^{}]*)\}", text):
                kind, count = re.search(r"\btype\s+(\w+)", body), re.search(r"\bnFaces\s+(\d{1,18})", body)
                if kind and count and not kind[1].startswith("processor"):
                    sizes[name.strip('"'), kind[1]] += int(count[1])
        return +sizes

    def _text(self, plain: Path, size: int = DICTIONARY_BYTES) -> str:
        """The start of a file without its comments, or nothing."""
        for path in (plain, Path(f"{plain}.gz")):
            if path.is_file():
                return _COMMENT.sub(r"\1", text_of(path, size))
        return ""
