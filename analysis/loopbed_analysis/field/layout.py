"""A table with the roles of its columns, and its shape."""

from __future__ import annotations

from dataclasses import dataclass, field

from loopbed_analysis.field import ROLES, SHAPES
from loopbed_analysis.field.options import NO_COLUMN, FieldOptions, More, Question
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.vocabulary import normal
from loopbed_core.errors import quoted

#: The roles of a column that says what became of each row.
MARKS = ("censored", "event", "state")
TIMES = ("start", "end", "duration", "repair", "entry", "lower", "upper")
#: The shapes whose rows lie in calendar time.
LOGS = ("outages", "changes", "periods", "failures")
#: The shapes for which it must be known which rows are of one unit.
BY_UNIT = (*LOGS, "ages", "counting")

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
_TAKEN_IN_SHAPE = {
    "outages": {"duration": "the length", "repair": "the length"},
    "periods": {"duration": "the length", "repair": "the length", "event": "the state"},
    "changes": {"start": "the time", "event": "the state"},
    "failures": {"start": "the time"},
    "in-service": {"entry": "when watching began", "lower": "when it last worked"},
    "ages": {"duration": "the age"},
    "counting": {"start": "the age when it began", "end": "the age when it ended"},
}


class Unclear(Question):
    """A question about what the columns or the rows are."""


class Unknown(Unclear):
    """No name gives the roles that are needed, so the answers are mere guesses."""


class Absurd(Unclear):
    """The last answer insists on a reading whose result is absurd."""


@dataclass
class Layout:
    table: Table
    options: FieldOptions
    #: The columns that have no role, and are not to be ignored.
    free: list[Column] = field(default_factory=list)
    roles: dict[str, Column] = field(default_factory=dict)
    #: Empty until it is known.
    shape: str = ""

    @property
    def is_log(self) -> bool:
        return self.shape in LOGS

    @property
    def units_repeat(self) -> bool:
        return "unit" in self.roles and self.roles["unit"].repeats

    @property
    def mark(self) -> Column | None:
        return self.first(*MARKS)

    @property
    def length(self) -> Column | None:
        """Of each row of a log."""
        return self.first(*sorted(("repair", "duration"), key=lambda role: not self.given(role)))

    @property
    def is_told(self) -> bool:
        """Whether the options say what the mark's values mean."""
        return bool(self.options.failed or self.options.censored)

    def first(self, *roles: str) -> Column | None:
        return next((self.roles[role] for role in roles if role in self.roles), None)

    def given(self, *roles: str) -> bool:
        """Whether `--columns` names a column for any of these."""
        return any(normal(self.options.columns.get(r, NO_COLUMN)) != NO_COLUMN for r in roles)

    def is_open(self, *roles: str) -> bool:
        """Whether no column has any of these, and the user has not said that none should."""
        return not any(role in self.roles or role in self.options.columns for role in roles)

    def is_filtered(self, column: Column) -> bool:
        """Whether `--where` names it, so that the user has thought of its values."""
        named = [self.table.find(each.column) for each in self.options.where]
        return any(part in named for part in (column, *column.parts))

    def assign(self, role: str, column: Column) -> None:
        self.roles[role] = column
        self.free = [each for each in self.free if each is not column and each not in column.parts]

    def release(self, *roles: str) -> None:
        """Take away those of these roles that the user did not give."""
        self.free += [self.roles.pop(r) for r in roles if r in self.roles and not self.given(r)]

    def replace(self, new: Column, old: Column, *merged: Column) -> None:
        """Put a column that was made from others in the place of the first."""
        new.parts = [old, *merged]
        self.free = [new if each is old else each for each in self.free if each not in merged]
        self.roles = {role: new if each is old else each for role, each in self.roles.items()}

    def note(self, text: str) -> None:
        self.table.notes.append(text)

    def unclear(self, why: str, *answers: More) -> Unclear:
        return Unclear(self.table.refusal(why), *answers)

    def doubt_shape(self, why: str, *others: More, kind: type[Unclear] = Absurd) -> None:
        """Ask whether one of the `others` is meant. A shape that was given gets only a note."""
        if not self.options.shape:
            raise kind(self.table.refusal(why), *others, shaped(self.shape))
        self.note(f"{why}; check that each row is {SHAPES[self.shape]}")

    def describe(self) -> str:
        meaning = _TAKEN_FOR | _TAKEN_IN_SHAPE.get(self.shape, {})
        taken = [f"{quoted(self.roles[r].name)} as {meaning[r]}" for r in ROLES if r in self.roles]
        return f"read as {self.shape}, each row {SHAPES[self.shape]}: {', '.join(taken)}"


def shaped(shape: str) -> More:
    return (("shape", shape),)


def ignoring(*columns: Column) -> More:
    return tuple(("ignore", part.name) for each in columns for part in each.parts or [each])
