"""Lengths of time as tools export them: `3 hrs, 10 mins`, `1 day 2:03:04`, `PT1H30M`."""

from __future__ import annotations

import re

from loopbed_analysis.field.vocabulary import UNIT_WORDS, unaccented
from loopbed_core.errors import Invalid, quoted
from loopbed_core.units import HOUR, parse_duration

_CLOCK = re.compile(
    r"(?:([0-9]{1,6})(?: ?d(?:ays?)?,? |[.:]))?"
    r"([0-9]{1,7}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)"
)
_SHORT_CLOCK = re.compile(r"([0-9]{1,7}):([0-5][0-9])")
_ISO = re.compile(r"P((?:[0-9]+[WD])*)(?:T((?:[0-9.]+[HMS])+))?")
# An m is a month where it stands before days or hours, or right after years.
_MONTHS = re.compile(
    r"[0-9] ?(?:mos?|mths?|months?)\b|[0-9] ?m(?![a-z]).*[0-9] ?[wdh]|y[a-z]*,? ?[0-9]+ ?m\b",
    re.IGNORECASE,
)
_PARTS = re.compile(r"(?:[0-9][0-9.,]* ?[a-zA-Z]+,? ?)+")


def _in_english(text: str) -> str:
    def unit(found: re.Match[str]) -> str:
        word = unaccented(found[1].lower())
        return f" {known} " if (known := UNIT_WORDS.get(word)) else found[0]

    text = re.sub(r"^([0-9]+) ?h ?([0-5][0-9])$", r"\1h \2min", text)
    return re.sub(r" ?([^\W\d]+)\.? ?", unit, text).strip()


def parse_length(text: str, unit: float | None = None, lower_case: bool = False) -> float:
    """In seconds. `unit` is that of the 1 in `1:30`. Among `lower_case` units, M is a month."""
    if len(text) > 100:
        return parse_duration(text)
    text = _in_english(text)
    if clock := _CLOCK.fullmatch(text):
        sizes = (24 * HOUR, HOUR, 60, 1)
        return sum(float(n or 0) * size for n, size in zip(clock.groups(), sizes, strict=True))
    if (clock := _SHORT_CLOCK.fullmatch(text)) and unit and unit in (HOUR, 60):
        return (int(clock[1]) + int(clock[2]) / 60) * unit
    if ":" in text:
        ways = "write h:mm:ss, or give --time-unit h for h:mm or --time-unit min for m:ss"
        raise Invalid(f"{quoted(text)} is no clear duration; {ways}")
    if iso := _ISO.fullmatch(text):
        return parse_duration(iso[1] + (iso[2] or ""))
    if _MONTHS.search(text) or (lower_case and re.search(r"[0-9] ?M(?![A-Za-z])", text)):
        raise Invalid(
            f"{quoted(text)} counts months, which have no fixed length; write it in days, "
            f"or give the table a column of ends"
        )
    return parse_duration(re.sub(r"(?<=[a-zA-Z])(?:\.?,? and |\.?, |\. |\.$)", " ", text))


def is_length(text: str) -> bool:
    """Whether it is meant as one, even if it cannot be read."""
    try:
        parse_length(text, HOUR)
    except Invalid:
        return len(text) <= 40 and bool(
            _MONTHS.search(text := _in_english(text)) and _PARTS.fullmatch(text)
        )
    return True
