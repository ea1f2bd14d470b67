"""The options of `loopbed fit`, checked, and written out as advice."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

from loopbed_analysis.field import ROLES, SHAPES
from loopbed_analysis.field.zones import parse_zone
from loopbed_core import units
from loopbed_core.errors import InputError, Invalid, hint, option, quoted

NO_COLUMN = "none"
#: Further options, each a name and a value as they are typed.
More = tuple[tuple[str, str], ...]
DATE_ORDERS = ("dmy", "mdy", "ymd")
_MARKS: dict[str, units.DecimalMark] = {"point": ".", ".": ".", "comma": ",", ",": ","}


class Question(InputError):
    """A refusal that one of `answers` may lift. The user is told of those that do."""

    def __init__(self, refusal: InputError, *answers: More, are_examples: bool = False) -> None:
        super().__init__(str(refusal))
        #: Examples, such as `--time-unit h`, stand for a value that only the user knows.
        self.answers, self.are_examples = answers, are_examples


@dataclass(frozen=True)
class Condition:
    """One `--where`."""

    column: str
    keep: bool
    values: str


def _each(given: object) -> tuple[str, ...]:
    """An option that may be given more than once."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)


def _columns(given: object) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [(role, str(name or "")) for role, name in given.items()]
    else:
        parts = [part for text in _each(given) for part in re.split(r",(?= *\w{3,} *=)", text)]
        pairs = [(r.strip().lower(), name) for r, _, name in (p.partition("=") for p in parts)]
    found: dict[str, str] = {}
    for role, name in pairs:
        if role not in ROLES or not name:
            cause = "needs a column's name" if role in ROLES else f"is no role; {hint(role, ROLES)}"
            raise Invalid(f"{quoted(role)} {cause}")
        if found.setdefault(role, name) != name:
            raise Invalid(f"{quoted(role)} is given twice")
    return found


def _condition(text: str) -> Condition:
    if not (parts := re.fullmatch(r"((?:\([^()]*\)|[^=])*?)(?<![!<>])(!=|==?)(.*)", text, re.S)):
        raise Invalid(f"expected NAME=VALUES or NAME!=VALUES, got {quoted(text)}")
    return Condition(parts[1].strip(), parts[2] != "!=", parts[3])


def _time_unit(text: str) -> float:
    return units.positive_duration(text) if text[:1].isdigit() else units.parse_unit(text)


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "columns": _columns,
    "time_unit": _time_unit,
    "population": lambda value: units.parse_whole(value, 1, 10**9),
    "decimal": lambda value: _MARKS.get(str(value)) or _MARKS[units.parse_choice(value, _MARKS)],
    "date_order": lambda value: units.parse_choice(value, DATE_ORDERS),
    "timezone": parse_zone,
    "shape": lambda value: units.parse_choice(value, SHAPES),
    "where": lambda value: tuple(map(_condition, _each(value))),
    "model": lambda value: units.parse_choice(value, ("loop", "service")),
    "failed": _each,
    "censored": _each,
    "ignore": _each,
}


@dataclass(frozen=True)
class FieldOptions:
    columns: dict[str, str] = field(default_factory=dict)
    time_unit: float | None = None
    since: object = None
    until: object = None
    population: int | None = None
    decimal: units.DecimalMark | None = None
    date_order: str | None = None
    timezone: tzinfo | None = None
    encoding: str | None = None
    sheet: str | None = None
    shape: str | None = None
    failed: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    ignore: tuple[str, ...] = ()
    model: str = "loop"
    #: The caller wants the values of one column, so the others raise no questions.
    values_only: bool = False

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> FieldOptions:
        values: dict[str, Any] = {
            name: option(name, value, _PARSERS[name]) if name in _PARSERS else value
            for name, value in given.items()
            if value is not None
        }
        return cls(**values)

    def with_more(self, more: More) -> FieldOptions:
        """As if these had been typed too."""
        changed = self
        for name, value in more:
            old, new = getattr(changed, name), getattr(self.checked({name: value}), name)
            if isinstance(old, dict):
                new = option(name, [*map("=".join, old.items()), value], _columns)
            changed = replace(changed, **{name: old + new if isinstance(old, tuple) else new})
        return changed


def naming(**roles: str) -> More:
    return tuple(("columns", f"{role}={name}") for role, name in roles.items())


def typed(more: More) -> str:
    """Options as they would be typed into a shell."""
    by_name: dict[str, list[str]] = {}
    for name, value in more:
        by_name.setdefault(name, []).append(value)
    words = []
    for name, values in by_name.items():
        is_list = name in ("columns", "failed", "censored", "ignore")
        if is_list and not any("," in value for value in values):
            values = [",".join(values)]
        words += [f"--{name.replace('_', '-')} {shlex.quote(value)}" for value in values]
    return " ".join(words)
