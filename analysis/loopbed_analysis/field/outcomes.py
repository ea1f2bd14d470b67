"""Reads the column that says what became of each row: failed or not, down or up, over or open."""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum
from typing import Literal

import numpy as np

from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.layout import MARKS, Layout, Unclear, ignoring
from loopbed_analysis.field.options import More, naming
from loopbed_analysis.field.reading.column import Column, listed
from loopbed_analysis.field.reading.table import matching
from loopbed_analysis.field.records import Flags, Ints
from loopbed_core.errors import quoted


class Ending(IntEnum):
    FAILED = 0
    CENSORED = 1
    LEFT = 2
    INTERVAL = 3


def tells(column: Column) -> Literal["tickets", "states", "outcomes"] | None:
    """Whether a mark says which outages are over, when units are up, or which of them failed."""
    words, tickets = column.words, values.OPEN | values.CLOSED
    if column.is_flag or column.kind in ("number", "date"):
        if column.meaning in ("open", "closed"):
            return "tickets"
        return "states" if column.meaning in ("up", "down") else "outcomes"
    if words & tickets and not words & (values.UP | values.OUTCOMES) - tickets:
        return "tickets"
    if words & values.UP and (not words <= values.OUTCOMES or words & values.DOWN):
        return "states"
    return "outcomes" if words & values.OUTCOMES and not words <= values.DOWN else None


def named_words(column: Column, given: tuple[str, ...]) -> set[str]:
    """The values of `--failed` or `--censored`, any of which may hold a comma."""
    parts = ([text] if values.word(text) in column.words else text.split(",") for text in given)
    words = {values.word(part) for each in parts for part in each}
    return {hit for word in words for hit in matching(word, column.words) or [word]}


def may_be_survivor(word: str) -> bool:
    plainly = values.NO_VALUE | values.SURVIVED | values.UP
    return word in plainly or not values.DOUBTFUL.isdisjoint(values.tokens(word))


def _flags(column: Column, yes: bool) -> dict[str, bool]:
    """The meaning of a flag's words, if yes means this."""
    if not column.is_flag:
        return {}
    no = values.NO | ({"f"} if "t" in column.words else set())
    if not column.words & no:
        no |= {""}  # only the rows to which it applies are ticked
    return dict.fromkeys(values.YES, yes) | dict.fromkeys(no, not yes)


def _lists(yes: Collection[str], no: Collection[str]) -> dict[str, bool]:
    return dict.fromkeys(yes, True) | dict.fromkeys(no, False)


def _as_told(layout: Layout, column: Column, known: dict[str, bool]) -> dict[str, bool]:
    """Which words mean a failure, once `--failed` and `--censored` have had their say."""
    if column.tally is None:
        raise layout.table.error(0, column, "has too many different values to mark rows by")
    failed = named_words(column, layout.options.failed)
    censored = named_words(column, layout.options.censored)
    for option, words in ("failed", failed), ("censored", censored):
        if absent := sorted(words - column.words):
            raise layout.table.refusal(
                f"--{option}: the column {quoted(column.name)} holds no {listed(absent)}, "
                f"only {listed(sorted(column.words))}"
            )
    if both := failed & censored:
        raise layout.table.refusal(f"--failed and --censored both name {listed(sorted(both))}")
    if failed and not censored:
        return _lists(column.words, column.words - failed)
    if censored and not failed:
        plain = {word for word in column.words if known.get(word) is False and not column.is_flag}
        return _lists(
            column.words, censored | plain if column.words - censored - plain else censored
        )
    return known | _lists(failed, censored)


def _answers(layout: Layout, column: Column) -> list[More]:
    """The ways to say what its values mean, the likeliest first."""
    words = sorted(column.words, key=lambda word: (may_be_survivor(word) or word == "0", word))
    answers: list[More] = [(("failed", word),) for word in words]
    if len(words) > 2:
        calm = [word for word in words if may_be_survivor(word) or word == "0"]
        answers = [tuple(("censored", word) for word in calm), *answers] if calm else answers
    if layout.shape == "outages":
        answers = [ignoring(column), *((("censored", word),) for word in words)]
    if layout.given(*MARKS) or layout.shape == "outages":
        return answers
    if (
        column.is_flag
        and column.said == column.words
        and layout.shape not in ("changes", "periods")
    ):
        return [naming(event=column.name), naming(censored=column.name)]
    return [*answers, ignoring(column)]


