"""Reads the column that says what became of each row: failed or not, down or up, over or open."""

from __future__ import annotations

import re
from collections.abc import Collection
from enum import IntEnum

import numpy as np

from loopbed_analysis.field.layout.comparing import gaps
from loopbed_analysis.field.layout.layout import Layout, Unclear
from loopbed_analysis.field.layout.marks import named_words, said, tells_modes
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.records import Flags, Ints
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed
from loopbed_core.errors import quoted

TOTALS = "totals of time and of failures show no law, and their ratio is an exponential mean"


class Outcome(IntEnum):
    FAILED = 0
    CENSORED = 1
    LEFT = 2
    INTERVAL = 3


def _flags(column: Column, yes: bool) -> dict[str, bool]:
    """The meaning of a flag's words, if yes means this."""
    if not column.is_flag:
        return {}
    no = values.NO | ({"f"} if "t" in column.words else set())
    if not column.words & no:
        no |= {""}  # only the rows to which it applies are ticked
    return dict.fromkeys(values.YES | {"x"}, yes) | dict.fromkeys(no, not yes)


def _lists(yes: Collection[str], no: Collection[str]) -> dict[str, bool]:
    return dict.fromkeys(yes, True) | dict.fromkeys(no, False)


def _with_legend(column: Column, known: dict[str, bool]) -> dict[str, bool]:
    """A name such as `Status (1 = failed)` explains its codes, and overrules their usual sense."""
    legend = {code: known[said] for code, said in column.says.legend if said in known}
    if len(legend) == 1 and len(column.words | set(legend)) == 2:
        return dict.fromkeys(column.words, not any(legend.values())) | legend
    if len(legend) < len(column.says.legend):
        return {word: said for word, said in known.items() if not word.isdigit()} | legend
    return known | legend


def _as_told(layout: Layout, column: Column, known: dict[str, bool]) -> dict[str, bool]:
    """Which words mean a failure, once `--failed` and `--censored` have had their say."""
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


def _unknown(layout: Layout, column: Column, known: Collection[str], cause: str) -> Unclear:
    row = next(row for row, cell in enumerate(column) if values.word(cell) not in known)
    return Unclear(layout.table.bad_cell(row, column, cause), layout, [column])


def _by_row(column: Column, meaning: dict[str, int] | dict[str, bool]) -> Ints:
    return np.array([meaning[values.word(cell)] for cell in column], dtype=np.int64)


def _say(layout: Layout, column: Column, meaning: dict[str, bool], yes: str, no: str) -> None:
    sides = {
        what: sorted(word for word in column.words if meaning.get(word) is side)
        for side, what in ((True, yes), (False, no))
    }
    taken = " and ".join(f"{listed(words, 6)} as {what}" for what, words in sides.items() if words)
    if taken:
        layout.note(f"in {quoted(column.name)}, took {taken}")


def _few_words(layout: Layout, column: Column) -> None:
    if column.tally is None:
        raise layout.table.error(0, column, "has too many different values to mark rows by")


def _known_outcomes(layout: Layout, column: Column) -> dict[str, bool]:
    role = next(role for role, each in layout.roles.items() if each is column)
    vague = values.vague(column.words)
    known = _lists(values.FAILED - vague, values.SURVIVED - vague)
    if "repair" in layout.roles and "duration" not in layout.roles:
        known |= _lists(values.CLOSED, values.OPEN)
    if role != "state":
        known |= _flags(column, role == "event")
    known |= {word: True for word in column.words if re.match(r"failed\b(?! to)", word)}
    if column.has(names.CENSORING) and said(column) <= values.SURVIVED and not column.is_flag:
        known |= {"": True, "none": True}  # only the censored are marked
    if "end" in column.words:
        known |= dict.fromkeys(values.MENDED, True)
    if column.says.legend:
        return _with_legend(column, known)
    told = layout.options.failed or layout.options.censored
    if role == "event" and layout.given(role) and column.words == {"1", "2"} and not told:
        layout.note(f"read the 1 and 2 of {quoted(column.name)} as R does")
        return {"1": False, "2": True}
    if tells_modes(column):
        modes = (word for word in said(column) - vague if not values.NO_MODE.search(word))
        known = dict.fromkeys(modes, True) | known
    return known


def _why_unknown(column: Column) -> str:
    if column.is_flag and said(column) == column.words:
        return "could mean a failure or a censored time"
    cause = "does not say whether the row had ended"
    return f"{cause}; {TOTALS}" if column.is_whole and column.has(names.SAYS_FAILED) else cause


def read_outcomes(layout: Layout, column: Column) -> Ints:
    if column.kind == "date":  # the date on which it happened, if it did
        censored = np.array(gaps(column)) != (layout.roles.get("censored") is column)
        return np.asarray(censored, dtype=np.int64)
    _few_words(layout, column)
    known = _known_outcomes(layout, column)
    meaning = _as_told(layout, column, known)
    bounds = dict.fromkeys(values.LEFT, Outcome.LEFT) | dict.fromkeys(
        values.INTERVAL, Outcome.INTERVAL
    )
    if not column.words <= {*meaning, *bounds}:
        raise _unknown(layout, column, {*meaning, *bounds}, _why_unknown(column))
    for word in named_words(column, layout.options.censored):
        bounds.pop(word, None)
    _say(layout, column, meaning | dict.fromkeys(bounds, True), "ended", "censored")
    return _by_row(column, {word: int(not failed) for word, failed in meaning.items()} | bounds)


def read_states(layout: Layout, column: Column) -> Flags:
    """Which rows say that the unit is down."""
    _few_words(layout, column)
    known = _lists(values.DOWN, values.UP)
    if "event" in layout.roles or column.has(names.SAYS_UP, names.SAYS_DOWN):
        known |= _flags(column, not column.has(names.SAYS_UP))
    meaning = _as_told(layout, column, _with_legend(column, known))
    if not column.words <= set(meaning):
        raise _unknown(layout, column, meaning, "is neither up nor down")
    _say(layout, column, meaning, "down", "up")
    return _by_row(column, meaning).astype(bool)


def read_open(layout: Layout, column: Column, endless: Flags) -> Flags:
    """Which outages are not over. `endless` are those that have no end."""
    _few_words(layout, column)
    known = _lists(values.CLOSED | values.FAILED - values.DOWN, values.OPEN | {"censored"})
    if "state" not in layout.roles:
        known |= _flags(column, "event" in layout.roles)
    if column.words <= values.DOWN - values.OPEN | {"down"}:
        return endless  # it says what the rows are, and not how they stand
    ended = {values.word(cell) for cell, none in zip(column, endless, strict=True) if not none}
    meaning = _as_told(
        layout, column, dict.fromkeys(column.words - ended - values.VOID, False) | known
    )
    if not column.words <= set(meaning):
        raise _unknown(layout, column, meaning, "does not say whether the outage is over")
    _say(layout, column, meaning, "over", "still open")
    return ~_by_row(column, meaning).astype(bool)
