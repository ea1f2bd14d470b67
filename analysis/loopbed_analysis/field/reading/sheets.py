"""The rows of a text table or of an xlsx sheet, each with its line."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from loopbed_analysis.field.reading.column import Cell, Kind, kind_of
from loopbed_core import limits
from loopbed_core.errors import InputError, hint, quoted
from loopbed_core.scenarios import textfile

Row = tuple[int, list[Cell]]
Rows = Iterator[Row]
#: What a database's shell, or Markdown, draws around a table.
_RULE = re.compile(r"[+|: ]*---[-+|: ]*\n?|\([0-9]+ rows?\)\n?")


@dataclass
class Sheet:
    """A sheet of a workbook, or a text file as one separator parts it."""

    #: What a place in it is called before its number, such as "log.csv, line".
    place: str
    separator: str | None
    rows: Rows


def _swallows_rows(lines: list[str], row: list[str], separator: str) -> bool:
    """Whether a record of several lines comes of an unclosed quote, and is no long note."""
    mark = re.escape(separator)
    cell = f'(?: *+"(?:[^"]|"")*+" *+|(?! *")[^{mark}\\n]*+)'
    if not re.fullmatch(f"{cell}(?:{mark}{cell})*+\\n?", "".join(lines)):
        return True

    def kinds(line: str) -> list[Kind]:
        return [kind_of(each.strip(' "\n')) for each in line.split(separator)[: len(row)]]

    # Two stray quotes close each other, but the lines between them still look like rows.
    first = kinds(lines[0])
    values = [at for at, kind in enumerate(first) if kind not in ("text", "empty")]
    return bool(values) and any(
        len(other) == len(row) and all(other[at] == first[at] for at in values)
        for other in map(kinds, lines[1:])
    )


def _text_rows(data: bytes, separator: str, place: str) -> Rows:
    record: list[str] = []

    def lines() -> Iterator[str]:
        for text in io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n"):
            record.append(text)
            yield text.strip(" \n") + "\n" if separator == " " else text

    line = 1
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if len(record) > 1 and _swallows_rows(record, row, separator):
                raise csv.Error("a quote is opened here, and not closed in its cell")
            if not _RULE.fullmatch(record[0]):
                yield line, [cell.strip() for cell in row]
            line += len(record)
            record.clear()
    except csv.Error as error:
        raise InputError(f"{place} {line}: {error}") from None


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _workbook(data: bytes, name: str, wanted: str | None) -> list[Sheet]:
    import openpyxl

    def damaged(error: Exception) -> InputError:
        return InputError(f"{name}: not a readable xlsx file: {error}")

    def rows(title: str) -> Rows:
        sheet = book[title]
        sheet.reset_dimensions()  # other programs often write them wrong
        try:
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                yield number, list(map(_cell, row[:1000]))
        except Exception as error:  # whatever its XML parser, or zlib, makes of a damaged file
            raise damaged(error) from None

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= limits.UNPACKED_BYTES:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise damaged(error) from None
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{name}: unpacks to over the limit of {limits.UNPACKED_BYTES // limits.MIB} MiB"
        )
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None and wanted not in titles:
        raise InputError(
            f"{name}: --sheet: there is no sheet {quoted(wanted)}; {hint(wanted, titles)}"
        )
    chosen = titles if wanted is None else [wanted]
    return [Sheet(f"{name}, sheet {title!r}, row", None, rows(title)) for title in chosen]


class InMemory(NamedTuple):
    """What stands for a file that has no path."""

    name: str
    data: bytes

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory


def read_sheets(
    path: Source, encoding: str | None, sheet: str | None
) -> tuple[list[Sheet], list[str]]:
    """The ways to read a file, by what it holds and not by its name; and notes."""
    name = str(path)
    data = (
        path.data if isinstance(path, InMemory) else textfile.read_bytes(path, limits.TABLE_BYTES)
    )
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, name, sheet), []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old or locked Excel file; save it as xlsx or CSV")
    text, notes = textfile.decode(data, name, encoding)
    if re.match(r'[\s\[]*\{\s*"|\s*\[\s*(\[|[^\]\n]*\n|[-0-9"][^\]]*\]\s*$)', text):
        raise InputError(f"{name}: holds JSON, which is no table; convert the json to CSV or xlsx")
    declared = re.match(r'"?sep=([,;\t|])', text)
    data, place = text.encode(errors="replace"), f"{name}, line"
    separators = declared[1] if declared else ";\t,| "
    return [Sheet(place, each, _text_rows(data, each, place)) for each in separators], notes