def _by_row(layout: Layout, column: Column, meaning: dict[str, bool], yes: str, no: str) -> Flags:
    """Notes what the words were taken for, and asks about one that has no meaning."""
    if not column.words <= set(meaning):
        row = next(row for row, cell in enumerate(column) if values.word(cell) not in meaning)
        refusal = layout.table.bad_cell(row, column, f"could mean {yes} or {no}")
        raise Unclear(refusal, *_answers(layout, column))
    sides = {
        what: sorted(word for word in column.words if meaning[word] is side)
        for side, what in ((True, yes), (False, no))
    }
    taken = " and ".join(f"{listed(words, 6)} as {what}" for what, words in sides.items() if words)
    if taken:
        layout.note(f"in {quoted(column.name)}, took {taken}")
    return np.array([meaning[values.word(cell)] for cell in column], dtype=bool)


def _known_outcomes(layout: Layout, column: Column) -> dict[str, bool]:
    role = next(role for role, each in layout.roles.items() if each is column)
    if role == "event" and layout.given(role) and column.words == {"1", "2"} and not layout.is_told:
        layout.note(f"read the 1 and 2 of {quoted(column.name)} as R does")
        return {"1": False, "2": True}
    known = _lists(values.FAILED | values.LEFT | values.INTERVAL, values.SURVIVED)
    if not column.said <= {"f", "s", "c"}:  # among other words, a letter is a code
        known = {word: failed for word, failed in known.items() if len(word) > 1}
    if column.words & values.CENSORED and not column.words & values.FAILED:
        modes = (w for w in column.words if len(w) > 1 and not may_be_survivor(w))
        known = dict.fromkeys(modes, True) | known
    if "repair" in layout.roles and "duration" not in layout.roles:
        known |= _lists(values.CLOSED, values.OPEN)
    return known | (_flags(column, role == "event") if role != "state" else {})


def read_outcomes(layout: Layout, column: Column) -> Ints:
    if column.kind == "date" or (column.is_length and column.unit):  # when it happened, if it did
        censored = np.array(column.gaps) != (layout.roles.get("censored") is column)
        return np.asarray(censored, dtype=np.int64)
    meaning = _as_told(layout, column, _known_outcomes(layout, column))
    ended = _by_row(layout, column, meaning, "ended", "censored")
    outcomes = np.where(ended, Ending.FAILED, Ending.CENSORED)
    for outcome, words in (Ending.LEFT, values.LEFT), (Ending.INTERVAL, values.INTERVAL):
        if bounded := column.words & words - named_words(column, layout.options.censored):
            outcomes[[values.word(cell) in bounded for cell in column]] = outcome
    return outcomes


def read_states(layout: Layout, column: Column) -> Flags:
    """Which rows say that the unit is down."""
    known = _lists(values.DOWN, values.UP)
    if column.meaning in ("up", "down") or (
        "event" in layout.roles and column.says.words != ("event",)
    ):
        known |= _flags(column, column.meaning not in ("up", "closed"))
    return _by_row(layout, column, _as_told(layout, column, known), "down", "up")


def read_open(layout: Layout, column: Column, endless: Flags) -> Flags:
    """Which outages are not over. `endless` are those that have no end."""
    if column.words <= values.DOWN - values.OPEN | {"down"}:
        return endless  # it says what the rows are, and not how they stand
    ended = {values.word(cell) for cell, none in zip(column, endless, strict=True) if not none}
    known = dict.fromkeys(column.words - ended, False) | _lists(
        values.CLOSED, values.OPEN | {"censored"}
    )
    if "state" not in layout.roles:
        known |= _flags(column, "event" in layout.roles)
    return ~_by_row(layout, column, _as_told(layout, column, known), "over", "still open")
