"""A file's table: the rows between its header and any total that `--where` keeps, by column."""

from __future__ import annotations

import copy
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import compress, islice
from typing import SupportsIndex

from loopbed_analysis.field.options import NO_COLUMN, Condition, FieldOptions, Question
from loopbed_analysis.field.reading.column import Cell, Column, kind_of, listed
from loopbed_analysis.field.reading.header import Header, filled, find_header, is_units
from loopbed_analysis.field.reading.sheets import Row, Source, read_sheets
from loopbed_analysis.field.records import Flags
from loopbed_analysis.field.vocabulary import normal, word
from loopbed_core import limits
from loopbed_core.errors import InputError, quoted
from loopbed_core.units import UNITS, DecimalMark, counted

_SUMMARY = re.compile(
    r"(?:(?:grand|sub) ?)?(?:(totals?|sum|summe|gesamt)|average|mean|median|count)\b:?"
)
_CHUNK = 10_000


def matching(pattern: str, words: Iterable[str]) -> list[str]:
    """Those that fit a value in which `*` is any text."""
    escaped = re.sub(r"[\[?]", r"[\g<0>]", pattern)
    return [each for each in words if fnmatchcase(each, escaped)]


@dataclass
class Table:
    name: str
    place: str
    separator: str | None
    #: The header's line.
    line: int
    columns: list[Column]
    notes: list[str]
    lines: array[int] = field(default_factory=lambda: array("q"))
    #: As `--decimal` gives it.
    decimal: DecimalMark | None = None

    def error(self, row: SupportsIndex, column: Column, cause: str) -> InputError:
        line = self.lines[row] if self.lines else self.line
        return InputError(f"{self.place} {line}, column {quoted(column.name)}: {cause}")

    def bad_cell(self, row: SupportsIndex, column: Column, cause: str) -> InputError:
        return self.error(row, column, f"{quoted(column[row])} {cause}")

    def refuse_rows(self, wrong: Flags, column: Column, cause: str) -> None:
        """Raise for the first of these rows, if there is one."""
        if wrong.any():
            raise self.error(wrong.argmax(), column, cause)

    def refuse_cells(self, wrong: Flags, column: Column, cause: str) -> None:
        """The same, for a `cause` that follows the cell's own text."""
        if wrong.any():
            raise self.bad_cell(wrong.argmax(), column, cause)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def ask_to_drop(self, row: SupportsIndex, column: Column, cause: str) -> Question:
        """About a cell, and the rows that have the same in its place."""
        drops = ((("where", f"{part.name}!={part[row]}"),) for part in column.parts or [column])
        return Question(self.error(row, column, cause), *drops, are_examples=True)

    def chosen_by(self, options: FieldOptions) -> Table:
        """A copy for one attempt at reading it, which gives columns their units and adds notes."""
        columns = list(map(copy.copy, self.columns))
        table = replace(self, columns=columns, notes=list(self.notes), decimal=options.decimal)
        for condition in options.where:
            table = table._where(condition)
        if options.where:
            if self.lines and not table.lines:
                raise self.refusal("--where keeps no row")
            rows = counted(len(self.lines), "row")
            table.notes.append(f"--where kept {len(table.lines):,} of {rows}")
        return table

    def _where(self, condition: Condition) -> Table:
        wanted = {word(each) for each in (condition.values, *condition.values.split(","))}

        @lru_cache(maxsize=4096)
        def passes(cell: Cell) -> bool:
            return any(matching(each, [word(cell)]) for each in wanted) == condition.keep

        kept = list(map(passes, self.named(condition.column, "where")))
        columns = [Column(c.name, list(compress(c, kept)), c.unit) for c in self.columns]
        return replace(self, columns=columns, lines=array("q", compress(self.lines, kept)))

    def find(self, name: str) -> Column | None:
        return next((each for each in self.columns if normal(each.name) == normal(name)), None)

    def named(self, name: str, option: str) -> Column:
        if column := self.find(name):
            return column
        seen = listed((column.name for column in self.columns), 30)
        raise InputError(
            f"{self.place} {self.line}: cannot find {quoted(name)} among {seen}; "
            f"name one of them with --{option}"
        )


