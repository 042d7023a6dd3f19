"""Read the assignments in a MATPOWER case file. It is MATLAB code, and is never run."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.reading import read_text

_MOST_BYTES = 256 << 20
# Groups are atomic, since Python before 3.11.5 lets a possessive group match too much.
_STRING = r"""'(?>(?:[^'\n]|'')*)'|"(?>(?:[^"\n]|"")*)\""""
# A quote right after a value is MATLAB's transpose, and begins no string.
_TOKEN = re.compile(
    rf"""(?P<skipped>[%\#].*|\.\.\..*\n?)|(?<![\w\])}}.'])(?:{_STRING})|[\[\]{{}}();,\n]"""
    r"""|(?>(?:[^\[\]{}();,\n%\#'".]++|\.(?!\.\.))+)|."""
)
_BLOCK_MARK = re.compile(r"\s*[%#]([{}])\s*")
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][+-]?\d++)?|Inf|inf|NaN|nan)", re.A)
_FUNCTION = re.compile(r"function\s+(?:\[([\w\s,]+)\]|(\w+))\s*=\s*[^=]+")
_ASSIGNMENT = re.compile(r"(\w+(?:\s*\.\s*\w+)*)\s*=\s*(.+)", re.DOTALL)
_ENDS = ("end", "endfunction", "return")


class Field(NamedTuple):
    line: int
    value: Array | str | None  # a matrix, a string, or a cell array, whose labels are of no use


def read_fields(path: Path) -> dict[str, Field]:
    """What the file assigns, by name, without the `mpc.` in front."""
    fields: dict[str, Field] = {}
    prefix, has_ended = "mpc.", False
    for count, (line, statement) in enumerate(_statements(read_text(path, _MOST_BYTES))):
        if count == 0 and (header := _FUNCTION.fullmatch(statement)):
            outputs = (header[1] or header[2]).replace(",", " ").split()
            prefix = f"{outputs[0]}." * (len(outputs) == 1)  # version 1 returns each table
            continue
        if statement in _ENDS:
            has_ended = True
            continue
        with located(f"line {line}"):
            found = _ASSIGNMENT.fullmatch(statement)
            name = "".join(found[1].split()) if found else ""
            if has_ended or not (found and name.startswith(prefix)):
                raise _is_code(statement)
            if (name := name.removeprefix(prefix)) in fields:
                raise InputError(f"{name} was already given on line {fields[name].line}")
            with located(name):
                fields[name] = Field(line, _value(found[2]))
    return fields if prefix else fields | {"version": Field(1, "1")}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with its first line, and without comments. Within brackets, a line's end stays."""
    line, first, depth, pieces = 1, 1, 0, list[str]()
    for token in _TOKEN.finditer(_without_block_comments(text) + "\n\n"):
        piece = " " if token["skipped"] else token[0]
        if "\x1b" in piece:  # its [ would pass for a bracket
            raise InputError(f"line {line} holds a terminal's escape code, such as for a colour")
        if depth == 0 and piece in (";", ",", "\n"):
            if pieces:
                yield first, "".join(pieces).strip()
            pieces = []
        elif pieces or not piece.isspace():
            first = first if pieces else line
            pieces.append(piece)
            depth += (piece in ("[", "{", "(")) - (piece in ("]", "}", ")"))
            if depth < 0:
                raise InputError(f"line {line}: this {piece} closes no bracket")
        line += token[0].endswith("\n")
    if pieces:
        raise InputError(f"line {first}: a bracket is never closed. Is the file cut off?")


def _without_block_comments(text: str) -> str:
    lines, opened = text.split("\n"), list[int]()
    for number, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            opened.append(number + 1)
        if opened:
            lines[number] = ""
            if mark and mark[1] == "}":
                opened.pop()
    if opened:
        raise InputError(f"line {opened[0]}: a block comment is never closed")
    return "\n".join(lines)


def _value(text: str) -> Array | str | None:
    if re.fullmatch(_STRING, text):
        return text[1:-1]
    if text.startswith("{") and text.endswith("}"):
        return None
    if not (_NUMBER.fullmatch(text) or (text.startswith("[") and text.endswith("]"))):
        raise _is_code(text)
    lines = re.split("[;\n]", text.removeprefix("[").removesuffix("]"))
    rows = [_cells(line, number) for number, line in enumerate(filter(str.strip, lines), 1)]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} numbers, but row 1 has {len(rows[0])}")
    return np.array(rows, float).reshape(len(rows), -1 if rows else 0)


def _cells(line: str, number: int) -> list[float]:
    cells = re.split(r"\s*,\s*|\s+", line.strip().removesuffix(",").rstrip())
    for cell in (cell for cell in cells if not _NUMBER.fullmatch(cell)):
        raise InputError(f"row {number}: {cell[:40]!r} is not a number, and no formula is run")
    return [float(cell.lower().replace("d", "e")) for cell in cells]


def _is_code(text: str) -> InputError:
    return InputError(
        f"{' '.join(text.split())[:60]!r} is code, and a case file is only read as data. "
        "MATPOWER's savecase writes any case as plain tables"
    )
