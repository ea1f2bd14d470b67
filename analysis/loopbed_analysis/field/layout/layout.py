"""A table with the roles of its columns, and in the end its shape."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from loopbed_analysis.field.options import NO_COLUMN, ROLES, FieldOptions
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.words.text import normal
from loopbed_core.errors import InputError, quoted

#: The roles of a column that says what became of each row.
MARKS = ("censored", "event", "state")
TIMES = ("start", "end", "duration", "repair", "entry", "lower", "upper")

_TAKEN_FOR = {
    "unit": "the unit",
    "start": "the start",
    "end": "the end",
    "duration": "up times",
    "repair": "repair times",
    "entry": "the age at entry",
    "lower": "the lower bound",
    "upper": "the upper bound",
    "censored": "what had not ended",
    "event": "what had ended",
    "state": "the state",
    "count": "the number of units",
}
Test = re.Pattern[str] | Callable[[Column], object]


@dataclass(frozen=True)
class Shape:
    """One kind of table."""

    name: str
    #: What a row is.
    row: str
    #: Each set of roles that is enough for it.
    forms: Sequence[tuple[str, ...]]
    #: The roles that it may have besides.
    extras: tuple[str, ...]
    #: Whether the roles that were found show it to be the table's shape.
    claims: Callable[[Layout], bool]
    #: Of the shapes that claim a table, that of the least rank gets it.
    rank: int
    records: Callable[[Layout], Observations]
    #: Whether its rows lie in calendar time, so that it has a window and a population.
    is_log: bool = False
    #: Whether it takes `--since` and `--until`, though it is no log.
    has_window: bool = False
    #: Whether it must be known which rows are of one unit.
    by_unit: bool = False
    #: What it takes a role for, where that is not the usual.
    takes: Mapping[str, str] = field(default_factory=dict)
    #: Gives columns the roles that they have in this shape, and not in others.
    adapt: Callable[[Layout], None] = lambda layout: None
    #: What the cells of a column with no role hold, if that could change the answer.
    suspects: Callable[[Layout, Column], str] = lambda layout, column: ""

    @property
    def has_states(self) -> bool:
        """Whether each row says if its unit is up or down."""
        return "state" in self.forms[0]

    @property
    def roles(self) -> set[str]:
        return {"unit", *self.extras, *(role for form in self.forms for role in form)}


class Unclear(InputError):
    """The table can be read in several ways. `columns` are those whose role is in doubt."""

    def __init__(self, refusal: InputError, layout: Layout, columns: Iterable[Column]) -> None:
        super().__init__(str(refusal))
        self.layout, self.columns = layout, list(columns)


@dataclass
class Layout:
    table: Table
    options: FieldOptions
    #: The columns that have no role, and are not to be ignored.
    free: list[Column]
    roles: dict[str, Column] = field(default_factory=dict)
    #: None until it is known.
    chosen: Shape | None = None
    #: Whether the shape that was given makes for an odd result.
    is_odd: bool = False

    @property
    def shape(self) -> Shape:
        assert self.chosen
        return self.chosen

    def may_have(self, role: str) -> bool:
        return not self.chosen or role in self.chosen.roles

    @property
    def units_repeat(self) -> bool:
        return "unit" in self.roles and self.roles["unit"].repeats

    def is_filtered(self, column: Column) -> bool:
        """Whether `--where` names it, so that the user has thought of its values."""
        named = [self.table.find(each.column) for each in self.options.where]
        return any(part in named for part in (column, *column.parts))

    def given(self, *roles: str) -> bool:
        """Whether `--columns` names a column for any of these."""
        return any(normal(self.options.columns.get(r, NO_COLUMN)) != NO_COLUMN for r in roles)

    def first(self, *roles: str) -> Column | None:
        return next((self.roles[role] for role in roles if role in self.roles), None)

    @property
    def mark(self) -> Column | None:
        return self.first(*MARKS)

    @property
    def length(self) -> Column | None:
        """Of each row of a log."""
        return self.first(*sorted(("repair", "duration"), key=lambda role: not self.given(role)))

    def is_open(self, role: str) -> bool:
        return role not in self.roles and role not in self.options.columns

    def assign(self, role: str, column: Column) -> None:
        self.roles[role] = column
        self.free = [each for each in self.free if each is not column and each not in column.parts]

    def release(self, *roles: str) -> None:
        self.free += [self.roles.pop(role) for role in roles if role in self.roles]

    def replace(self, new: Column, old: Column, *merged: Column) -> None:
        """Put a column that was made from others in the place of the first."""
        new.parts = [old, *merged]
        self.free = [new if each is old else each for each in self.free if each not in merged]
        self.roles = {role: new if each is old else each for role, each in self.roles.items()}

    def recast(self, **new: str) -> None:
        """Give the column of each role another role."""
        self.roles = {new.get(role, role): column for role, column in self.roles.items()}

    def best(
        self,
        role: str,
        tests: Iterable[Test],
        among: Sequence[Column],
        alike: Callable[[Column, Column], bool] | None = None,
    ) -> Column | None:
        """The free column that passes the earliest test. If several do, they must be `alike`."""
        for test in tests:
            hits = [
                column
                for column in among
                if column in self.free
                and (column.has(test) if isinstance(test, re.Pattern) else test(column))
            ]
            if len(hits) > 1 and not (alike and all(alike(hits[0], other) for other in hits[1:])):
                names = " and ".join(quoted(column.name) for column in hits[:4])
                raise self.unclear(f"{names} could each be the {role}", *hits)
            if hits:
                return hits[0]
        return None

    def pick(
        self,
        role: str,
        tests: Iterable[Test],
        among: Sequence[Column],
        alike: Callable[[Column, Column], bool] | None = None,
    ) -> None:
        if self.is_open(role) and (column := self.best(role, tests, among, alike)):
            self.assign(role, column)

    def note(self, text: str) -> None:
        self.table.notes.append(text)

    def unclear(self, why: str, *columns: Column) -> Unclear:
        return Unclear(self.table.refusal(why), self, columns)

    def doubt_shape(self, why: str, *others: Column) -> None:
        """Ask what a row is. If the user has said, there is only a note."""
        if not self.options.shape:
            in_doubt = [self.roles[role] for role in (*TIMES, *MARKS) if role in self.roles]
            raise self.unclear(why, *in_doubt, *others)
        self.is_odd = True
        self.note(f"{why}; check that each row is {self.shape.row}")

    def describe(self) -> str:
        meaning = {**_TAKEN_FOR, **self.shape.takes}
        taken = [f"{quoted(self.roles[r].name)} as {meaning[r]}" for r in ROLES if r in self.roles]
        return f"read as {self.shape.name}, each row {self.shape.row}: {', '.join(taken)}"
