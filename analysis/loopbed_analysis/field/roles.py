"""Gives columns their roles, as `--columns` or their names say."""

from __future__ import annotations

import re
from collections.abc import Iterator

from loopbed_analysis.field import joining
from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.layout import MARKS, Layout
from loopbed_analysis.field.options import naming
from loopbed_analysis.field.outcomes import named_words
from loopbed_analysis.field.reading.column import Column, determines, listed
from loopbed_analysis.field.vocabulary import Section

#: The meanings of `vocabulary.toml` that are not themselves roles.
_ROLE_OF = {
    **dict.fromkeys(("when", "installed", "tstart"), "start"),
    **dict.fromkeys(("removed", "tstop"), "end"),
    **dict.fromkeys(
        ("bare", "length", "life", "failure", "between", "age", "inspection"), "duration"
    ),
    **dict.fromkeys(("status", "up", "down"), "state"),
    "open": "censored",
    "closed": "event",
    "inspected": "count",
    "subject": "unit",
}
#: Above whole numbers, `Servers` or `No.` may count units as well as name them.
_MAY_COUNT = re.compile(r".*s|(number|no|nr|num)\b.*")


def _take_given(layout: Layout) -> None:
    table, options = layout.table, layout.options
    parts = ([text] if table.find(text) else text.split(",") for text in options.ignore)
    ignored = [table.named(name, "ignore") for each in parts for name in each]
    layout.free = [column for column in table.columns if column not in ignored]
    for role, name in options.columns.items():
        if not layout.given(role):
            continue
        if "+" in name and not table.find(name):
            joined = [table.named(part, "columns") for part in name.split("+")]
            if are_lengths := role not in ("unit", "start", "end"):
                for part in (each for each in joined if each.kind == "number"):
                    part.unit = part.unit or options.time_unit
            column = joining.join(joined, are_lengths)
        else:
            column = table.named(name, "columns")
        if column in ignored or column in layout.roles.values():
            raise table.refusal(f"the options give the column {listed([column.name])} two roles")
        layout.assign(role, column)


def _sections(column: Column) -> Iterator[Section]:
    """The kinds of name that its cells allow, the likeliest first."""
    is_coded = column.kind == "text" or (column.is_whole and not column.unit)
    if column.is_moment or not column.sample:
        yield "moment"
    if column.is_flag and not column.unit:
        yield "mark"
    if column.is_length or column.unit or not column.sample:
        yield "length"
    if is_coded and column.tally is not None:
        yield "mark"
    if column.kind == "number":
        yield "count"
    if is_coded or not column.sample:
        yield "label"


def _meaning(column: Column) -> str | None:
    words = column.says.words
    for section in _sections(column):
        meaning = column.says.means(section)
        if meaning == "failure" and not column.unit and "time" not in words:
            continue  # it may be a count or a code
        if section == "label" and column.is_whole and _MAY_COUNT.fullmatch(" ".join(words)):
            continue
        if meaning and (column.sample or meaning != "when") and meaning != "measure":
            return meaning
    # Plain numbers, and dates that cannot be read, are times only under the plainest names.
    meaning = column.says.means("moment")
    has_digits = any(char.isdigit() for char in str(column.sample[:1]))
    is_plain = meaning in ("start", "end", "tstart", "tstop") and column.kind != "clock"
    return meaning if is_plain and has_digits else None


def _claims(layout: Layout) -> dict[str, list[Column]]:
    """The free columns whose names give them each role. All three marks count as `state`."""
    for column in (*layout.free, *layout.roles.values()):
        column.meaning = column.meaning or _meaning(column)
    said = {column.meaning for column in (*layout.free, *layout.roles.values())}
    is_dated = any(column.is_moment for column in (*layout.free, *layout.roles.values()))
    claims: dict[str, list[Column]] = {}
    for column in layout.free:
        meaning = column.meaning or ""
        role = _ROLE_OF.get(meaning, meaning)
        # A vaguer name gives way to a plainer one. An `id` beside dates is that of a ticket.
        yields = {
            "when": "start" in said,
            "installed": "start" in said or ("when" in said and bool(said & {"end", "repair"})),
            "subject": "unit" in said or is_dated,
        }
        if meaning == "when" and "installed" in said and not said & {"start", "end", "repair"}:
            role = "end"
        elif meaning == "when" and sum(column.gaps) > len(layout.table.lines) / 5:
            continue  # it may be the date of failure of those that failed
        if role and not yields.get(meaning):
            claims.setdefault("state" if role in MARKS else role, []).append(column)
    return claims


