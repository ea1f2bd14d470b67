"""The ways in which a table could be read, each with how far-fetched it is.

That cost only orders them. It grows where a role goes against a column's name or suits its cells
badly, and where a column that is in doubt gets no role.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from loopbed_analysis.field.layout.comparing import follows, gaps
from loopbed_analysis.field.layout.joining import could_be_times_of_day, is_day, join
from loopbed_analysis.field.layout.layout import MARKS, TIMES, Layout, Shape, Unclear
from loopbed_analysis.field.layout.moments import could_be_moment
from loopbed_analysis.field.layout.unused import is_described, is_numbering
from loopbed_analysis.field.options import NO_COLUMN, More
from loopbed_analysis.field.reading.column import Column, with_parts
from loopbed_analysis.field.words import names, values
from loopbed_core.laws.plain import Floats

_MOST_COLUMNS, _MOST_VALUES, _MOST_PARTIAL = 6, 6, 400
#: The cost of going against a column's name, and of leaving out one that is in doubt.
_AGAINST_NAME, _LEFT_OUT = 3.5, 1.0
#: Roles that life data seldom has.
_RARE = {"entry": 0.9, "lower": 0.3, "repair": 1.2, "count": 0.5}


@dataclass(frozen=True)
class Candidate:
    shape: Shape
    roles: dict[str, Column]
    #: Which values mean a failure, or which rows to keep.
    more: More
    cost: float


def _has_few_values(column: Column) -> bool:
    is_coded = column.kind == "text" or column.is_whole
    return is_coded and not column.unit and len(column.words) <= _MOST_VALUES


def _cost_of_time(column: Column, role: str, shape: Shape, has_dates: bool) -> float | None:
    if role in ("start", "end") or (shape.has_window and has_dates):
        if has_dates:
            return 0.0 if could_be_moment(column) else None
        is_time, cost = column.kind == "number", 0.5
    else:
        is_time, cost = (
            column.kind in ("number", "length", "clock") and not could_be_moment(column),
            0.0,
        )
    if not is_time or column.is_flag or is_numbering(column):
        return None
    is_coarse = len(column.words) < min(len(column.head) / 2, 8)
    return cost + (0.0 if column.unit or column.kind != "number" else 1.5 if is_coarse else 0.3)


def _cost_by_cells(column: Column, role: str, shape: Shape, has_dates: bool) -> float | None:
    """None if its cells rule the role out."""
    if role in TIMES:
        return _cost_of_time(column, role, shape, has_dates)
    if role in MARKS:
        if column.kind == "date":
            return 0.5 if any(gaps(column)) and not shape.is_log else None
        is_short = len(column.head) <= 3 and (len(column.words) > 1 or column.is_flag)
        fits = _has_few_values(column) and (column.repeats or is_short)
        return (0.0 if len(column.words) == 2 else 0.7) if fits else None
    if role == "count":
        fits = column.is_whole and not (column.unit or column.is_flag or is_numbering(column))
        if not fits:
            return None
        is_odd = np.median(column.numbers) > 100 or len(column.words) < 3
        return 1.5 if is_odd else 0.6 if column.numbers.min() > 4 else -0.1
    is_name = (column.kind == "text" or column.is_whole) and not (
        column.unit or could_be_moment(column)
    )
    if not is_name or len(column.words) < 2 <= len(column.head):
        return None
    cost = 2.0 if column.is_flag else 0.5 if column.is_whole else 0.0
    return cost if column.repeats else cost + 1.5


def _splits(mark: Column) -> Iterator[tuple[float, More]]:
    """Ways to part its values into those that mean a failure and the rest, each with its cost."""
    words = sorted(mark.words)
    if len(words) <= 2:
        yield from ((0.1, (("failed", word),)) for word in words)
        return
    calm = values.NO_VALUE | values.SURVIVED | values.UP | {"0"}
    if likely := [word for word in words if word in calm or values.NO_MODE.search(word)]:
        yield 0.0, tuple(("censored", word) for word in likely)
    cost = 1.6 if likely else 1.0
    for word in words:
        yield cost, (("censored", word),)
        yield cost + 0.3, (("failed", word),)
    for pair in itertools.combinations(words, 2) if len(words) > 3 else ():
        yield cost + 1.0, tuple(("failed", word) for word in pair)


def _are_tallied(roles: Collection[str]) -> bool:
    """Whether they are those of a life table, in which both marks count units."""
    return "event" in roles and "censored" in roles


def _are_plain(*columns: Column) -> bool:
    return all(each.kind == "number" and not could_be_moment(each) for each in columns)


def _median(numbers: Floats) -> float:
    known = numbers[~np.isnan(numbers)]
    return float(np.median(known)) if len(known) else np.nan


def _bonus(roles: dict[str, Column], shape: Shape) -> float:
    """For plain numbers by which repairs would be brief, as they mostly are."""
    start, end = roles.get("start"), roles.get("end")
    if shape.is_log and start and end and _are_plain(start, end) and follows(end, start):
        down, whole = _median(end.rough - start.rough), float(np.ptp(start.numbers))
    elif "duration" in roles and "repair" in roles:
        down, whole = (_median(roles[role].rough) for role in ("repair", "duration"))
    else:
        return 0.0
    return _LEFT_OUT if down < 0.1 * whole else 0.0


def _family(role: str) -> str:
    return "state" if role in MARKS else role


class Candidates:
    def __init__(self, doubt: Unclear) -> None:
        self.layout: Layout = doubt.layout
        layout, self.doubted = doubt.layout, doubt.columns
        self.found = {column: _family(role) for role, column in layout.roles.items()}
        self.given = {_family(role): c for role, c in layout.roles.items() if layout.given(role)}
        self.columns = [*self.found, *layout.free]
        self.columns += [
            join([day, clock])
            for day, clock in itertools.product(self.found, self.doubted)
            if is_day(day) and could_be_times_of_day(clock) and not _has_few_values(clock)
        ]
        self.is_time_in_doubt = any(could_be_moment(each) or each.unit for each in self.doubted)
        # A unit in its name shows that a column holds times, but not which.
        length = layout.roles.get("duration")
        self.is_length_guessed = bool(length and not length.has(*names.DURATION))
        self.has_dates = any(map(could_be_moment, self.columns))

    def _cost(self, column: Column, role: str, shape: Shape) -> float | None:
        found = self.found.get(column)
        is_length = shape.is_log and role == "repair" and found == "duration"
        if found == _family(role) or is_length:
            return 0.0
        cost = _cost_by_cells(column, role, shape, self.has_dates)
        if cost is None or column in self.given.values():
            return None
        cost += 0.0 if shape.is_log else _RARE.get(role, 0.0)
        if column in self.doubted:
            return cost + (0.3 if found else 0.0)
        if found in TIMES and role in TIMES and self.is_time_in_doubt:
            return cost + _LEFT_OUT
        if found == "duration" and role in ("start", "end") and self.is_length_guessed:
            return cost
        is_against = found or (is_described(column) and not column.parts and role != "unit")
        return cost + (_AGAINST_NAME if is_against else 0.0)

    def _columns_for(self, role: str, shape: Shape) -> list[tuple[float, Column]]:
        given = self.given.get(_family(role))
        if given or role in self.layout.options.columns:
            return [(0.0, given)] if given else []
        costs = ((self._cost(column, role, shape), column) for column in self.columns)
        fitting = [(cost, column) for cost, column in costs if cost is not None]
        return sorted(fitting, key=lambda each: each[0])[:_MOST_COLUMNS]

    def _cost_of_leaving(self, column: Column, shape: Shape) -> float:
        found = self.found.get(column)
        if found == "unit" and not shape.by_unit:
            return 0.0
        if found and len(column.words) > 1:
            return 2 * _LEFT_OUT if column in self.doubted else _AGAINST_NAME
        is_idle = is_described(column) or is_numbering(column) or len(column.words) < 2
        is_text = column.kind == "text" and not _has_few_values(column)
        if column not in self.doubted and (is_idle or is_text or column.parts):
            return 0.0
        is_measure = column.kind == "number" and not (column.unit or _has_few_values(column))
        return _LEFT_OUT / 2 if is_measure and not could_be_moment(column) else _LEFT_OUT

    def _meanings(self, role: str, mark: Column) -> Iterator[tuple[float, str, More]]:
        """Each is a cost, the mark's role, and the options that say what its values mean."""
        layout, is_log = self.layout, role == "state"
        own = next((r for r, column in layout.roles.items() if column is mark), "")
        is_given, is_named = layout.given(own), own in ("event", "censored")
        role = own if is_given or (is_named and role == "event") else role
        yield 0.0, role, ()
        if layout.options.failed or layout.options.censored or mark.kind == "date":
            return
        is_known = mark.words <= (values.UP | values.DOWN if is_log else values.OUTCOMES)
        is_settled = is_known or (is_named and mark.is_flag and self.doubted != [mark])
        against = _AGAINST_NAME if is_settled else 0.0
        if mark.is_flag and role != "state" and not is_given:
            yield against, "event" if role == "censored" else "censored", ()
        else:
            yield from ((against + cost, role, more) for cost, more in _splits(mark))

    def _assignments(
        self, shape: Shape, form: Sequence[str]
    ) -> list[tuple[float, dict[str, Column]]]:
        """Role by role, keeping only the cheapest, since a wide table has millions."""
        mark = "state" if shape.is_log else "event"
        extras: list[str] = [role for role in ("count", "entry", "lower") if role in shape.extras]
        if mark in shape.extras and not set(form) & set(MARKS):
            extras.insert(0, mark)
        if _are_tallied(form):
            extras = []
        if shape.by_unit:
            extras.append("unit")
        partial: list[tuple[float, dict[str, Column]]] = [(0.0, {})]
        for role in (*form, *extras):
            is_count = role in MARKS and _are_tallied(form)
            fitting = self._columns_for("count" if is_count else role, shape)
            grown = [
                (cost + more, roles | {role: column})
                for cost, roles in partial
                for more, column in fitting
                if column not in roles.values()
            ]
            is_optional = role in extras and _family(role) not in self.given
            partial = sorted(grown + (partial if is_optional else []), key=lambda each: each[0])
            del partial[_MOST_PARTIAL:]
        return partial

    def of(self, shape: Shape) -> Iterator[Candidate]:
        for form in shape.forms:
            for cost, roles in self._assignments(shape, form):
                used = with_parts(roles.values())
                left = [c for c in self.columns if c not in used and c.source not in used]
                cost += sum(self._cost_of_leaving(column, shape) for column in left)
                cost -= _bonus(roles, shape)
                marks = [] if _are_tallied(roles) else [r for r in roles if r in MARKS]
                role = marks[0] if marks else None
                if not role:
                    yield Candidate(shape, roles, (), cost)
                for more, own, words in self._meanings(role, roles[role]) if role else ():
                    marked = {own if name == role else name: c for name, c in roles.items()}
                    yield Candidate(shape, marked, words, cost + more)
                yield from self._filtered(Candidate(shape, roles, (), cost), left)

    def _filtered(self, whole: Candidate, left: Sequence[Column]) -> Iterator[Candidate]:
        """The rows of one value of a column in doubt may be of another kind than the rest."""
        for column in (c for c in left if c in self.doubted and _has_few_values(c)):
            void = sorted(column.words & values.VOID)
            drops = [",".join(void)] if void else sorted(column.words)
            cost = (0.0 if void else 2.4) - self._cost_of_leaving(column, whole.shape)
            for drop in drops if void or len(drops) == 2 else []:
                more = (("where", f"{column.name}!={drop}"),)
                yield Candidate(whole.shape, whole.roles, more, whole.cost + cost)

    def options(self, candidate: Candidate) -> list[More]:
        """Ways to type it, from the shortest, which may not be enough, to the whole."""
        layout, shape = self.layout, candidate.shape
        used = with_parts(candidate.roles.values())
        new = {r: c for r, c in candidate.roles.items() if self.found.get(c) != _family(r)}
        new |= {r: c for r, c in candidate.roles.items() if r in MARKS and c in self.doubted}
        if candidate.more and candidate.more[0][0] != "where":
            new |= {r: c for r, c in candidate.roles.items() if r in MARKS}

        def named(roles: dict[str, Column]) -> More:
            names = {role: column.name for role, column in roles.items() if not layout.given(role)}
            if names.get("lower", "") == names.get("upper"):  # they were split from one column
                names["duration"] = names.pop("lower")
                del names["upper"]
            return tuple(("columns", f"{role}={name}") for role, name in names.items())

        left = [
            c
            for c in (*self.found, *self.doubted)
            if c not in used and c not in self.given.values()
        ]
        left = [c for c in left if shape.by_unit or self.found.get(c) != "unit"]
        parts = (part for column in left for part in column.parts or [column] if part not in used)
        ignored: More = tuple(dict.fromkeys(("ignore", part.name) for part in parts))
        has_no_unit = shape.by_unit and "unit" not in (*candidate.roles, *layout.options.columns)
        no_unit: More = (("columns", f"unit={NO_COLUMN}"),) if has_no_unit else ()
        shaped: More = () if layout.options.shape else (("shape", shape.name),)
        whole = named(new | candidate.roles) + no_unit
        ways = [named(new), named(new) + no_unit, shaped + named(new), named(new) + ignored]
        ways += [shaped + named(new) + ignored, whole, shaped + whole, shaped + whole + ignored]
        return [way + candidate.more for way in ways]
