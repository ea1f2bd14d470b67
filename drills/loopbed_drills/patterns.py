"""Tells which log lines, or which errors, say the same thing."""

from __future__ import annotations

import re
from http import HTTPStatus

#: With the two of nginx: no response, and the client gave up.
_STATUSES = "|".join(map(str, [*map(int, HTTPStatus), 444, 499]))
_STATUS = re.compile(rf"""(?:(?<=[\s=])|(?<=":)|(?<=:"))(?:{_STATUSES})(?![^\s",:}}])(?! ?ms\b)""")
#: Levels that hold a digit: as in `"level":30`, and glog's letter before the date.
_LEVEL = re.compile(r"^[IWEF](?=\d{4} )|level\W{1,3}\d+")
_WITH_A_DIGIT = re.compile(r"\b[^\W\d]*\d\w*")


def pattern(text: str) -> str:
    """The same for texts that differ only in times, ids and counts, and not in status or level."""
    kept = (found[0] for each in (_STATUS, _LEVEL) if (found := each.search(text)))
    return " ".join([*_WITH_A_DIGIT.sub("0", text).split(), *kept])
