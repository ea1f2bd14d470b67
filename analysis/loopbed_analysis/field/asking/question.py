"""Tries the ways to read a table, and lists those that work."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from loopbed_analysis.field.asking.attempt import attempt
from loopbed_analysis.field.asking.candidates import Candidate, Candidates
from loopbed_analysis.field.building.outcomes import TOTALS
from loopbed_analysis.field.building.time_units import UNIT_UNKNOWN
from loopbed_analysis.field.layout.layout import TIMES, Unclear
from loopbed_analysis.field.layout.unused import is_running_count
from loopbed_analysis.field.options import FieldOptions, More
from loopbed_analysis.field.reading.table import Table, Unsettled
from loopbed_analysis.field.records import Observations, Sample
from loopbed_analysis.field.shapes import all_shapes
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import typed
from loopbed_core.errors import InputError, quoted
from loopbed_core.units import counted, format_duration

_MOST_ROWS, _MOST_TRIES, _MOST_LISTED = 2000, 400, 20
#: A reading is listed if it costs at most this much more than the best one.
_MARGIN = 2.2
#: The cost of a result that is odd.
_ODD = 2.5
#: That of a shape which its roles alone would not show: if the shape is in doubt, and if not.
_UNCLAIMED, _OTHER_SHAPE = 0.5, 2.5


@dataclass
class Reading:
    candidate: Candidate
    #: The options that it turned out to need besides, such as the order of a date.
    remedies: More
    seen: Observations
    cost: float


def _outcome(seen: Observations) -> tuple[bytes, ...]:
    """The same for readings that agree."""
    return tuple(part.tobytes() for each in (seen.up, seen.down) for part in vars(each).values())


def _typed(more: More) -> str:
    by_name: dict[str, list[str]] = {}
    for name, value in more:
        by_name.setdefault(name, []).append("UNIT" if (name, value) == UNIT_UNKNOWN else value)
    conditions = [typed("where", each) for each in by_name.pop("where", [])]  # these take no list
    others = [typed(name.replace("_", "-"), *own) for name, own in by_name.items()]
    return " ".join([*others, *conditions])


def _gives(reading: Reading) -> str:
    seen = reading.seen

    def told(sample: Sample, one: str, others: str, mean: str) -> str:
        ended, left = (
            sample.count[each].sum() for each in (~sample.is_censored, sample.is_censored)
        )
        counts = f"{counted(ended, one)}, {counted(left, others)}" if left else counted(ended, one)
        if not ended or UNIT_UNKNOWN in reading.remedies:
            return counts
        return f"{counts} ({mean} {format_duration(sample.total / ended, 3)})"

    parts = [told(seen.up, "failure", "survivor", "MTTF")] if len(seen.up.count) else []
    parts += [told(seen.down, "repair", "open one", "MTTR")] if len(seen.down.count) else []
    return f"each row {reading.candidate.shape.row}: {'; '.join(parts)}"


class Question:
    def __init__(self, table: Table, options: FieldOptions, doubt: Unclear) -> None:
        self.options, self.doubt, self.rows = options, doubt, len(table.lines)
        ends, middle = [True] * (_MOST_ROWS // 2), [False] * (self.rows - _MOST_ROWS)
        self.table = table.only(ends + middle + ends) if middle else table
        for column in self.table.columns:  # each attempt works on a copy, and would redo these
            _ = column.rough, column.words, column.numbers, column.repeats
        self.candidates = Candidates(doubt)
        times = [doubt.layout.roles[role] for role in TIMES if role in doubt.layout.roles]
        are_sure = times and not any(each in doubt.columns for each in times)
        are_sure = are_sure and not self.candidates.is_length_guessed
        is_dated = "start" in doubt.layout.roles
        self.unclaimed = _OTHER_SHAPE if are_sure and not is_dated else _UNCLAIMED
        self.refusal: InputError | None = None

    def _tried(self, candidate: Candidate, way: More, remedies: More = ()) -> Iterator[Reading]:
        table, options = self.table, self.options.with_more(way + remedies)
        try:
            for condition in options.where[len(self.options.where) :]:
                table = table.where(condition)
            seen, layout = attempt(table, options)
        except Unsettled as open_point:
            for remedy in (each for each in open_point.remedies if each[0] not in remedies):
                yield from self._tried(candidate, way, remedies + remedy)
        except InputError as refusal:
            self.refusal = self.refusal or refusal
        else:
            cost = candidate.cost + (_ODD if layout.is_odd else 0.0)
            if not (layout.shape.claims(layout) or layout.shape is self.doubt.layout.chosen):
                cost += self.unclaimed
            if not (seen.up.is_censored.all() and seen.down.is_censored.all()):
                yield Reading(candidate, remedies, seen, cost)

    def _readings(self) -> list[Reading]:
        """Those that differ, the likeliest first."""
        given = self.doubt.layout.chosen if self.options.shape else None
        candidates = (self.candidates.of(shape) for shape in ([given] if given else all_shapes()))
        found: list[Reading] = []
        for each in sorted(itertools.chain(*candidates), key=lambda c: c.cost)[:_MOST_TRIES]:
            if found and each.cost > min(reading.cost for reading in found) + _MARGIN:
                break
            found += self._tried(each, self.candidates.options(each)[-1])
        found.sort(key=lambda reading: reading.cost)
        distinct: dict[tuple[bytes, ...], Reading] = {}
        for reading in found:
            if reading.cost <= found[0].cost + _MARGIN:
                distinct.setdefault(_outcome(reading.seen), reading)
        return list(distinct.values())[:_MOST_LISTED]

    def _shortest(self, reading: Reading) -> More:
        """The fewest options that give it."""
        *shorter, whole = self.candidates.options(reading.candidate)
        for way in dict.fromkeys(shorter):
            for other in self._tried(reading.candidate, way, reading.remedies):
                if _outcome(other.seen) == _outcome(reading.seen):
                    return way + other.remedies
        return whole + reading.remedies

    def _remarks(self, readings: list[Reading]) -> Iterator[str]:
        if any(UNIT_UNKNOWN in each.remedies for each in readings):
            yield "For UNIT, write that of the times that are plain numbers, such as h or d."
        if self.rows > _MOST_ROWS:
            yield f"These figures are from {_MOST_ROWS:,} of the {self.rows:,} rows."
        counts = self.doubt.layout.roles.get("count")
        if counts and counts.has(names.SAYS_FAILED):
            yield f"If each row sums up a group, none is right: {TOTALS}."
        for column in filter(is_running_count, self.table.columns):
            yield (
                f"If {quoted(column.name)} is a running count of failures, none is right: "
                "a life table needs each row's own failures and survivors."
            )
        yield "--columns gives any other roles, and --failed any other values that mean a failure."

    def asked(self) -> InputError:
        lines, readings = [str(self.doubt)], self._readings()
        if any(note.startswith("the table has no header") for note in self.table.notes):
            lines.append("The table has no header, so its columns are numbered.")
        if readings:
            lines.append("Add the options of the reading that is right:")
        elif self.refusal and str(self.refusal) != str(self.doubt):
            lines.append(f"No reading works. The likeliest fails so: {self.refusal}")
        for each in readings:
            lines += [f"  {_typed(self._shortest(each))}", f"      {_gives(each)}"]
        return InputError("\n".join([*lines, *self._remarks(readings)]))
