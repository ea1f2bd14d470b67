"""The ways in which a table could be read, each with its cost."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from loopbed_analysis.field.asking import costs
from loopbed_analysis.field.asking.costs import has_few_values
from loopbed_analysis.field.layout.joining import could_be_times_of_day, is_day, join
from loopbed_analysis.field.layout.layout import MARKS, TIMES, Layout, Shape, Unclear
from loopbed_analysis.field.layout.moments import could_be_moment
from loopbed_analysis.field.layout.unused import is_described, is_numbering
from loopbed_analysis.field.options import NO_COLUMN, More
from loopbed_analysis.field.reading.column import Column, with_parts
from loopbed_analysis.field.words import names, values

_MOST_COLUMNS, _MOST_PARTIAL = 6, 400


@dataclass(frozen=True)
class Candidate:
    shape: Shape
    roles: dict[str, Column]
    #: Which values mean a failure, or which rows to keep.
    more: More
    cost: float


def _are_tallied(roles: Collection[str]) -> bool:
    """Whether they are those of a life table, in which both marks count units."""
    return "event" in roles and "censored" in roles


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
            if is_day(day) and could_be_times_of_day(clock) and not has_few_values(clock)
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
        cost = costs.by_cells(column, role, shape, self.has_dates)
        if cost is None or column in self.given.values():
            return None
        cost += 0.0 if shape.is_log else costs.RARE.get(role, 0.0)
        if column in self.doubted:
            return cost + (0.3 if found else 0.0)
        if found in TIMES and role in TIMES and self.is_time_in_doubt:
            return cost + costs.LEFT_OUT
        if found == "duration" and role in ("start", "end") and self.is_length_guessed:
            return cost
        is_against = found or (is_described(column) and not column.parts and role != "unit")
        return cost + (costs.AGAINST_NAME if is_against else 0.0)

    def _columns_for(self, role: str, shape: Shape) -> list[tuple[float, Column]]:
        given = self.given.get(_family(role))
        if given or role in self.layout.options.columns:
            return [(0.0, given)] if given else []
        priced = ((self._cost(column, role, shape), column) for column in self.columns)
        fitting = [(cost, column) for cost, column in priced if cost is not None]
        return sorted(fitting, key=lambda each: each[0])[:_MOST_COLUMNS]

    def _cost_of_leaving(self, column: Column, shape: Shape) -> float:
        found = self.found.get(column)
        if found == "unit" and not shape.by_unit:
            return 0.0
        if found and len(column.words) > 1:
            return 2 * costs.LEFT_OUT if column in self.doubted else costs.AGAINST_NAME
        is_idle = is_described(column) or is_numbering(column) or len(column.words) < 2
        is_text = column.kind == "text" and not has_few_values(column)
        if column not in self.doubted and (is_idle or is_text or column.parts):
            return 0.0
        is_measure = column.kind == "number" and not (column.unit or has_few_values(column))
        return costs.LEFT_OUT / 2 if is_measure and not could_be_moment(column) else costs.LEFT_OUT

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
        against = costs.AGAINST_NAME if is_settled else 0.0
        if mark.is_flag and role != "state" and not is_given:
            yield against, "event" if role == "censored" else "censored", ()
        else:
            yield from ((against + cost, role, more) for cost, more in costs.splits(mark))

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
                cost += costs.of_repairs(roles, shape)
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
        for column in (c for c in left if c in self.doubted and has_few_values(c)):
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
