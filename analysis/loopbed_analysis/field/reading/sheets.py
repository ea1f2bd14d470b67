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

from loopbed_core import limits
from loopbed_core.errors import InputError, hint, quoted
from loopbed_core.scenarios import textfile

#: Text, or a number that a spreadsheet has already read.
Cell = str | float
Rows = Iterator[tuple[int, list[Cell]]]


@dataclass
class Reading:
    """One way to read a file: with one separator, or one of its sheets."""

    #: What a place in it is called before its number, such as "log.csv, line".
    place: str
    separator: str | None
    rows: Rows


def _text_rows(data: bytes, separator: str, place: str) -> Rows:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            # An unclosed quote swallows the rows after it, up to the next quote or the end.
            if reader.line_num > line and any(
                cell.endswith("\n") or re.search(f"\n.*[{separator}].*[0-9]", cell) for cell in row
            ):
                raise csv.Error("a quote is opened here, and not closed in its cell")
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{place} {line}: {error}") from None


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _workbook(data: bytes, name: str, wanted: str | None) -> list[Reading]:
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
    return [Reading(f"{name}, sheet {title!r}, row", None, rows(title)) for title in chosen]


def readings(
    path: Path, encoding: str | None, sheet: str | None
) -> tuple[list[Reading], list[str]]:
    """The ways to read a file, by what it holds and not by its name; and notes."""
    data, name = textfile.read_bytes(path, limits.TABLE_BYTES), str(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, name, sheet), []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old or locked Excel file; save it as xlsx or CSV")
    text, notes = textfile.decode(data, name, encoding)
    declared = re.match(r'"?sep=([,;\t|])', text)
    data, place = text.encode(errors="replace"), f"{name}, line"
    separators = declared[1] if declared else ";\t,|"
    return [Reading(place, each, _text_rows(data, each, place)) for each in separators], notes
