"""What a member logged during a drill, cut down to what a report can show."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from loopbed_core.errors import printable

_MOST_LINES, _MOST_CHARACTERS = 40, 300
#: Of lines that differ only in their numbers, as in an access log, this many are kept.
_MOST_ALIKE = 3
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


def _telling(lines: list[str]) -> list[int]:
    """The indices of the lines to keep."""
    seen: Counter[str] = Counter()
    kept = []
    for index, line in enumerate(lines):
        seen[pattern := re.sub(r"\d+", "0", line)] += 1
        if seen[pattern] <= _MOST_ALIKE:
            kept.append(index)
    half = _MOST_LINES // 2
    return kept if len(kept) <= _MOST_LINES else kept[:half] + kept[-half:]


def excerpt(text: str) -> list[str]:
    lines = [line for line in _COLOURS.sub("", text).splitlines() if line.strip()]
    kept, shown = set(_telling(lines)), []
    for keep, run in itertools.groupby(range(len(lines)), kept.__contains__):
        indices = list(run)
        if keep:
            shown += [printable(lines[index][:_MOST_CHARACTERS]) for index in indices]
        else:
            shown.append(f"[{len(indices):,} more]")
    return shown
