"""Picks out what the members logged during a drill, and do not log in quiet times."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from loopbed_core.errors import printable
from loopbed_drills.history import Logged
from loopbed_drills.patterns import pattern
from loopbed_drills.running.copies import Copy
from loopbed_drills.systems.logs import Line

#: Of each part in one drill; of one line; and of the whole run.
_MOST_LINES, _MOST_CHARACTERS, _MOST_USUAL = 60, 300, 10_000
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
#: A line's own date and time, for which the timeline has its column.
_STAMP = re.compile(
    r"\[?(?:\d{4}[-/]\d\d[-/]\d\d|\d\d[ /]\w{3}[ /]\d{4})[ T:]\d\d:\d\d:\d\d(?:[.,]\d+)?"
    r"(?:Z| ?[+-]\d\d:?\d\d| UTC)?\]?"
)


def _with_patterns(lines: Iterable[Line]) -> Iterator[tuple[str, Line]]:
    """An indented line only goes on with the last one, as in a stack trace."""
    for line in lines:
        if (start := _COLOURS.sub("", line.text[:_MOST_CHARACTERS]))[:1].strip():
            yield pattern(start), line


class Excerpts:
    """All copies share one, so that each learns from the others' quiet times."""

    def __init__(self) -> None:
        self.usual: set[str] = set()

    def learn(self, lines: Iterable[Line]) -> None:
        """A line that comes only once may be the last drill's doing."""
        counts = Counter(key for key, _ in _with_patterns(lines))
        if len(self.usual) < _MOST_USUAL:
            self.usual.update([key for key, count in counts.items() if count > 1])

    def unusual(self, lines: Iterable[Line]) -> list[tuple[Line, int]]:
        """The first of each pattern, with their count."""
        counts, by_part, first = Counter[str](), Counter[str](), dict[str, Line]()
        for key, line in sorted(_with_patterns(lines), key=lambda each: each[1].time):
            counts[key] += 1
            if key not in self.usual and key not in first and by_part[line.part] < _MOST_LINES:
                first[key] = line
                by_part[line.part] += 1
        return [(line, counts[key]) for key, line in first.items()]

    def of_drill(self, copy: Copy, quiet_from: float, fault_at: float) -> list[Logged]:
        """It blocks. The times are on the copy's clock."""
        system, prober = copy.system, copy.prober
        origin, hide = prober.origin(), system.file.secrets.hide
        self.learn(system.logged(origin + quiet_from, origin + fault_at))
        found = []
        for line, count in self.unusual(system.logged(origin + fault_at, origin + prober.now())):
            text = _STAMP.sub("", hide(_COLOURS.sub("", line.text))[:_MOST_CHARACTERS], count=1)
            at, shown = round(line.time - origin, 3), " ".join(printable(text).split())
            found.append(Logged(copy.number, at, 0, line.part, shown, count))
        return found
