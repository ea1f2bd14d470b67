"""Dates in their usual spellings, as Unix times. The order of day and month is never guessed."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from loopbed_analysis.field.options import DATE_ORDERS
from loopbed_analysis.field.vocabulary import MONTHS, unaccented
from loopbed_analysis.field.zones import zone_of_cell
from loopbed_core.errors import Invalid, quoted

_TIME = re.compile(
    r"(?:,? at |,? |t|:|(?<=日))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\b\.?)?"
    r" ?([a-z][a-z_/]*(?:[+-][\d:]+)?|[+-][\d:]+)?( \d{4})?$",
    re.ASCII | re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d|$)|\d{8}(T|$)")
_USUAL = re.compile(r"\d+[-/.]\d+[-/.]\d+( \d+:[\d:]+( [AP]M)?)?")
#: The spellings of databases, browsers and dashboards.
_RESPELLINGS = [
    (re.compile(odd), usual)
    for odd, usual in (
        (r"^(\d{4})(\d\d)(\d\d)[ _]?(\d\d):?(\d\d):?(\d\d)?$", r"\1-\2-\3 \4:\5:\6"),
        (r":$|(?<=[+-]\d{4}) (\(.*\)|[A-Z]+)$", ""),
        (r"( [-@] |_)(?=\d\d?:\d\d(:\d\d\S*)?( \w+)?$)", " "),
        (r" (\d\d?)\.(\d\d)\.(\d\d(\.\d+)?( [AP]M)?)$", r" \1:\2:\3"),
        (r"^(\d\d?)([A-Za-z]{3})(\d{2,4})\b", r"\1 \2 \3"),
        (r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (.{6,})$", r"\2 \1"),
    )
]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


def with_colon(text: str) -> str:
    """`14:05` for `14h05` and `14.05 Uhr`."""
    return re.sub(r"\b(\d\d?)(?:h(\d\d)|[.:](\d\d(?::\d\d)?) [Uu]hr)$", r"\1:\2\3", text)


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)


@lru_cache(maxsize=65_536)
def _day(text: str, order: str) -> datetime:
    """Raises ValueError if it is no date in this order."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de(?= )", "", _WEEKDAY.sub("", text.lower()))
    a, b, c = re.split(r"[-/., 年月]+", text.removesuffix("日").strip(" ,."))
    if a.isalpha():
        order = "mdy"
    elif len(a) == 4:
        order = "ymd"
    elif b.isalpha():
        order = "dmy"
    elif order == "ymd" and _year(a) > datetime.now(UTC).year + 1:
        raise ValueError(text)
    parts = dict(zip(order, (a, b, c), strict=True))
    month = parts["m"]
    if month.isalpha() and len(month) >= 3:
        [number] = {number for name, number in MONTHS.items() if name.startswith(unaccented(month))}
        month = str(number)
    return datetime(_year(parts["y"]), int(month), int(parts["d"]))


def _moment(text: str, order: str) -> datetime:
    if _ISO.match(text):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(text)
    if len(text) > 80:
        raise ValueError(text)
    text = with_colon(" ".join(text.split()))
    if not _USUAL.fullmatch(text):
        for odd, usual in _RESPELLINGS:
            text = odd.sub(usual, text)
    if not (time := _TIME.search(text)):
        return _day(text, order)
    hour, minute, second = int(time[1]), int(time[2]), float((time[3] or "0").replace(",", "."))
    if hour > (12 if time[4] else 24) or minute > 59 or second >= 61:
        raise ValueError(text)
    if time[4]:
        hour = hour % 12 + 12 * (time[4][0] in "pP")
    day = _day(text[: time.start()] + (time[6] or ""), order)
    moment = day + timedelta(hours=hour, minutes=minute, seconds=second)
    return moment.replace(tzinfo=zone_of_cell(time[5])) if time[5] else moment


def is_date(text: str) -> bool:
    """Whether it is one in some order, even if its zone is unclear."""
    for order in DATE_ORDERS:
        try:
            _moment(text, order)
        except Invalid:
            return True
        except (ValueError, OverflowError):
            continue
        return True
    return False


@dataclass
class Calendar:
    """Reads dates in one order, and counts what it had to assume."""

    order: str
    zone: tzinfo | None
    #: The first text that had no zone of its own, and the first that had.
    first: dict[bool, str] = field(default_factory=dict)
    #: Local times that the change of the clocks repeats or skips.
    twofold: int = 0

    def read(self, text: str) -> float:
        try:
            moment = _moment(text, self.order)
            self.first.setdefault(moment.tzinfo is not None, text)
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=self.zone or UTC)
            if isinstance(moment.tzinfo, ZoneInfo):
                self.twofold += moment.utcoffset() != moment.replace(fold=1).utcoffset()
            return moment.timestamp()
        except Invalid:
            raise
        except (ValueError, OverflowError):
            raise Invalid(f"{quoted(text)} is no date, or not in the order of the others") from None
