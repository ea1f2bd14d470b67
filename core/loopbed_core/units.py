"""Numbers, probabilities and durations as people write them. Durations become seconds."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

from loopbed_core import limits
from loopbed_core.errors import Invalid, hint, quoted

TICKS_PER_SECOND = 1_000_000
HOUR = 3600.0
YEAR = 365.25 * 24 * HOUR

DecimalMark = Literal[".", ","]

_SPELLINGS = {
    1e-6: "us µs μs usec microsecond microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min m mins minute minutes",
    HOUR: "h hr hrs hour hours",
    24 * HOUR: "d day days",
    7 * 24 * HOUR: "w wk wks week weeks",
    YEAR: "y yr yrs year years",
}
UNITS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}

_PLAIN = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}([,'’ \xa0\u202f][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}([.'’ \xa0\u202f][0-9]{3})+(,[0-9]*)?"),
}
# Only the first part may open with a point: `5min,10min` is a list, not 5.1 minutes.
_PART = re.compile(r"((?:^\.)?[0-9][0-9.,'’ ]*?(?:e[+-]?[0-9]+)?) ?([a-zµμ]+)(?![a-z]) ?")


def _plain(text: str) -> str:
    """Lower case, with single spaces, and no full-width or other variant characters."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def read_number(text: str, mark: DecimalMark) -> float | None:
    """`text` as a number with this decimal mark and any grouping of thousands, if it is one."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = text.replace("−", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[^0-9+{mark}-]", "", text)
    if mark == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_number(value: object) -> float:
    """A finite number. A point is always decimal; a comma is too, unless it could be thousands."""
    number: float | None = None
    if isinstance(value, str):
        text = _plain(value)
        if "," in text and _EITHER_WAY.fullmatch(text):
            readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
            raise Invalid(f"{quoted(text)} is ambiguous; write {readings}")
        number = read_number(text, ".")
        if number is None:
            number = read_number(text, ",")
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e300 else math.inf
    if number is None or not math.isfinite(number):
        raise Invalid(f"expected a number, got {quoted(value)}")
    return number


def parse_bounded(value: object, least: float, most: float) -> float:
    number = parse_number(value)
    if not least <= number <= most:
        raise Invalid(f"must be from {least:g} to {most:g}, got {quoted(value)}")
    return number


def parse_whole(value: object, least: int, most: int) -> int:
    number = parse_bounded(value, least, most)
    if not number.is_integer():
        raise Invalid(f"expected a whole number, got {quoted(value)}")
    return int(number)


def parse_probability(value: object) -> float:
    """`0.9` or `90%`."""
    if isinstance(value, str) and value.strip().endswith("%"):
        number = float(f"{parse_number(value.strip()[:-1]) / 100:.15g}")
    else:
        number = parse_number(value)
    if not 0 <= number <= 1:
        raise Invalid(f"a probability is from 0 to 1, or 0% to 100%; got {quoted(value)}")
    return number


def parse_unit(name: str) -> float:
    """The seconds in one of a unit."""
    if (size := UNITS.get(name.strip().lower())) is None:
        short = [names.split()[0] for names in _SPELLINGS.values()]
        raise Invalid(f"unknown unit {quoted(name)}; use one of {', '.join(short)}")
    return size


def parse_duration(value: object) -> float:
    """`5 min`, `1h30m` or `2 Years`, in seconds."""
    text = _plain(str(value)) if isinstance(value, str | int | float) else ""
    if len(text) > 100:
        raise Invalid(f"expected a duration such as '5 min', got {quoted(value)}")
    if text.startswith(("-", "−")):
        raise Invalid(f"a duration cannot be negative, got {quoted(value)}")
    bare = read_number(text, ".")
    if bare == 0:
        return 0.0
    if bare is not None:
        raise Invalid(f"{text} needs a unit, as in '{text} h' or '{text} min'")
    seconds, position = 0.0, 0
    while part := _PART.match(text, position):
        seconds += parse_number(part[1]) * parse_unit(part[2])
        position = part.end()
    if not text or position < len(text):
        raise Invalid(f"expected a duration such as '5 min' or '1h30m', got {quoted(value)}")
    if seconds and not limits.SHORTEST_DURATION <= seconds <= limits.LONGEST_DURATION:
        raise Invalid(f"a duration is 0, or from 1e-12 s to 1e9 y; got {quoted(value)}")
    return seconds


def minutes_note(text: str) -> str:
    """For a duration with a capital M that is not among hours or seconds; otherwise nothing."""
    if re.search(r"(^|[0-9.\s])M(?![a-zA-Z])", text) and not re.search(r"(?i)[0-9] ?[hs]", text):
        return f"the M in {quoted(text)} was read as minutes; for months, use days, as in '30 d'"
    return ""


def as_word(value: object) -> str | None:
    """A keyword in its usual spelling, if `value` is text."""
    return (
        re.sub(r"[\s_]+", "-", _plain(value).removesuffix(".")) if isinstance(value, str) else None
    )


def parse_choice(value: object, choices: Iterable[str]) -> str:
    known = list(choices)
    word = as_word(value)
    if word is None or word not in known:
        raise Invalid(f"unknown value {quoted(value)}; {hint(value, known)}")
    return word


def parse_flag(value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise Invalid(f"expected true or false, got {quoted(value)}")
    return word in ("true", "yes", "on")


def parse_name(value: object) -> str:
    """What a user calls something: any text of one line."""
    name = str(value) if isinstance(value, str | int | float) else ""
    if not name.strip() or len(name) > 200 or not name.isprintable():
        raise Invalid(f"expected a name, got {quoted(value)}")
    return name


def ticks(seconds: float) -> int:
    """Seconds on the testbed's clock, which counts whole microseconds."""
    return round(seconds * TICKS_PER_SECOND)


