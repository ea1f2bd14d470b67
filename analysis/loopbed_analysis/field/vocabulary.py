"""Users' names and cells made comparable, and looked up in `vocabulary.toml`."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

from loopbed_core.units import UNITS

_TABLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
Section = Literal["moment", "length", "mark", "count", "label"]


def plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def normal(cell: object) -> str:
    """Text without the differences that people do not mean: case, width, spacing, a full stop."""
    text = f"{cell:.15g}" if isinstance(cell, float) else plain(str(cell)).replace("\u200b", "")
    return " ".join(text.casefold().split()).removesuffix(".")


def unaccented(text: str) -> str:
    apart = unicodedata.normalize("NFD", text)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart))


@lru_cache(maxsize=4096)
def word(cell: object) -> str:
    """A cell as the table spells it: `HOST_DOWN (HARD)` is `down`."""
    text = normal(cell)
    if whole := re.fullmatch(r"(-?[0-9]+)(?:[.,]0+)?(?:e\+00)?", text):
        return whole[1]
    text = re.sub(r"(?<=[a-z])[_-](?=[a-z])", " ", text)
    text = re.sub(r"(?<=[a-z]) ?\((hard|[0-9])\)$", "", text)
    return re.sub(r"^((still|host|node|device|service|monitor|link|is|went) )+", "", text)


def tokens(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _entries(text: str) -> frozenset[str]:
    return frozenset(entry.replace("_", " ") for entry in text.split())


def _values(*keys: str) -> frozenset[str]:
    return _entries(" ".join(_TABLE["values"][key] for key in keys))


def _by_entry(table: dict[str, str]) -> dict[str, str]:
    return {unaccented(each): key for key, text in table.items() for each in _entries(text)}


NO_VALUE = _values("none") | {""}
NO_BOUND = NO_VALUE | _values("infinite")
#: In the cell of an end or of a length.
UNFINISHED = NO_BOUND | _values("open", "unfinished")
YES, NO = _values("yes"), _values("no")
FAILED, SURVIVED, CENSORED = _values("failed"), _values("survived", "censored"), _values("censored")
LEFT, INTERVAL, DOUBTFUL = _values("left"), _values("interval"), _values("doubtful")
OUTCOMES = FAILED | SURVIVED | LEFT | INTERVAL
UP, DOWN, OPEN, CLOSED = _values("up"), _values("down"), _values("open"), _values("closed")
VOID, PLANNED, UNPLANNED = _values("void"), _values("planned"), _values("unplanned")

MONTHS = {name: int(number) for name, number in _by_entry(_TABLE["months"]).items()}
OFFSETS = {name: int(hours) for name, hours in _by_entry(_TABLE["offsets"]).items()}
_ENGLISH = _by_entry(_TABLE["english"])
UNIT_WORDS = {w: unit for w, unit in _ENGLISH.items() if unit in (*UNITS, "months")}
UNIT_WORDS |= _by_entry(_TABLE["units"])
_NAMES = {section: _by_entry(table) for section, table in _TABLE["names"].items()}
_ARTICLE = re.compile("de[lsr]?|della|d[iaou]?|l[ae]?|el|zum")
_PART = "|".join(sorted((w for w in _ENGLISH if len(w) > 3 or not w.isascii()), key=len)[::-1])
_COMPOUND = re.compile(f"(?:(?:{_PART})s?)+")


def _in_english(words: list[str]) -> list[str]:
    """Compounds such as `Störungsbeginn` are taken apart, if all their parts are known."""
    found: list[str] = []
    for each in map(unaccented, words):
        parts = re.findall(_PART, each) if _COMPOUND.fullmatch(each) else []
        found += [_ENGLISH.get(part, part) for part in (parts if len(parts) > 1 else [each])]
    if found == words:
        return words
    return [each for each in found[:-1] if not _ARTICLE.fullmatch(each)] + found[-1:]


@dataclass(frozen=True)
class Name:
    """A column's name, in English and in lower case."""

    #: Without the unit.
    words: tuple[str, ...]
    #: The seconds in one of the column's numbers, if the name says.
    unit: float | None

    def means(self, section: Section) -> str | None:
        """Its meaning, if its column's cells are of this kind."""
        table = _NAMES[section]
        rest = " ".join(each for each in self.words if table.get(each) != "filler")
        return table.get(rest or "-") if self.words or self.unit else None

    @property
    def is_known(self) -> bool:
        return any(self.means(section) for section in _NAMES)


@lru_cache(maxsize=4096)
def split_name(name: str) -> Name:
    text = normal(re.sub(r"(?<=[a-z])(?=[A-Z](?:[a-z]|D?$))", " ", name[:100]))
    text = text.replace("(s)", " s").replace("#", " number ").replace("%", " percent ")
    text = text.replace("(時間)", " h").replace("(日)", " d")
    text = re.sub(r"\bmm?:ss\b", "min", re.sub(r"\bhh?:mm(:ss)?\b", "h", text))
    text = re.sub(r"\bno\.? of\b", "number of", text)
    words = _in_english([each for each in tokens(text) if each != "utc"])
    # Only at the end does any spelling say how long, not when: "days up", but not "day".
    places = [
        at for at, each in enumerate(words) if each in UNITS and re.fullmatch(r"\w\w+s|h", each)
    ]
    if not places and len(words) > 1 and words[-1] in UNITS:
        places = [len(words) - 1]
    is_scaled = re.search(r"\b(x?10+s?|1e\d|k|thousands?|hundreds?|millions?|per)\b", text)
    if not places or is_scaled:
        return Name(tuple(words), None)
    unit = UNITS[words.pop(places[-1])]
    return Name(tuple(words), unit)