def _choose(layout: Layout, role: str, rivals: list[Column]) -> Column:
    """The one column for a role, unless several differ."""
    if role == "unit":
        rivals = [each for each in rivals if len(each.words) > 1] or rivals[:1]
    first, *others = rivals
    are_codes = role == "unit" or (role == "state" and all(each.meaning for each in rivals))
    if all(are_codes and determines(first, c) and determines(c, first) for c in others):
        return first
    answers = [naming(**{_own_role(each, role): each.name}) for each in rivals]
    sizes = {each.unit for each in rivals if each.says.words == first.says.words} - {None}
    has_time_of_day = role in ("start", "end") and sum(each.is_moment for each in rivals) == 1
    if len(rivals) == 2 and (role == "unit" or has_time_of_day or len(sizes) == 2):
        answers.insert(0, naming(**{role: "+".join(each.name for each in rivals)}))
    raise layout.unclear(f"{listed(c.name for c in rivals)} could each be the {role}", *answers)


def _own_role(column: Column, role: str) -> str:
    """That of a mark depends on its name."""
    own = _ROLE_OF.get(column.meaning or "", column.meaning)
    return own if role == "state" and own in MARKS else role


def _take_mark(layout: Layout, named: list[Column]) -> None:
    options, whole = layout.options, [c for c in named if c.is_whole]
    by_role = {_own_role(column, "state"): column for column in whole}
    by_role |= {role: layout.roles[role] for role in MARKS if role in layout.roles}
    counts = [c for r, c in by_role.items() if r != "state" and c.is_whole]
    if len(counts) == 2 and not all(column.is_flag for column in counts):  # a life table
        for role in filter(layout.is_open, ("event", "censored")):
            layout.assign(role, by_role[role])
    if not layout.is_open(*MARKS):
        return
    is_inspection = "count" in layout.roles and layout.roles["count"].meaning == "inspected"
    named = [
        c
        for c in named
        if c not in whole or len(c.words) <= 2 or is_inspection or c.meaning == "status"
    ]
    coded = [c for c in layout.free if c.tally is not None and (c.kind == "text" or c.is_whole)]
    if given := options.failed + options.censored:
        holders = [c for c in coded if named_words(c, given) <= c.words]
        named = [c for c in named if c in holders] or holders or named
        if not named:
            raise layout.table.refusal(f"no column holds {listed(given)}; check the spelling")
    if rivals := named or list(filter(_speaks_for_itself, coded)):
        mark = _choose(layout, "state", rivals)
        layout.assign(_own_role(mark, "state"), mark)


def _speaks_for_itself(column: Column) -> bool:
    """Whether its cells are outcomes or states, whatever its name."""
    sides = (values.FAILED, values.SURVIVED), (values.UP, values.DOWN)
    words = column.words
    has_both = any(words & one and words & other and words <= one | other for one, other in sides)
    return has_both or bool(words & values.CENSORED)


def _take_named(layout: Layout) -> None:
    claims = _claims(layout)
    marks = claims.pop("state", [])
    if layout.given("duration", "repair") and layout.options.values_only:
        claims = {role: claims[role] for role in ("count", "entry") if role in claims}
    for role, rivals in claims.items():
        is_needless = role in ("duration", "repair") and {"start", "end"} <= {
            *claims,
            *layout.roles,
        }
        if layout.is_open(role) and not (is_needless and len(rivals) > 1):
            layout.assign(role, _choose(layout, role, rivals))
    _take_mark(layout, marks)
    if not {"lower", "upper"} <= set(layout.roles) and "end" not in layout.roles:
        layout.release("lower", "upper")
    dates = [c for c in layout.free if c.kind == "date" or (c.is_moment and layout.mark)]
    timed = [c for c in layout.free if c.is_length and (c.unit or c.kind == "length")]
    if layout.first("start", "end", "duration", "repair", "upper"):
        return
    # Under any name, the only times of a table are its moments or, beside an outcome, its lives.
    if len(dates) == 1 and not timed and layout.is_open("start"):
        layout.assign("start", dates[0])
    elif len(timed) == 1 and (layout.options.values_only or (layout.mark and not dates)):
        layout.assign("duration", timed[0])


def find_roles(layout: Layout) -> None:
    _take_given(layout)
    joining.spell_serial_dates(layout)
    joining.join_units(layout)
    joining.join_dates_and_times(layout)
    _take_named(layout)
