"""Finds a file's separator or sheet, and its header below any title."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from statistics import fmean

from loopbed_analysis.field.reading.column import Cell, Kind, kind_of
from loopbed_analysis.field.reading.sheets import Row, Sheet
from loopbed_analysis.field.vocabulary import NO_BOUND, normal, split_name, word
from loopbed_core.errors import InputError
from loopbed_core.units import UNITS

_HEAD_ROWS = 50
#: What a spreadsheet writes where a formula failed.
_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_NO_NUMBER = NO_BOUND - {"-"}  # a row of dashes may be one of units
_LONE = re.compile(r"[0-9][^,;\t|]*|[0-9]+,[0-9]+[^,;\t|]*")


@dataclass
class Header:
    sheet: Sheet
    line: int
    cells: list[Cell]
    #: How many rows stand above it, and those below.
    above: int
    rows: Iterator[Row]


def filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _has_values(cells: list[Cell]) -> bool:
    cells = filled(cells[:100])
    stand_for_values = bool(cells) and all(
        word(cell) in _NO_NUMBER or _ERROR.fullmatch(str(cell)) for cell in cells
    )
    return stand_for_values or any(kind_of(cell) != "text" for cell in cells)


def is_units(cells: list[Cell]) -> bool:
    """Whether this is a row of units, such as may stand below a header."""
    texts = list(map(normal, filled(cells)))
    named = any(text in UNITS or text.startswith(("(", "[")) for text in texts)
    return (named or set(texts) == {"-"}) and not any(re.search("[0-9]", text) for text in texts)


def _head(sheet: Sheet) -> list[Row]:
    def raising(error: InputError) -> Iterator[Row]:
        yield from ()
        raise error

    head: list[Row] = []
    try:
        head.extend(islice((row for row in sheet.rows if filled(row[1])), _HEAD_ROWS))
    except InputError as error:  # it counts only if this proves to be the right sheet
        sheet.rows = raising(error)
    return head


def _candidates(
    sheet: Sheet, head: list[Row], wanted: Collection[str]
) -> Iterator[tuple[tuple[int, ...], Header]]:
    """Each row that could be the header, with its merit."""
    has_values = [_has_values(cells) for _, cells in head]
    for index, (line, cells) in enumerate(head):
        names = [cell for cell in filled(cells[:500]) if isinstance(cell, str)]
        given = len({normal(name) for name in names if normal(name) in wanted})
        known = sum(split_name(name).is_known and kind_of(name) == "text" for name in names)
        if has_values[index] and not given and (index or known < 2):
            continue
        has_units = index + 1 < len(head) and is_units(head[index + 1][1])
        first = index + (2 if has_units else 1)
        followed = any(has_values[first : first + (3 if known > 1 else 1)])
        below = [row for _, row in head[first : first + 3]]
        fits = bool(below) and all(len(row) == len(cells) for row in below)
        is_table = fits and len(cells) > 1
        merit = given, not has_values[index], followed, is_table, known, fits, len(names), -index
        yield merit, Header(sheet, line, cells, index, chain(head[index + 1 :], sheet.rows))


def _has_no_header(head: list[Row]) -> bool:
    """Whether the first row is like those below it, and has a date, their words, or no word."""
    if len(head) < 2 or len(head[0][1]) < 2:
        return False
    first, *others = ([kind_of(cell) for cell in cells[:100]] for _, cells in head)

    def is_alike(kinds: list[Kind]) -> bool:
        pairs = zip(first, kinds, strict=False)
        return len(kinds) == len(first) and all(a == b or "empty" in (a, b) for a, b in pairs)

    top, *below = (cells for _, cells in head)
    texts = (at for at, kind in enumerate(first) if kind == "text")
    comes_again = any(top[at] in row[at : at + 1] for at in texts for row in below)
    is_data = "date" in first or ("number" in first and (comes_again or "text" not in first))
    return is_data and is_alike(others[0]) and fmean(map(is_alike, others)) > 0.8


def _without_header(heads: list[tuple[Sheet, list[Row]]]) -> Header | None:
    parted = {
        line
        for sheet, head in heads
        for line, cells in head
        if len(filled(cells)) > 1 and sheet.separator != " "
    }
    for sheet, head in heads:
        # No separator parts a title. Above two cells, it could be a header all the same.
        data = list(dropwhile(lambda row: row[0] not in parted, head)) or head
        above = len(head) - len(data)
        if _has_no_header(data) and (not above or len(filled(data[0][1])) > 2):
            line, cells = data[0]
            return Header(sheet, line, [""] * len(cells), above, chain(data, sheet.rows))
    return None


def _is_plain_list(rows: list[list[Cell]]) -> bool:
    """Whether each line is one value. If all end in `,0` or `,1`, those are flags and no tenths."""
    lines = [str(row[0]) for row in rows]
    have_flags = len(lines) > 5 and {line[-2:] for line in lines} in ({",0", ",1"}, {",1", ",2"})
    are_single = all(len(row) == 1 for row in rows)
    return are_single and all(map(_LONE.fullmatch, lines)) and not have_flags


def find_header(name: str, sheets: list[Sheet], wanted: Collection[str]) -> Header:
    """`wanted` holds the names that the options mention."""
    heads = [(sheet, _head(sheet)) for sheet in sheets]
    if not any(head for _, head in heads):
        for sheet in sheets:
            next(sheet.rows, None)
        raise InputError(f"{name}: the file holds no table")
    sheet, head = next(pair for pair in heads if pair[1])
    rows = [filled(cells) for _, cells in head]
    # Spaces part the cells only of lines that nothing else parts, and that are no single values.
    if any(len(row) > 1 for row in rows[-3:]) or all(_has_values(row) for row in rows[1:]):
        heads = [pair for pair in heads if pair[0].separator != " "]
    is_named = any(normal(cell) in wanted for _, head in heads if head for cell in head[0][1])
    if not is_named and _is_plain_list(rows):
        title = "time" if kind_of(rows[0][0]) == "date" else "duration"
        return Header(sheet, 0, [title], 0, chain(head, sheet.rows))
    if not is_named and (bare := _without_header(heads)):
        return bare
    each = (list(_candidates(sheet, head, wanted)) for sheet, head in heads)
    best = [max(found, key=lambda pair: pair[0]) for found in each if found]
    if len(best) > 1 and best[-1][1].sheet.separator == " ":
        merit = best[-1][0]
        if not merit[3] or any(other[2] and other[3] for other, _ in best[:-1]):
            best.pop()
    if not best:
        raise InputError(f"{sheet.place} {head[0][0]}: add a header that names the columns")
    merit, header = max(best, key=lambda pair: pair[0])
    rivals = [other for other, _ in best if other[:3] == merit[:3] and other[4]]
    if len(rivals) > 1 and sheet.separator is None:
        raise InputError(f"{name}: several sheets hold a table; choose one with --sheet")
    return header
