"""The entries of an OpenFOAM dictionary, such as a field's file. No other file is opened, and no code is run."""

from __future__ import annotations

import gzip
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.formats import reading

#: The key under which a dictionary lists the directives that it has, which were not followed.
DIRECTIVES = "#"
#: With this at the end of its key, an entry's list of values stands beside its words.
LIST = "()"
# A macro is replaced only by an entry of so few words, so that macros of macros cannot fill the memory.
LONGEST_MACRO = 16
_WIDTHS = {b"scalar": 1, b"vector": 3, b"tensor": 9}

_TOKEN = re.compile(
    rb"//[^\r\n]*+|/\*.*?(?:\*/|\Z)"
    rb"|(?P<list>List<(?P<kind>scalar|vector|tensor)>\s*+(?P<count>\d{1,12})\s*+\()"
    rb"|(?P<directive>#(?:s?include\w*+|inputMode|remove)[^\r\n]*+)"
    rb'|(?P<word>#\{.*?(?:#\}|\Z)|\$\{[^{}]*+\}|"[^"]*+"|[(){};]|(?:[^\s(){};"/]|/(?![/*]))++)',
    re.DOTALL,
)


def read_dictionary(path: Path, with_lists: bool = False) -> dict[str, Any]:
    """Each entry is a list of words or a dictionary. A quoted key keeps its quotes.

    A field's values are skipped, unless `with_lists`.
    A list of dictionaries, as in polyMesh/boundary, is read as if they were entries.
    """
    reading.check_file(path, "it")
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            content = stream.read(reading.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError("it cannot be opened or unpacked") from error
    reading.check_size(len(content), "it")
    content, position = reading.as_utf8(content), 0
    scopes: list[dict[str, Any]] = [{}]
    words: list[str] = []
    while token := _TOKEN.search(content, position):
        position = token.end()
        word = reading.decoded(token["word"] or b"")
        if token["list"]:
            binary = _binary_type(scopes[0].get("FoamFile"))
            position = _end_of_list(content, token, binary)
            if with_lists and words:
                scopes[-1][words[0] + LIST] = _values(content[token.end() : position], token, binary)
        elif token["directive"]:
            scopes[-1].setdefault(DIRECTIVES, []).append(reading.decoded(token["directive"]).strip())
        elif word == "{":
            # A patch that is listed twice is merged. A brace inside an entry, as after #eval, leaves that unread.
            key = words[-1] if words else ""
            earlier = scopes[-1].pop(key, None)
            scopes.append(scopes[-1].setdefault(key, earlier if isinstance(earlier, dict) else {}))
        elif word == "}" and len(scopes) > 1:
            scopes.pop()
        elif word == ";" and words:
            scopes[-1][words[0]] = [part for one in words[1:] for part in _expanded(one, scopes)]
        words = [] if word in ("{", "}", ";") else words
        if word not in ("", "{", "}", ";"):
            words.append(word)
    if len(scopes) > 1:
        raise InputError("it is cut short")
    return scopes[0]


def _expanded(word: str, scopes: list[dict[str, Any]]) -> list[str]:
    """A macro such as $internalField stands for an earlier entry of the same file."""
    if word.startswith("$"):
        found = next((scope[name] for scope in scopes[::-1] if (name := word.strip("${}:/!")) in scope), None)
        if isinstance(found, list) and len(found) <= LONGEST_MACRO:
            return found
    return [word]


def _binary_type(header: Any) -> np.dtype | None:
    if not (isinstance(header, dict) and header.get("format") == ["binary"]):
        return None
    arch = str(header.get("arch"))
    return np.dtype((">" if "MSB" in arch else "<") + ("f4" if "scalar=32" in arch else "f8"))


def _values(body: bytes, token: re.Match[bytes], binary: np.dtype | None) -> np.ndarray:
    """A row for each value."""
    try:
        if binary is None:
            values = np.fromstring(body.replace(b"(", b" ").replace(b")", b" ").strip(), sep=" ")
        else:
            values = np.frombuffer(body, binary).astype(float)
        return values.reshape(int(token["count"]), _WIDTHS[token["kind"]])
    except ValueError:
        raise InputError("a list is cut short, or holds something that is not a number") from None


def _end_of_list(content: bytes, token: re.Match[bytes], binary: np.dtype | None) -> int:
    if binary is not None:
        return min(token.end() + binary.itemsize * _WIDTHS[token["kind"]] * int(token["count"]), len(content))
    end = content.find(b";", token.end())
    return len(content) if end < 0 else end
