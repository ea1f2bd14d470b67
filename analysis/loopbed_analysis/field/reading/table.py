"""Finds the table in a file, below any title and above any total, and keeps the useful columns."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from loopbed_analysis.field.reading import columns
from loopbed_analysis.field.reading.columns import normal
from loopbed_analysis.field.reading.sheets import Cell, Reading, readings
from loopbed_core import limits
from loopbed_core.errors import InputError, quoted
from loopbed_core.units import UNITS

_HEAD_ROWS = 50
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean|median|count)\b:?")

Row = tuple[int, list[Cell]]


@dataclass
class Column:
    name: str
    #: The seconds in one of its numbers, if its name or a row of units says.
    unit: float | None
    cells: list[Cell] = field(default_factory=list)


@dataclass
class Table:
    name: str
    place: str
    separator: str | None
    columns: dict[str, Column]
    ignored: list[str]
    notes: list[str]
    lines: list[int] = field(default_factory=list)

    def error(self, row: int, column: Column, cause: str) -> InputError:
        return InputError(f"{self.place} {self.lines[row]}, column {quoted(column.name)}: {cause}")


def _filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _is_value(cell: Cell) -> bool:
    return isinstance(cell, float) or cell[:1].isdigit()


@dataclass
class _Candidate:
    reading: Reading
    head: list[Row]
    #: Which row of `head` is the header, and the columns for each role.
    index: int = -1
    roles: dict[str, list[int]] = field(default_factory=dict)
    score: tuple[bool, int, int] = (False, 0, 0)

    @classmethod
    def of(cls, reading: Reading, given: Mapping[str, str]) -> _Candidate:
        found = cls(reading, [])
        try:
            found.head.extend(islice(reading.rows, _HEAD_ROWS))
        except InputError as error:  # it counts only if this proves to be the right reading
            reading.rows = _raising(error)
        for index, (_, cells) in enumerate(found.head):
            if roles := columns.match(cells, given):
                score = not any(map(_is_value, cells)), len(roles), len(cells)
                if score > found.score:
                    found.index, found.roles, found.score = index, roles, score
        return found


def _raising(error: InputError) -> Iterator[Row]:
    yield from ()
    raise error


def _choose(name: str, options: list[Reading], given: Mapping[str, str]) -> _Candidate:
    candidates = [_Candidate.of(reading, given) for reading in options]
    found = [candidate for candidate in candidates if candidate.roles]
    if len(found) > 1 and found[0].reading.separator is None:
        raise InputError(f"{name}: several sheets hold a table; choose one with --sheet")
    if found:
        return max(found, key=lambda candidate: candidate.score)
    rows = [(c, row) for c in candidates for row in c.head if _filled(row[1])]
    if not rows:
        for candidate in candidates:
            next(candidate.reading.rows, None)
        raise InputError(f"{name}: the file holds no table")
    bare = rows[0][0]
    cells = [_filled(row[1]) for row in bare.head if _filled(row[1])]
    lone = re.compile(r"[0-9][^,;\t|]*|[0-9]+,[0-9]+[^,;\t|]*")
    if not given and all(len(row) == 1 and lone.fullmatch(str(row[0])) for row in cells):
        bare.head.insert(0, (0, ["duration"]))  # a plain list, with no header
        bare.index, bare.roles = 0, {"duration": [0]}
        return bare
    candidate, (line, header) = max(rows, key=lambda pair: len(_filled(pair[1][1])))
    seen = ", ".join(map(quoted, _filled(header)[:12]))
    wanted = ", ".join(map(quoted, given.values())) or "a start and an end, or a duration,"
    raise InputError(
        f"{candidate.reading.place} {line}: cannot find {wanted} among {seen}; name the columns "
        "with --columns unit=…,start=…,end=… or --columns duration=…,censored=…"
    )


def read_table(
    path: Path, given: Mapping[str, str], encoding: str | None = None, sheet: str | None = None
) -> Table:
    options, notes = readings(path, encoding, sheet)
    found = _choose(str(path), options, given)
    place, (line, header) = found.reading.place, found.head[found.index]
    below = [cells[: len(header)] for _, cells in found.head[found.index + 1 :]]
    if status := columns.status_by_cells(below, found.roles, given):
        found.roles["status"] = status
    for role, indices in found.roles.items():
        if len(indices) > 1:
            names = " and ".join(quoted(header[index]) for index in indices[:3])
            option = "censored" if role == "status" else role
            raise InputError(
                f"{place} {line}: {names} could each be the {role}; "
                f"choose with --columns {option}=…"
            )
    at = {role: indices[0] for role, indices in found.roles.items()}
    kept = {r: Column(str(header[i]), columns.split_name(str(header[i]))[1]) for r, i in at.items()}
    ignored = [str(cell) for i, cell in enumerate(header) if cell != "" and i not in at.values()]
    table = Table(str(path), place, found.reading.separator, kept, ignored, notes)
    if above := sum(bool(_filled(cells)) for _, cells in found.head[: found.index]):
        notes.append(f"skipped {above} row{'s' * (above > 1)} above the header")
    _fill(table, at, header, chain(found.head[found.index + 1 :], found.reading.rows))
    return table


def _fill(table: Table, at: dict[str, int], header: list[Cell], rows: Iterator[Row]) -> None:
    targets = [(index, table.columns[role].cells.append) for role, index in at.items()]
    width = max(index for index, cell in enumerate(header) if cell != "") + 1
    last: deque[list[Cell]] = deque(maxlen=5)
    for count, (line, cells) in enumerate(rows):
        if count >= limits.TABLE_ROWS:
            raise InputError(
                f"{table.place} {line}: passes the limit of {limits.TABLE_ROWS:,} rows"
            )
        if len(cells) > width and table.separator and _filled(cells[len(header) :]):
            cause = f"has {len(cells)} cells, and the header {len(header)}"
            raise InputError(
                f"{table.place} {line}: {cause}; quote a cell that holds {table.separator!r}"
            )
        cells += [""] * (width - len(cells))
        if cells.count("") == len(cells) or cells == header:
            continue
        if not table.lines and _read_units(table, at, cells):
            continue
        for index, append in targets:
            append(cells[index])
        table.lines.append(line)
        last.append(cells)
    while last and any(_SUMMARY.fullmatch(normal(cell)) for cell in last.pop()):
        table.notes.append(f"skipped the summary in {table.place.split()[-1]} {table.lines.pop()}")
        for column in table.columns.values():
            column.cells.pop()


def _read_units(table: Table, at: dict[str, int], cells: list[Cell]) -> bool:
    """Take in a row of units below the header, if this is one."""
    times = {r: str(cells[i]) for r, i in at.items() if r in ("start", "end", "duration", "repair")}
    names = {role: normal(text).strip("()[]") for role, text in times.items() if text}
    if not names or any(re.search("[0-9]", str(cell)) for cell in cells):
        return False
    if not all(name in UNITS or times[role][0] in "([" for role, name in names.items()):
        return False
    for role, name in names.items():
        column = table.columns[role]
        if column.unit not in (None, UNITS.get(name, column.unit)):
            raise InputError(
                f"{table.name}: the name and the unit ({name}) of the "
                f"column {quoted(column.name)} disagree"
            )
        column.unit = UNITS.get(name, column.unit)
    table.notes.append("read the row below the header as units")
    return True