def in_seconds(ticks: float) -> float:
    return ticks / TICKS_PER_SECOND


def fitting_unit(seconds: float) -> str:
    """The unit in which a duration reads best."""
    steps = (("y", 2), ("d", 3), ("h", 2), ("min", 2), ("s", 1), ("ms", 1))
    return next((unit for unit, least in steps if abs(seconds) >= least * UNITS[unit]), "us")


def format_number(number: float, digits: int = 4) -> str:
    text = f"{number:.{digits}g}"
    if "e+" in text and abs(number) < 1e6:
        return f"{float(text):.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def format_nines(unavailability: float) -> str:
    return f"{abs(math.log10(unavailability)):.2f} nines" if unavailability else "infinite nines"


def counted(count: float, one: str, several: str = "") -> str:
    """Such as `1 drill` or `1,200 drills`."""
    return f"{int(count):,} {one if count == 1 else several or one + 's'}"


def listed(words: Sequence[str]) -> str:
    """Such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def format_duration(seconds: float, digits: int = 4) -> str:
    """A duration in a fitting unit, as `parse_duration` reads it."""
    if math.isinf(seconds):
        return "never"
    unit = fitting_unit(float(f"{seconds:.{digits}g}")) if seconds else "s"
    return f"{format_number(seconds / UNITS[unit], digits)} {unit}"


def format_measured(seconds: float | None) -> str:
    """A measured duration, to three digits; nothing if there is none."""
    return "" if seconds is None else format_duration(seconds, 3)


def format_clock(seconds: float) -> str:
    """A time in a script, exact to the tick: `1 h 6 min`."""
    left, parts = ticks(seconds), []
    for unit in ("d", "h", "min"):
        count, left = divmod(left, ticks(UNITS[unit]))
        if count:
            parts.append(f"{count} {unit}")
    if left or not parts:
        parts.append(f"{left / TICKS_PER_SECOND:.6f}".rstrip("0").rstrip(".") + " s")
    return " ".join(parts)


def positive_duration(value: object) -> float:
    if not (seconds := parse_duration(value)):
        raise Invalid("must be longer than 0")
    return seconds
