"""A column's cells, packed until they are needed, and what kind of cells they are."""

from __future__ import annotations

import contextlib
import marshal
import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Literal, SupportsIndex

import numpy as np

from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.options import DATE_ORDERS
from loopbed_analysis.field.reading.dates import Calendar, is_date, with_colon
from loopbed_analysis.field.reading.lengths import is_length, parse_length
from loopbed_analysis.field.vocabulary import plain, split_name
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import Invalid, quoted
from loopbed_core.units import HOUR, read_number

#: Text, or a number that a spreadsheet has already read.
Cell = str | float
#: A clock is a time of day, or a length that looks like one.
Kind = Literal["empty", "number", "date", "clock", "length", "text"]

_HEAD, _SAMPLE, _MOST_WORDS, _PACK = 500, 200, 1000, 10_000
_CLOCK = re.compile(
    r"([01]?[0-9]|2[0-4]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)? ?([ap]\.?m\.?)?"
    r" ?(z|utc|[+-][0-9:]{2,5})?",
    re.IGNORECASE,
)
#: `365+`, `365*` and `>365` had not ended.
BEYOND = re.compile(r"^> ?(?=[0-9])|(?<=[0-9a-z]) ?(?:[+*]|\((?:ongoing|so far|open)\))$")


def as_number(cell: Cell) -> float | None:
    """With whichever decimal mark reads it."""
    if isinstance(cell, float):
        return cell
    number = read_number(plain(cell), ".")
    return read_number(plain(cell), ",") if number is None else number


def kind_of(cell: Cell) -> Kind:
    text = BEYOND.sub("", plain(str(cell)))
    if isinstance(cell, float) or as_number(text) is not None:
        return "number"
    if not re.search("[0-9]", text):
        return "text" if text else "empty"
    if _CLOCK.fullmatch(with_colon(text)):
        return "clock"
    return "date" if is_date(text) else "length" if is_length(text) else "text"


class Column:
    def __init__(self, name: str, cells: Sequence[Cell] = (), unit: float | None = None) -> None:
        self.name, self.says = name, split_name(name)
        #: The seconds in one of its numbers, once that is known.
        self.unit = unit or self.says.unit
        #: How often each cell occurs; None if there are too many different ones.
        self.tally: Counter[Cell] | None = Counter()
        #: What its name and cells were taken to mean, as `vocabulary.toml` calls it.
        self.meaning: str | None = None
        #: The columns that it was joined from.
        self.parts: Sequence[Column] = ()
        self.head: list[Cell] = []
        self._packs: list[bytes] = []
        self.extend(cells)

    def extend(self, cells: Sequence[Cell]) -> None:
        self.head += cells[: _HEAD - len(self.head)]
        for start in range(0, len(cells), _PACK):
            self._packs.append(marshal.dumps(tuple(cells[start : start + _PACK])))
        if self.tally is not None:
            self.tally.update(cells)
            self.tally = self.tally if len(self.tally) <= _MOST_WORDS else None

    def __iter__(self) -> Iterator[Cell]:
        return chain.from_iterable(map(marshal.loads, self._packs))

    def __getitem__(self, row: SupportsIndex) -> Cell:
        return next(islice(self, operator.index(row), None))

    @property
    def source(self) -> Column:
        """The file's own column: this one, or the first that it was made from."""
        return self.parts[0] if self.parts else self

    @cached_property
    def words(self) -> frozenset[str]:
        """Its different cells; of a column with very many, the first ones."""
        return frozenset(map(values.word, self.head if self.tally is None else self.tally))

    @property
    def said(self) -> frozenset[str]:
        return self.words - values.NO_VALUE

    @property
    def gaps(self) -> list[bool]:
        """Which rows hold no value."""
        return [not str(c)[:1].isdigit() and values.word(c) in values.UNFINISHED for c in self]

    @cached_property
    def sample(self) -> list[Cell]:
        """The first cells that hold a value."""
        filled = (cell for cell in self if values.word(cell) not in values.UNFINISHED)
        return list(islice(filled, _SAMPLE))

    @cached_property
    def kind(self) -> Kind:
        kinds = Counter(map(kind_of, self.sample))
        if not kinds:
            return "empty" if self.words <= values.NO_VALUE else "text"
        if kinds["length"]:
            kinds["length"] += kinds.pop("clock", 0) + self.sample.count("0")
        return max(kinds, key=lambda kind: (kinds[kind], kind != "text"))

    @cached_property
    def numbers(self) -> Floats:
        """Those of the sample."""
        bare = (BEYOND.sub("", plain(c)) if isinstance(c, str) else c for c in self.sample)
        return np.clip([n for n in map(as_number, bare) if n is not None], -1e30, 1e30)

    @property
    def is_whole(self) -> bool:
        whole = (self.numbers >= 0) & (self.numbers == self.numbers.round())
        return self.kind == "number" and bool(whole.all())

    @property
    def is_flag(self) -> bool:
        return self.said <= values.YES | values.NO | {"f"} and bool(self.said - {"f"})

    @cached_property
    def repeats(self) -> bool:
        seen: set[Cell] = set()
        for cell in self:
            if cell in seen:
                return True
            seen.add(cell)
        return False

    @cached_property
    def unix_unit(self) -> str | None:
        """The unit in which its numbers would be Unix times from 1998 to 2100."""
        times = self.numbers[self.numbers > 0]
        for unit, size in ("s", 1), ("ms", 1e3), ("us", 1e6), ("0.001us", 1e9):
            if len(times) and 9e8 < times.min() / size <= times.max() / size < 4.2e9:
                return unit
        return None

    @property
    def is_compact_dates(self) -> bool:
        compact = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(([0-5]\d){2,3})?|99991231").fullmatch
        return bool(self.sample) and all(compact(values.word(cell)) for cell in self.sample)

    @property
    def is_moment(self) -> bool:
        """Whether it holds dates, or numbers that spell them: Unix times, or `20250131`."""
        is_coded = self.kind == "number" and (self.unix_unit or self.is_compact_dates)
        return self.kind == "date" or bool(is_coded)

    @property
    def is_length(self) -> bool:
        """Whether its cells could be lengths of time."""
        is_number = self.kind == "number" and not self.is_moment
        return self.kind in ("length", "clock") or (
            is_number and bool(self.unit or not self.is_flag)
        )

    @cached_property
    def rough(self) -> Floats:
        """The first rows as numbers, or as seconds; NaN if not. Only to compare columns by."""
        tries = []
        for order in DATE_ORDERS if self.kind == "date" else DATE_ORDERS[:1]:
            read, calendar = np.full(len(self.head), np.nan), Calendar(order, None)
            for row, cell in enumerate(self.head):
                with contextlib.suppress(Invalid):
                    if self.kind == "date":
                        read[row] = calendar.read(plain(str(cell)))
                    elif self.kind != "number":
                        read[row] = parse_length(plain(str(cell)), self.unit or HOUR)
                    elif (number := as_number(cell)) is not None and abs(number) < 1e30:
                        read[row] = round(number, 30)
            tries.append(read)
        # Of two orders that read as many dates, the wrong one scatters them.
        return min(tries, key=lambda t: (np.isnan(t).sum(), np.nansum(np.abs(np.diff(t)))))


def listed(cells: Iterable[object], most: int = 12) -> str:
    shown = list(map(quoted, cells))
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


def determines(first: Iterable[object], second: Iterable[object]) -> bool:
    """Whether rows that are alike in the first are alike in the second."""
    pairs = set(zip(first, second, strict=True))
    return len(pairs) == len({cell for cell, _ in pairs})