def _columns(header: list[Cell]) -> list[Column]:
    """Each with a name of its own, by which options can refer to it."""
    found: dict[str, Column] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split()) if isinstance(cell, str) else normal(cell)
        if not name or normal(name) in found:
            name = f"{name} column {number}".strip()
        found[normal(name) if normal(name) not in found else str(-number)] = Column(name)
    return list(found.values())


def _body(table: Table, header: Header) -> Iterator[Row]:
    width, first = len(header.cells), True
    for count, (line, cells) in enumerate(header.rows):
        if count >= limits.TABLE_ROWS:
            raise InputError(
                f"{table.place} {line}: passes the limit of {limits.TABLE_ROWS:,} rows"
            )
        if len(cells) != width:
            if table.separator and filled(cells[width:]):
                cause = f"has {len(cells)} cells, and the header {width}"
                raise InputError(
                    f"{table.place} {line}: {cause}; quote a cell that holds {table.separator!r}"
                )
            cells = cells[:width] + [""] * (width - len(cells))
        if cells.count("") == width or cells == header.cells:
            continue
        if first and is_units(cells):
            _read_units(table, cells)
        else:
            yield line, cells
        first = False


def _read_units(table: Table, cells: list[Cell]) -> None:
    for column, cell in zip(table.columns, cells, strict=True):
        unit = UNITS.get(name := normal(cell).strip("()[]"), column.unit)
        if column.unit not in (None, unit):
            raise table.refusal(
                f"the name and the unit ({name}) of the column {quoted(column.name)} disagree"
            )
        column.unit = unit
    table.notes.append("read the row below the header as units")


def _is_summary(table: Table, cells: list[Cell], above: list[Row]) -> bool:
    """A last row that says Total or Average, unless that is a value like any other."""
    found = [
        (at, said) for at, cell in enumerate(cells) if (said := _SUMMARY.fullmatch(word(cell)))
    ]
    if not found or "date" in map(kind_of, cells):
        return False
    at, said = found[0]
    others = [row[at] for _, row in above[-1000:]]
    if cells[at] in others:
        return False
    full = len(filled(cells)) >= min((len(filled(row)) for _, row in above), default=0)
    graded = len(set(others)) < len(others)
    is_value = full and graded and kind_of(others[0] if others else "") == "text"
    return bool(said[1]) or table.columns[at].says.means("label") == "unit" or not is_value


def _without_summary(table: Table, rows: Iterator[Row]) -> Iterator[list[Row]]:
    """The rows, a chunk at a time."""
    held = list(islice(rows, _CHUNK))
    while len(more := list(islice(rows, _CHUNK))) == _CHUNK:
        yield held
        held = more
    held += more
    while held and _is_summary(table, held[-1][1], held[:-1]):
        table.notes.append(f"skipped the summary in {table.place.split()[-1]} {held.pop()[0]}")
    yield held


def read_table(path: Source, options: FieldOptions) -> Table:
    ways, notes = read_sheets(path, options.encoding, options.sheet)
    wanted = {
        normal(part) for name in options.columns.values() for part in (name, *name.split("+"))
    }
    header = find_header(str(path), ways, wanted - {NO_COLUMN})
    place, separator = header.sheet.place, header.sheet.separator
    table = Table(str(path), place, separator, header.line, _columns(header.cells), notes)
    if header.above:
        notes.append(f"skipped {counted(header.above, 'row')} above the header")
    if not filled(header.cells):
        notes.append("the table has no header, so its columns are called 'column 1' and so on")
    for rows in _without_summary(table, _body(table, header)):
        table.lines.extend(line for line, _ in rows)
        by_column = zip(*(cells for _, cells in rows), strict=True)
        for column, cells in zip(table.columns, by_column, strict=False):
            column.extend(cells)
    named = zip(table.columns, header.cells, strict=True)
    table.columns = [column for column, name in named if name != "" or column.kind != "empty"]
    return table
