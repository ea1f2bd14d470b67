"""Reads a table, or asks once. Every answer that a question offers has been tried."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from loopbed_analysis.field import ROLES, SHAPES, lives, logs
from loopbed_analysis.field.doubts import ask_about_the_rest
from loopbed_analysis.field.layout import Absurd, Layout, Unclear, Unknown
from loopbed_analysis.field.options import FieldOptions, More, Question, naming, typed
from loopbed_analysis.field.reading.column import listed
from loopbed_analysis.field.reading.sheets import Source
from loopbed_analysis.field.reading.table import Table, read_table
from loopbed_analysis.field.records import Observations, Sample
from loopbed_analysis.field.roles import find_roles
from loopbed_analysis.field.shapes import find_shape
from loopbed_analysis.field.time_units import settle_units
from loopbed_core.errors import InputError, printable
from loopbed_core.units import counted, format_duration

_RECORDS = logs.RECORDS | lives.RECORDS
_MOST_LISTED, _MOST_COLUMNS = 3, 40
#: How often a table is read again to try answers, and how many cells that may come to.
_MOST_TRIES, _MOST_CELLS = 100, 3_000_000


def _check_options(layout: Layout) -> None:
    """An option that the shape has no use for shows that the user means another."""
    table, options = layout.table, layout.options
    for name in () if layout.is_log else ("population", "since", "until"):
        has_window = layout.shape == "in-service" and name != "population"
        if getattr(options, name) is not None and not has_window:
            why = f"--{name} is for a log, and this was {layout.describe()}"
            others = () if options.shape else logs.RECORDS
            raise layout.unclear(why, *((("shape", shape),) for shape in others))
    if layout.is_told and not layout.mark:
        raise layout.unclear(f"read as {layout.shape}, it has no use for --failed or --censored")
    if not table.lines and layout.shape not in ("outages", "failures"):
        raise table.refusal("has a header, but no rows")


def _read(layout: Layout) -> Observations:
    find_roles(layout)
    find_shape(layout)
    _check_options(layout)
    if not layout.options.values_only:
        ask_about_the_rest(layout)
    settle_units(layout)
    used = [part for column in layout.roles.values() for part in (column, *column.parts)]
    if unused := [
        c.name for c in layout.table.columns if c not in used and not layout.is_filtered(c)
    ]:
        layout.note(f"ignored the column{'s' if len(unused) > 1 else ''} {listed(unused)}")
    seen = _RECORDS[layout.shape](layout)
    seen.shape, seen.notes = layout.shape, [layout.describe(), *layout.table.notes]
    seen.columns = {role: column.name for role, column in layout.roles.items()}
    return seen


@dataclass
class Reading:
    """Further options that work, and the questions that they answer."""

    more: More
    seen: Observations
    asked: list[Question]

    @property
    def result(self) -> tuple[bytes, ...]:
        """The same for readings that agree."""
        samples = self.seen.up, self.seen.down
        return tuple(part.tobytes() for each in samples for part in vars(each).values())

    def describe(self) -> str:
        has_unit = not any(name == "time_unit" for name, _ in self.more)

        def told(sample: Sample, one: str, other: str, mean: str) -> str:
            left = sample.counts.sum()
            ended = sample.count.sum() - left
            counts = (
                f"{counted(ended, one)}, {counted(left, other)}" if left else counted(ended, one)
            )
            if not ended or not has_unit:
                return counts
            return f"{counts} ({mean} {format_duration(sample.total / ended, 3)})"

        up, down = self.seen.up, self.seen.down
        parts = [told(up, "failure", "survivor", "MTTF")] if len(up.count) else []
        parts += [told(down, "repair", "open one", "MTTR")] if len(down.count) else []
        return f"each row {SHAPES[self.seen.shape]}: {'; '.join(parts)}"


class Answers:
    """Tries a question's answers, and in turn those of the questions that they lead to."""

    def __init__(self, table: Table, options: FieldOptions) -> None:
        self.table, self.options = table, options
        cells = max(1, len(table.lines) * len(table.columns))
        self.tries_left = min(_MOST_TRIES, _MOST_CELLS // cells)
        self.is_large = self.tries_left < 10
        self._met: set[frozenset[tuple[str, str]]] = {frozenset()}
        #: Why the first answer that led nowhere did so.
        self.refusal: InputError | None = None

    def tried(self, more: More) -> Observations | InputError:
        self.tries_left -= 1
        try:
            options = self.options.with_more(more)
            return _read(Layout(self.table.chosen_by(options), options))
        except InputError as refusal:
            return refusal

    def _joined(self, more: More, answer: More) -> More:
        """An answer overrules earlier ones, and does not repeat what the user has typed."""

        def subject(name: str, value: str) -> tuple[str, str]:
            return name, {"columns": value.partition("=")[0], "shape": ""}.get(name, value)

        given = naming(**self.options.columns)
        return tuple({subject(*each): each for each in more + answer if each not in given}.values())

    def _is_new(self, way: More) -> bool:
        is_new = frozenset(way) not in self._met and self.tries_left > 0
        self._met.add(frozenset(way))
        return is_new

    def readings(self, asked: list[Question], more: More = ()) -> Iterator[Reading]:
        question, answers = asked[-1], asked[-1].answers
        if isinstance(question, Absurd) and more:
            answers, self.refusal = answers[:-1], self.refusal or question
        ways = filter(self._is_new, (self._joined(more, answer) for answer in answers))
        outcomes = ((way, self.tried(way)) for way in ways)
        if question.are_examples:
            by_success = sorted(outcomes, key=lambda pair: isinstance(pair[1], InputError))
            outcomes = (pair for pair in by_success[:1])
        for way, outcome in outcomes:
            if isinstance(outcome, Observations):
                yield Reading(way, outcome, asked)
            elif not isinstance(outcome, Question) or not outcome.answers:
                self.refusal = self.refusal or outcome
            elif str(outcome) not in map(str, asked):
                yield from self.readings([*asked, outcome], way)

    def distinct(self, question: Question) -> list[Reading]:
        """One more than can be listed, at most."""
        found: dict[tuple[bytes, ...], Reading] = {}
        for reading in self.readings([question]):
            found.setdefault(reading.result, reading)
            if len(found) > _MOST_LISTED:
                break
        return list(found.values())

    def line_to_edit(self, reading: Reading) -> More:
        """The reading with all its roles spelled out."""
        roles = {role: reading.seen.columns[role] for role in ROLES if role in reading.seen.columns}
        named = naming(**{r: name for r, name in roles.items() if r not in self.options.columns})
        line = (*named, *(each for each in reading.more if each not in named))
        return line if isinstance(self.tried(line), Observations) else reading.more


def _column_table(table: Table, sure: dict[str, str], guessed: dict[str, str]) -> Iterator[str]:
    """Each column with its role, marked `?` if that is a guess, and with its first cells."""

    def role_of(name: str) -> str:
        for role, names in (guessed or sure).items():
            if name == names or name in names.split("+"):
                return role if sure.get(role) == names else f"{role}?"
        return "-"

    def short(cell: object) -> str:
        text = printable(
            " ".join(f"{cell:.15g}".split() if isinstance(cell, float) else str(cell).split())
        )
        return (text if len(text) <= 24 else f"{text[:23]}…") or "(empty)"

    columns = table.columns[:_MOST_COLUMNS]
    rows = [("column", "role", "cells")] + [
        (c.name, role_of(c.name), " | ".join(map(short, islice(dict.fromkeys(c.head), 3))))
        for c in columns
    ]
    width = min(30, max(len(name) for name, _, _ in rows))
    yield from (f"    {name:{width}}  {role:10} {cells}" for name, role, cells in rows)
    if more := len(table.columns) - len(columns):
        yield f"    and {counted(more, 'other column')}"


def _worded(table: Table, layout: Layout, question: Question) -> str:
    answers = Answers(table, layout.options)
    readings = answers.distinct(question)
    asked = readings[0].asked if readings else [question]
    is_guess = any(isinstance(each, Unknown) for reading in readings for each in reading.asked)
    is_complete = 0 < len(readings) <= _MOST_LISTED and answers.tries_left > 0 and not is_guess
    lines = [str(question)]
    for each in asked[1:]:  # the table of columns shows the further doubts about roles
        if not (isinstance(each, Unclear) and isinstance(question, Unclear)):
            lines.append(f"Also, {str(each).removeprefix(table.name).lstrip(':, ')}")
    if is_about_roles := any(isinstance(each, Unclear) for each in asked):
        if any(note.startswith("the table has no header") for note in table.notes):
            lines.append("The table has no header, so its columns are numbered.")
        sure = {role: column.name for role, column in layout.roles.items()}
        lines += _column_table(table, sure, readings[0].seen.columns if readings else {})
    if is_complete:
        lines.append(
            "Add the options of the reading that is right:"
            if len(readings) > 1
            else "If this is right, add:"
        )
        lines += [f"  {typed(each.more)}\n      {each.describe()}" for each in readings]
    if readings and (is_about_roles or not is_complete):
        lines.append(
            "Or edit these:"
            if is_complete
            else "These options are a guess. Correct them, and add them:"
        )
        lines.append(f"  {typed(answers.line_to_edit(readings[0]))}")
    elif not readings and answers.is_large and question.answers:
        lines.append("The table is too large to try each answer. Add one of these, or edit it:")
        lines += [f"  {typed(answer)}" for answer in question.answers[:_MOST_LISTED]]
    elif answers.refusal and not readings:
        lines.append(f"The likeliest answer fails too: {answers.refusal}")
    if any(c.meaning == "event" and c.is_whole and not c.is_flag for c in layout.free):
        lines.append("If each row totals a group's time and failures, no reading is right.")
    if is_about_roles:
        lines.append(f"The roles for --columns are {', '.join(ROLES)}.")
        lines.append(
            "--failed names the values that mean a failure, and --shape says what a row is."
        )
    return "\n".join(lines)


def observe(path: Source, options: FieldOptions) -> Observations:
    """From a file to samples of up times and down times, whatever its shape."""
    table = read_table(path, options)
    layout = Layout(table.chosen_by(options), options)
    try:
        return _read(layout)
    except Question as question:
        if options.values_only:
            raise
        raise InputError(_worded(table, layout, question)) from None
