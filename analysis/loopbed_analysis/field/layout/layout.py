"""A table with the roles of its columns, and in the end its shape."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from loopbed_analysis.field.options import NO_COLUMN, ROLES, SHAPES, FieldOptions
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.words.text import naming, normal
from loopbed_core.errors import InputError, quoted

#: The roles of a column that says what became of each row.
MARKS = ("censored", "event", "state")
LOGS = ("outages", "changes", "periods", "failures")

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
_IN_SHAPE = {
    "outages": {"duration": "the length", "repair": "the length"},
    "periods": {"duration": "the length", "repair": "the length", "event": "the state"},
    "changes": {"start": "the time", "event": "the state"},
    "failures": {"start": "the time"},
    "ages": {"duration": "the age"},
    "in-service": {"entry": "when watching began", "lower": "when it last worked"},
}
Test = re.Pattern[str] | Callable[[Column], object]


@dataclass
class Layout:
    table: Table
    options: FieldOptions
    #: The columns that have no role, and are not to be ignored.
    free: list[Column]
    roles: dict[str, Column] = field(default_factory=dict)
    shape: str = ""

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
                ways = " or ".join(naming(**{role: column.name}) for column in hits[:4])
                raise InputError(
                    f"{self.table.place} {self.table.line}: {names} could each be the {role}; "
                    f"choose with {ways}"
                )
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

    def ask_shape(self, why: str, *shapes: str, other: str = "") -> InputError:
        ways = [f"--shape {shape} if each row is {SHAPES[shape]}" for shape in shapes]
        return self.table.refusal(f"{why}; give {', or '.join(ways + [other] * bool(other))}")

    def describe(self) -> str:
        meaning = _TAKEN_FOR | _IN_SHAPE.get(self.shape, {})
        taken = [f"{quoted(self.roles[r].name)} as {meaning[r]}" for r in ROLES if r in self.roles]
        return f"read as {self.shape}, each row {SHAPES[self.shape]}: {', '.join(taken)}"
