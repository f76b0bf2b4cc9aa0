"""OpenFOAM's dictionaries, lists and tables of numbers. No included file is opened, and no code is run."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.data.contents import as_utf8, contents_of, shown
from fdcarleman.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
OFF = ("off", "no", "false", "none")
COMMENT = rb"//[^\r\n]*+|/\*.*?(?:\*/|\Z)"

#: Each value is a dictionary, a list of words, or Numbers. A directive is a key, in its place among the others.
Entries = dict[str, Any]

_WIDTHS = {b"scalar": 1, b"vector": 3, b"symmTensor": 6, b"tensor": 9}
_TOKEN = re.compile(
    COMMENT + rb'|#includeEtc\s*"[^"]*setConstraintTypes"|#inputMode\s+merge'  # these change no entry of ours
    rb"|List<(?P<kind>scalar|vector|symmTensor|tensor)>\s*+(?P<count>\d{1,12})\s*+\("
    rb"|(?:nonuniform\s++)?List<\w++>\s*+\d++\s*+\{(?P<same>[^{}]*+)\}"  # so many copies of one value
    rb'|(?P<word>#\{.*?(?:#\}|\Z)|\$\{[^{}]*+\}|"[^"]*+"|[(){};]|(?:[^\s(){};"/]|/(?![/*]))++)',
    re.DOTALL,
)
_ARGUMENT = re.compile(rb'[ \t]*"[^"]*"|[^\r\n{};]*')  # of a directive


class Numbers(NamedTuple):
    """A long list, such as a field's values, which is converted only if it is needed."""

    body: bytes
    shape: tuple[int, ...]
    binary: np.dtype | None

    def array(self, kind: type = float) -> np.ndarray:
        try:
            if self.binary is not None:
                return np.frombuffer(self.body, self.binary).astype(kind).reshape(self.shape)
            text = self.body.replace(b"(", b" ").replace(b")", b" ").strip()
            return np.fromstring(text, kind, sep=" ").reshape(self.shape)
        except ValueError:
            raise InputError("a list is cut short, or holds something that is not a number") from None


def find(folder: Path, name: str) -> Path | None:
    """Return the file of this name, which may be gzipped."""
    return next((path for path in (folder / name, folder / f"{name}.gz") if path.is_file()), None)


def parse(content: bytes, only_header: bool = False) -> tuple[Entries, int]:
    """Return the entries of a file, and the position after them. A list of dictionaries reads as entries too."""
    scopes: list[Entries] = [{}]
    words: list[str] = []
    position = 0
    while token := _TOKEN.search(content, position):
        position, word = token.end(), (token["word"] or b"").decode(errors="replace")
        if token["kind"]:
            shape, binary = (int(token["count"]), _WIDTHS[token["kind"]]), binary_type(scopes[0], float)
            end = content.find(b";", position) if binary is None else position + binary.itemsize * shape[0] * shape[1]
            if not 0 <= end < len(content):
                raise InputError("a list is cut short")
            scopes[-1][words[0] if words else ""] = Numbers(content[position:end], shape, binary)
            position, words = end + (binary is not None), []
        elif token["same"]:
            words += ["uniform", *re.findall(r"[()]|[^\s()]+", token["same"].decode(errors="replace"))]
        elif word.startswith("#") and not words and (argument := _ARGUMENT.match(content, position)):
            position = argument.end()
            scopes[-1][f"{word} {position}"] = []
        elif word == "{":
            key, words = words[-1] if words else "", []
            earlier = scopes[-1].pop(key, None)  # a dictionary that is listed twice is merged
            scopes.append(scopes[-1].setdefault(key, earlier if isinstance(earlier, dict) else {}))
        elif word == "}":
            scopes, words = scopes[:-1] or scopes, []
            if only_header:
                break
        elif word == ";" and words:
            value = [part for one in words[1:] for part in _expanded(one, scopes)]
            scopes[-1].pop(words[0], None)
            scopes[-1][words[0]], words = value, []
        elif word not in ("", ";"):
            words.append(word)
    if len(scopes) > 1:
        raise InputError("it is cut short")
    return scopes[0], position


def is_settled(entries: Entries, key: str = "") -> bool:
    """Say whether no directive or macro follows this entry, so that nothing can have changed or supplied it."""
    keys = list(entries)
    return not any(later.startswith(("#", "$")) for later in keys[keys.index(key) if key in entries else 0 :])


def _expanded(word: str, scopes: list[Entries]) -> list[str]:
    """Replace a macro such as $internalField by an earlier, settled entry that is at most a uniform vector."""
    for scope in reversed(scopes) if word.startswith("$") else ():
        if not is_settled(scope, name := word.strip("${}")):
            break
        if name in scope:
            return scope[name] if isinstance(scope[name], list) and len(scope[name]) <= 6 else [word]
    return [word]


def binary_type(entries: Entries, kind: type) -> np.dtype | None:
    """Return the type in which a binary file stores its integers or its reals, and None for a text file."""
    if text_of(entries, "FoamFile/format") != "binary":
        return None
    arch = text_of(entries, "FoamFile/arch")
    size = ("i8" if "label=64" in arch else "i4") if kind is int else ("f4" if "scalar=32" in arch else "f8")
    return np.dtype((">" if "MSB" in arch else "<") + size)


def entry(entries: Any, key: str) -> Any:
    """Look up a key such as ddtSchemes/default, and return None if it is absent."""
    for part in key.split("/"):
        entries = entries.get(part) if isinstance(entries, dict) else None
    return entries


def text_of(entries: Any, key: str) -> str:
    """Return the words of an entry without their quotes, and nothing if it is absent."""
    words = entry(entries, key)
    return " ".join(words).replace('"', "") if isinstance(words, list) else ""


def uniform_value(entries: Any, key: str, count: int) -> np.ndarray | None:
    """Return the components of an entry that is the same everywhere and at all times, and otherwise None."""
    if text_of(entries, f"{key}/type") == "constant":
        key += "/value"
    words = [word for word in text_of(entries, key).split() if word not in ("uniform", "constant", "(", ")")]
    if len(words) != count or not all(re.fullmatch(NUMBER, word) for word in words):
        return None
    return numbers if np.isfinite(numbers := np.array(words, dtype=float)).all() else None


def names_patch(key: str, name: str) -> bool:
    """Say whether a key is a quoted regular expression that matches the name of a patch."""
    try:
        return key.startswith('"') and re.fullmatch(key[1:-1], name) is not None
    except re.error:
        return False


def lines_of(path: Path) -> list[str]:
    """Return the lines of a function object's file. The last is blank unless the file is cut short."""
    return (as_utf8(contents_of(path)).decode(errors="replace") + " ").splitlines()


def table_of(path: Path, lines: Iterable[str]) -> tuple[np.ndarray, list[int]]:
    """Return the rows of numbers among these lines, without any vectors' brackets, and their line numbers."""
    rows: dict[int, np.ndarray] = {}
    for number, line in enumerate(lines, start=1):
        if line.lstrip()[:1] not in ("", "#"):
            try:
                rows[number] = np.array(line.replace("(", " ").replace(")", " ").split(), dtype=float)
            except ValueError as error:
                raise InputError(f"{shown(path)}, line {number}: {str(error):.80}") from error
            if len(rows[number]) != (width := len(next(iter(rows.values())))):
                raise InputError(f"{shown(path)}, line {number} does not have {width} numbers, as the first row has")
    return np.array(list(rows.values())), list(rows)
