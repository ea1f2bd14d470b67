"""What a table's columns mean, from their usual names or from `--columns`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from loopbed_core.errors import InputError, hint, quoted
from loopbed_core.units import UNITS

_THINGS = "unit|node|server|host|machine|device|asset|component|equipment|system|processor|serial"
_WHAT = "(?:(?:outage|fault|failure|incident|downtime|down|event) )?"
_WHEN = "(?: (?:at|on|time|date|datetime|date time|timestamp|ts))?"
#: For each role, patterns of a column's name, the surest first.
_NAMES = {
    "unit": (f"(?:{_THINGS})(?: ?(?:id|name|number|no))?", "service|site|item|name"),
    "start": (
        f"{_WHAT}(?:start|started|begin|began|opened|from|since){_WHEN}|start(?:time|date)",
        "(?:failed|down|failure|fault|occurred|detected) (?:at|date|timestamp)|time down",
    ),
    "end": (
        f"{_WHAT}(?:end|ended|stop|finish|finished|closed|to|until){_WHEN}|end(?:time|date)",
        f"(?:resolved|restored|recovered|repaired|fixed){_WHEN}|up at|time up",
    ),
    "duration": (
        "durations?|life ?times?|life|up ?times?|ttf|tbf|time (?:to|between) failures?",
        "times?|age|run ?time|operating(?: time)?|length|values?|t",
    ),
    "repair": ("(?:repair|outage)(?: time| duration)?s?|down ?times?|ttr|time to repair",),
    "censored": (
        "(?:is |right )?censored|suspended|suspension|(?:still "
        ")?(?:running|working)|alive|survived",
    ),
    "event": ("(?:is |has )?failed|failure|event(?: observed)?|observed",),
    "status": ("status|state|outcome|censor|censoring|cens",),
    "count": ("counts?|quantity|qty|freq(?:uency)?|number (?:in state|of units)",),
}
FAILED = {"f", "failed", "failure", "fail", "event", "observed", "dead", "uncensored", "complete"}
SURVIVED = {"s", "c", "censored", "suspended", "suspension", "running", "alive", "working", "open"}
ROLES = tuple(role for role in _NAMES if role != "status")
NO_COLUMN = "none"


def normal(text: object) -> str:
    """Text without the differences that people do not mean: case, width, spacing, a full stop."""
    plain = unicodedata.normalize("NFKC", str(text)).replace("\u200b", "")
    return " ".join(plain.casefold().split()).removesuffix(".")


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, float | None]:
    """A column's name as plain words, and the unit of time that it ends in, if any."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:100])
    words = re.findall(r"[^\W_]+", normal(spaced).replace("(s)", " s"))
    if words[-1:] == ["utc"]:
        words.pop()
    # Alone, only a plural says how long, not when: "days", but not "day".
    if words and words[-1] in UNITS and (len(words) > 1 or re.fullmatch(r"\w+s|h", words[0])):
        unit = UNITS[words.pop()]
        return " ".join(words).removesuffix(" in") or "duration", unit
    return " ".join(words), None


def parse_columns(given: str | Mapping[str, str] | None) -> dict[str, str]:
    if isinstance(given, str):
        pairs = [part.partition("=") for part in re.split(r",(?=[\w ]+=)", given)]
        given = {role.strip().lower(): name for role, _, name in pairs}
    for role, name in (given or {}).items():
        if role not in ROLES or not name:
            cause = "needs a column's name" if role in ROLES else f"is no role; {hint(role, ROLES)}"
            raise InputError(f"--columns: {quoted(role)} {cause}")
    return dict(given or {})


def is_log(roles: Collection[str]) -> bool:
    """Whether columns of these roles make an outage log, and not a table of durations."""
    return "start" in roles and not {"censored", "event"} & set(roles)


def match(header: Sequence[object], given: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that fit each role best. Empty unless they make a log or a table of durations."""
    names = [cell if isinstance(cell, str) else "" for cell in header[:500]]
    found = {
        role: [i for i, name in enumerate(names) if normal(name) == normal(wanted)]
        for role, wanted in given.items()
    }
    if any(not found[role] and normal(name) != NO_COLUMN for role, name in given.items()):
        return {}
    taken = {index for indices in found.values() for index in indices}
    words = {i: split_name(name)[0] for i, name in enumerate(names) if name and i not in taken}
    for role, patterns in _NAMES.items():
        for pattern in patterns:
            if role not in found and (
                hits := [i for i in words if re.fullmatch(pattern, words[i])]
            ):
                found[role] = hits
    found = {role: indices for role, indices in found.items() if indices}
    if {"duration", "repair"} & set(given) and "start" not in given:
        found = {role: indices for role, indices in found.items() if role not in ("start", "end")}
    if {"censored", "event"} & set(given):
        flags = ("censored", "event", "status")
        found = {r: indices for r, indices in found.items() if r in given or r not in flags}
    if {"start", "end"} <= set(found):
        return {role: found[role] for role in ("unit", "start", "end") if role in found}
    if is_log(found):
        found.pop("count", None)  # a row of a log is one outage
    return found if {"duration", "repair"} & set(found) else {}


def status_by_cells(
    rows: Sequence[Sequence[object]], roles: Mapping[str, list[int]], given: Mapping[str, str]
) -> list[int]:
    """In a table of durations with no known column for it: those that hold F and S, or such."""
    if {"start", "censored", "event", "status"} & {*roles, *given}:
        return []
    taken = {index for indices in roles.values() for index in indices}
    words: dict[int, set[str]] = {}
    for row in rows:
        for index, cell in enumerate(row[:500]):
            if cell != "" and index not in taken:
                words.setdefault(index, set()).add(normal(cell))
    return [i for i, seen in words.items() if seen <= FAILED | SURVIVED and seen != {"c"}]
