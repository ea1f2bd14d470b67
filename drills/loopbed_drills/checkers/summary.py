"""Sums up one drill from its records. Probes are counted from the end of the copy's last drill."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, TypeVar

from loopbed_core.drills import Background, Drill, DrillRecord, Histogram, Latency, histogram
from loopbed_drills.history import (
    Event,
    Fault,
    Hang,
    Mend,
    Ready,
    Request,
    Start,
    Verify,
    as_ranges,
)
from loopbed_drills.outages import RECURRING, most_by_chance, outages
from loopbed_drills.patterns import pattern
from loopbed_drills.settings import Settings

E = TypeVar("E", bound=Event)

#: With this confidence, probes in a blackout must fail more often than the background.
_CLEARLY = 1 - 1e-5
#: A slow probe takes this share of its timeout, and this many times as long as is usual.
_SLOW_OF_TIMEOUT, _SLOWER = 0.2, 5
_MOST_CAUSES = 10


def _runs(numbers: Iterable[int], origin: int) -> list[tuple[int, int]]:
    """Each run of consecutive numbers: its first, counted from the origin, and its length."""
    return [(first - origin, last - first + 1) for first, last in as_ranges(numbers)]


def _by_cause(errors: Iterable[str]) -> dict[str, int]:
    """The commonest first. Where they are many, the first of a pattern stands for the rest."""
    counts = Counter(errors)
    if len(counts) > _MOST_CAUSES:
        first, each_counted, counts = dict[str, str](), counts, Counter[str]()
        for text, count in each_counted.items():
            counts[first.setdefault(pattern(text), text)] += count
    kept = dict(counts.most_common(_MOST_CAUSES))
    rest = counts.total() - sum(kept.values())
    return kept | {"other causes": rest} if rest else kept


class Period:
    """A quiet time on one copy, and the drill that follows it."""

    def __init__(self, start: Start, settings: Settings) -> None:
        self.start, self.settings = start, settings
        #: Of each probe: when it left, and how long it took.
        self.sent, self.took = array("d"), array("d")
        #: By probe.
        self.errors: dict[int, str] = {}
        self.late = 0
        self.events: list[Event] = []

    def add_probe(self, probe: Request) -> None:
        if probe.outcome != "ok":
            self.errors[len(self.sent)] = probe.error
        self.late += probe.late
        self.sent.append(probe.at)
        self.took.append(probe.took)

    def all_of(self, kind: type[E]) -> list[E]:
        return [each for each in self.events if isinstance(each, kind)]

    @property
    def opening(self) -> Fault:
        """The fault that the drill is timed from."""
        faults = self.all_of(Fault)
        return faults[-1] if faults[-1].drill == "pair" else faults[0]

    @property
    def counted(self) -> range:
        """The probes that the drill's cost is counted over."""
        ends = (self._index(hang.at) for hang in self.all_of(Hang))
        return range(self._first_to_meet(self.opening), next(ends, len(self.sent)))

    def _index(self, time: float) -> int:
        return bisect_left(self.sent, time)

    def _first_to_meet(self, fault: Fault) -> int:
        """It may be one that was under way."""
        earlier = range(self._index(fault.at - self.settings.timeout), self._index(fault.at))
        return next((i for i in earlier if self.sent[i] + self.took[i] > fault.at), earlier.stop)

    def _failed(self, first: int, end: int) -> list[int]:
        return [index for index in self.errors if first <= index < end]

    def _latencies(self, first: int, end: int) -> Histogram:
        return histogram(self.took[i] for i in range(first, end) if i not in self.errors)

    def _of_blackout(self, fault: Fault, mended: int) -> dict[str, Any]:
        """Whether the probe noticed it, and when."""
        settings, before = self.settings, self._first_to_meet(fault)
        landed = self._index(fault.at + fault.took)
        first = before if fault.fault in settings.fleeting else landed + settings.count(fault.hold)
        usual = most_by_chance(max(mended - first, 0) * settings.background, _CLEARLY)
        if len(self._failed(first, mended)) <= usual:
            return {"blind": True}
        return {"delay": settings.seconds(max(self._failed(before, mended)[0] - landed, 0))}

    def _of_hold(self, fault: Fault, mended: int) -> dict[str, Any]:
        """The outages under the fault, and the errors between and after them."""
        settings, landed = self.settings, self._index(fault.at + fault.took)
        settle = settings.count(settings.settle)
        failed = self._failed(self._first_to_meet(fault), mended)
        found = outages(failed, settle, settings.background)
        # An outage is known to be over only after a pause, which so tells nothing.
        busy = {index for each in found for index in range(each.start, each.stop + settle)}
        held = [i for i in range(landed + settings.count(fault.hold), mended) if i not in busy]
        errors = Counter(place // settle for place, i in enumerate(held) if i in self.errors)
        again = range(found[0].stop, mended) if len(found) >= RECURRING else range(0)
        return {
            "delay": settings.seconds(max([0, *(each.start - landed for each in found[:2])])),
            "held": len(held),
            "held_failed": errors.total(),
            "held_errors": list(errors.values()),
            "recurring": len(self._failed(again.start, again.stop)) / max(len(again), 1),
        }

    def _of_return(self) -> dict[str, Any]:
        for ready in self.all_of(Ready):
            if ready.outcome == "failed":
                return {"problem": f"redundancy did not return: {ready.error}"}
            if ready.outcome == "unknown":
                return {"not_back": ready.error}
        return {"problem": "".join(each.error for each in self.all_of(Verify))}

    def drill_record(self, is_recovery: bool) -> DrillRecord:
        """It says nothing yet of the data or the leaders."""
        settings, faults, hang = self.settings, self.all_of(Fault), bool(self.all_of(Hang))
        fault, mends, opening = faults[-1], self.all_of(Mend), self.opening
        first, end = self.counted.start, self.counted.stop
        served = (self.took[i] for i in self.counted if i not in self.errors)
        mended = min(self._index(mends[0].at), end) if mends and fault.drill != "deploy" else end
        back = [each for each in self.all_of(Ready) if each.outcome == "ok" and not hang]
        found = {} if hang else self._of_return()
        if fault.drill == "blackout":
            found |= self._of_blackout(fault, mended)
        elif fault.drill != "deploy" and not is_recovery:
            found |= self._of_hold(fault, mended)
        if hang:
            held = min(settings.count(settings.patience / 2), end - first)
            found |= {"held": held, "held_failed": len(self._failed(end - held, end))}
        taken = [member for each in faults for member in each.members]
        down = {"pair": taken[:1], "blackout": list(dict.fromkeys(taken)), "deploy": taken}
        since_start = timedelta(seconds=opening.at - self.start.at)
        began = datetime.fromisoformat(self.start.began) + since_start
        drill = Drill(
            kind=fault.drill,
            down=down.get(fault.drill, []),
            fail=fault.fail,
            fault=fault.fault,
            outage=settings.seconds(len(self._failed(first, mended))),
            return_outage=settings.seconds(len(self._failed(mended, end))),
            hang=hang,
            repeat=fault.repeat,
            survey=fault.survey and fault.drill != "pair",
            role=fault.role,
            peer=fault.peer,
            probes=end - first,
            errors=_by_cause(self.errors[i] for i in self._failed(first, end)),
            slowest=max(served, default=None),
            watched=fault.watch,
            reach=fault.reach,
            killed=[member for each in mends for member in each.killed],
            latency=Latency.of(self._latencies(first, end)),
            began=began.isoformat(timespec="milliseconds"),
            **found,
        )
        idle = self._first_to_meet(faults[0])
        quiet, strays = self._latencies(0, idle), self._failed(0, idle)
        cause = self.errors[strays[-1]] if strays else ""
        usual = Latency.of(quiet)
        slow_from = max(_SLOW_OF_TIMEOUT * settings.timeout, _SLOWER * usual.median if usual else 0)
        slow = (i for i in range(first, end) if self.took[i] > slow_from and i not in self.errors)
        return DrillRecord(
            drill,
            self.start.copy,
            settings.every,
            probes=end - first,
            mended=mended - first,
            failed=_runs(self._failed(first, end), first),
            background=Background(idle, len(strays), len(_runs(strays, 0)), cause),
            quiet=quiet,
            slow=_runs(slow, first),
            slow_from=slow_from,
            returned=self._index(back[-1].at + back[-1].took) - first if back else None,
            wait=fault.wait,
            at=opening.at,
        )
