"""Weka's and OpenML's ARFF. SciPy's reader refuses strings, sparse rows and all but ASCII."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from .grid import to_grid
from .table import Table, unique_names

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_VALUE = re.compile(rf" *({_QUOTED}|[^,\t]*?) *(?:,\s*|\t+|$)")
_ENTRY = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]*)")


def is_arff(start: str) -> bool:
    lines = (line.strip() for line in start.splitlines())
    first = next((line for line in lines if line and not line.startswith("%")), "")
    return re.match(r"@(relation|attribute)\s", first, re.IGNORECASE) is not None


def read_arff(text: Iterable[str]) -> Table:
    stripped = enumerate((line.strip() for line in text), start=1)
    lines = ((number, line) for number, line in stripped if line and not line.startswith("%"))
    types: list[tuple[str, str]] = []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.fullmatch(line):
            if attribute[2].lower().startswith("relational"):
                raise ValueError(f"Line {number} nests a table in an ARFF attribute. Flatten it.")
            types.append((_unquoted(attribute[1]), attribute[2]))

    # A sparse row leaves out zeros, and a nominal attribute's first label.
    zeros = [_values(kind.strip("{} \t"))[0] if kind[0] == "{" else "0" for _, kind in types]
    cells, notes = to_grid(_rows(lines, zeros)), list[str]()
    if cells.empty:
        raise ValueError("This ARFF file has no rows below @data.")
    names = unique_names([name for name, _ in types], notes)
    nominal = {name for name, (_, kind) in zip(names, types, strict=True) if kind[0] == "{"}
    return Table(cells.set_axis(names, axis=1), notes, ",", "line", frozenset(nominal))


def _rows(lines: Iterable[tuple[int, str]], zeros: list[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        if line.startswith("{"):
            given = {int(place): _unquoted(value) for place, value in _ENTRY.findall(line)}
            width = max(len(zeros), max(given, default=0) + 1)
            values = [given.get(place, zero) for place, zero in enumerate(zeros)]
        else:
            values = _values(re.sub(r",\s*\{[\d.]+\}$", "", line))  # without the row's weight
            width = len(values)
        if width != len(zeros):
            raise ValueError(
                f"Line {number} has {width} values, and the ARFF header has {len(zeros)} "
                "attributes. Put quotes around values that hold a comma."
            )
        yield number, values


def _values(line: str) -> list[str]:
    if not re.search("['\"\t]", line):
        return [value.strip() for value in line.removesuffix(",").split(",")]
    return [_unquoted(value) for value in _VALUE.findall(line)[:-1]] or [""]


def _unquoted(value: str) -> str:
    if not re.fullmatch(_QUOTED, value := value.strip()):
        return value
    return re.sub(r"\\(.)", lambda escape: " " if escape[1] in "nrt" else escape[1], value[1:-1])
