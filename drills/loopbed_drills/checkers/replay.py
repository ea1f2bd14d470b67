"""Reads a history, record by record, and keeps only what the checkers need of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import replace

from loopbed_core.drills import Background, Drill, DrillRecord, Latency, Witness
from loopbed_core.models.promises import broke_promise, is_recovery
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.checkers.evidence import Evidence, TwoLeaders
from loopbed_drills.checkers.summary import Period
from loopbed_drills.checkers.timeline import timeline
from loopbed_drills.checkers.writes import Writes
from loopbed_drills.history import (
    End,
    Fault,
    Halt,
    Leader,
    Mend,
    Read,
    Record,
    Request,
    Start,
    Unreached,
    Write,
)
from loopbed_drills.settings import LATE_SHARE, Settings

#: Of one drill. The history has them all.
_MOST_WITNESSES = 10_000


class _Copy:
    def __init__(self, start: Start, settings: Settings) -> None:
        self.period, self.writes = Period(start, settings), Writes(start, settings.settle)
        self.writes.counts_duplicates = settings.counts_duplicates
        self.is_new = True
        #: Why no read could be trusted while the member was down, if that is so.
        self.unread = ""
        #: At this drill's latest mend: how many audits it had had, and how many writes were lost.
        self.audits_at_mend = self.lost_at_mend = 0
        self.last_drill: Drill | None = None

    @property
    def why_unread(self) -> str:
        read = self.writes.unsettled
        return read.error or "no read showed a new write" if read else ""


def _since(origin: float, witness: Witness) -> Witness:
    times = witness.acknowledged, witness.read
    return Witness(witness.number, *(None if t is None else round(t - origin, 3) for t in times))


def _two_leaders(period: Period) -> Iterator[tuple[str, bool, float]]:
    """For each look that found two: its tier, whether one was cut off, and for how long by then."""
    since: dict[tuple[str, bool], float] = {}
    is_cut = False
    for event in period.events:
        if isinstance(
            event, Fault
        ):  # what a fault of the user's own does to the links is not known
            is_partial = event.fault in period.settings.partial_faults
            is_cut = is_partial and (not event.reach or bool(event.reach.lost))
        elif isinstance(event, Mend):
            is_cut = False
        elif isinstance(event, Leader) and len(event.members) > 1:
            first = since.setdefault((event.tier, is_cut), event.at + event.took)
            yield event.tier, is_cut, round(max(event.at - first, 0.001), 3)
        elif isinstance(event, Leader):
            since.pop((event.tier, is_cut), None)


class Replay:
    def __init__(self, spec: ServiceSpec, settings: Settings) -> None:
        self.spec, self.settings = spec, settings
        #: Of the drills that have ended, in that order.
        self.drill_records: list[DrillRecord] = []
        self.drills: list[Drill] = []
        self.cut_off: list[Drill] = []
        self.background, self.quiet = Background(), Counter[int]()
        self.quiet_staleness = 0.0
        self.quiet_stalest: Witness | None = None
        self.two_leaders: list[TwoLeaders] = []
        self.led: set[str] = set()
        self.halt: Halt | None = None
        self.made_again = 0
        self.unreached: dict[tuple[str, str], Unreached] = {}
        self._copies: dict[int, _Copy] = {}

    def add(self, record: Record) -> None:
        if isinstance(record, Halt):
            self.halt = record
            return
        if isinstance(record, Unreached):
            self.unreached[record.tier, record.fault] = record
            if record.error:
                self.settings = self.settings.without(record.tier, record.fault)
            return
        if isinstance(record, Start):
            self._leave(record.copy)
            self._copies[record.copy] = _Copy(record, self.settings)
            return
        copy = self._copies[record.copy]
        if isinstance(record, Request):
            copy.period.add_probe(record)
            if isinstance(record, Write):
                copy.writes.write(record)
        elif isinstance(record, Read):
            copy.writes.read(record)
        elif isinstance(record, End):
            self._end(copy, record)
        else:
            if isinstance(record, Fault) and not copy.period.all_of(Fault):
                self._end_quiet_time(copy)
            elif isinstance(record, Mend):
                copy.unread, copy.writes.unsettled = copy.why_unread, None
                copy.audits_at_mend = copy.writes.balance.audits
                copy.lost_at_mend = len(copy.writes.balance.lost)
            elif isinstance(record, Leader) and len(record.members) == 1:
                self.led.add(record.tier)
            copy.period.events.append(record)

    def accept(self, drill_record: DrillRecord) -> None:
        self.drill_records.append(drill_record)
        self.drills.append(drill_record.drill)
        self.background += drill_record.background
        self.quiet.update(drill_record.quiet)

    def _end_quiet_time(self, copy: _Copy) -> None:
        balance = copy.writes.take_balance()
        if (balance.staleness or 0.0) > self.quiet_staleness:
            self.quiet_staleness, self.quiet_stalest = balance.staleness or 0.0, balance.stalest
        if copy.is_new and balance.duplicates:
            copy.writes.counts_duplicates = False
        # Later ones may be the last drill's doing, so they must not be dropped.
        copy.writes.balance.duplicates = [] if copy.is_new else balance.duplicates
        copy.is_new = False

    def _of_data(self, copy: _Copy, drill: Drill, has_ended: bool) -> dict[str, Any]:
        trouble, balance, period = copy.why_unread, copy.writes.take_balance(), copy.period
        is_read, origin = balance.audits > copy.audits_at_mend, period.opening.at
        twice = balance.duplicates if copy.writes.counts_duplicates else None
        found = {
            "lost": len(balance.lost) if is_read or balance.lost else None,
            "lost_while_down": 0 if drill.kind == "deploy" else copy.lost_at_mend,
            "duplicates": None if twice is None else len(twice),
            "lost_writes": [_since(origin, each) for each in balance.lost[:_MOST_WITNESSES]],
            "duplicate_writes": [_since(origin, each) for each in (twice or [])[:_MOST_WITNESSES]],
            "stale_write": balance.stalest and _since(origin, balance.stalest),
            "staleness": balance.staleness and max(round(balance.staleness, 4), 1e-4),
            "unread": "" if drill.hang else copy.unread,
        }
        if found["lost"] is not None:
            found["acknowledged"] = len(period.sent) - len(period.errors)
        if all(tier.staleness is None for tier in self.spec.tiers):  # reads were too few to tell
            found["staleness"] = found["stale_write"] = None
        if trouble and has_ended and not (drill.hang or drill.problem):
            found["problem"] = f"the writes could not be read back: {trouble}"
        return found

    def _drill_record(self, copy: _Copy, *, has_ended: bool) -> DrillRecord:
        fault = copy.period.all_of(Fault)[-1]
        drill_record = copy.period.drill_record(is_recovery(self.spec, fault.drill, fault.fail))
        longest: dict[tuple[str, bool], float] = {}
        for tier, is_cut, seconds in _two_leaders(copy.period):
            longest[tier, is_cut] = max(seconds, longest.get((tier, is_cut), 0.0))
        data = self._of_data(copy, drill_record.drill, has_ended) if self.settings.reads else {}
        drill = replace(drill_record.drill, two_leaders=max(longest.values(), default=0.0), **data)
        self.two_leaders += [TwoLeaders(*key, seconds, drill) for key, seconds in longest.items()]
        copy.unread, copy.audits_at_mend, copy.lost_at_mend = "", 0, 0
        entries, logs = timeline(copy.period, drill), dict[str, list[str]]()
        for each in entries if broke_promise(self.spec, drill, self.settings.every) else ():
            if each.source:
                logs.setdefault(each.source, []).append(each.text)
        return replace(drill_record, drill=drill, timeline=entries, logs=logs)

    def _is_spoilt(self, period: Period, drill: Drill) -> bool:
        """One that went badly is kept, or a flaw that loads the machine would never count."""
        is_slow = drill.cost > period.all_of(Fault)[-1].hold - self.settings.settle
        is_late = period.late >= LATE_SHARE * len(period.sent)
        return is_late and not (is_slow or drill.went_wrong or drill.two_leaders)

    def _end(self, copy: _Copy, end: End) -> None:
        drill_record = self._drill_record(copy, has_ended=True)
        if end.crowded and self._is_spoilt(copy.period, drill_record.drill):
            self.made_again += 1
            copy.last_drill = None
        else:
            self.accept(drill_record)
            copy.last_drill = drill_record.drill
        copy.period = Period(copy.period.start, self.settings)

    def _leave(self, number: int) -> None:
        if (copy := self._copies.pop(number, None)) and copy.period.all_of(Fault):
            self.cut_off.append(self._drill_record(copy, has_ended=False).drill)
        elif copy:
            self._end_quiet_time(copy)

    def close(self) -> None:
        """No copy goes on, so the drills under way are cut off."""
        for number in list(self._copies):
            self._leave(number)

    def is_audited(self, copy: int) -> bool:
        return not self._copies[copy].writes.unsettled

    def last_drill(self, copy: int) -> Drill | None:
        return self._copies[copy].last_drill

    def evidence(self) -> Evidence:
        return Evidence(
            self.spec,
            self.settings,
            self.drills[:],
            self.cut_off[:],
            self.background,
            self.quiet_staleness,
            self.two_leaders[:],
            frozenset(self.led),
            self.halt,
            Latency.of(self.quiet),
            self.made_again,
            self.quiet_stalest,
            [each.timeline for each in self.drill_records],
            list(self.unreached.values()),
        )


def evidence_of(history: Iterable[Record], spec: ServiceSpec, settings: Settings) -> Evidence:
    replay = Replay(spec, settings)
    for record in history:
        replay.add(record)
    replay.close()
    return replay.evidence()
