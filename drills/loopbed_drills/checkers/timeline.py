"""One drill in order of time: what loopbed did and saw, and what the members logged between."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from loopbed_core.drills import Drill, Entry, most_telling
from loopbed_core.units import counted, format_measured, listed
from loopbed_drills.checkers.summary import Period
from loopbed_drills.checkers.wording import numbers_of
from loopbed_drills.history import Fault, Hang, Leader, Logged, Mend, Ready, Verify

_MOST_ENTRIES = 60
#: The rank of what loopbed saw, where it is not needed to follow the story.
_MINOR = 8
#: The words in which systems say that they have switched, have noticed, and are in trouble.
_TELLING = [
    re.compile(each, re.I)
    for each in (
        r"promoted|switch|(became|elected|new) (the )?(leader|master|primary)\b(?!-)",
        r"down\b|unreachable|unhealthy|\blost\b|expired|new election|disabled",
        r"fail|elect(ed|ion)|error|fatal|panic|warn|refused|timed? ?out",
    )
]


def _of_event(event: object, is_mended: bool) -> tuple[str, int] | None:
    """Its words and its rank."""
    match event:
        case Fault():
            who = f"the {event.role} " * bool(event.role) + listed(event.members)
            return f"{event.fault} of {who}" + f", from {event.peer}" * bool(event.peer), 0
        case Mend(killed=[_, *_]):
            return f"{listed(event.killed)} did not end within `grace`, and was killed", 0
        case Mend() if is_mended:
            return "the fault is mended", 0
        case Ready(outcome="ok"):
            return "redundancy is back", _MINOR
        case Ready():
            return f"not back: {event.error}", 0
        case Verify(outcome="failed"):
            return event.error, 0
        case Hang():
            return "`patience` is over, and probes still fail", 0
    return None


def _actions(period: Period, drill: Drill) -> Iterator[Entry]:
    is_mended = drill.kind != "deploy" and drill.fault not in period.settings.instant
    for event in period.events:
        if found := _of_event(event, is_mended):
            at = event.at + (0 if isinstance(event, Fault) else event.took)
            yield Entry(at, found[0], rank=found[1])


def _leaders(period: Period) -> Iterator[Entry]:
    """Each change that was seen. The first one, and two at once, are needed to follow the story."""
    last, changes = dict[str, list[str]](), itertools.count()
    for look in period.all_of(Leader):
        if last.get(look.tier, look.members) != look.members:
            leads = "is seen to lead" if len(look.members) < 2 else "are both seen to lead"
            text = f"{listed(look.members) or 'no member'} {leads}"
            is_needed = look.members and next(changes) < len(look.members)
            yield Entry(look.at + look.took, text, rank=0 if is_needed else _MINOR)
        last[look.tier] = look.members


def _outages(period: Period) -> list[list[int]]:
    """The failed probes, split where `settle` passed with none."""
    found, pause = list[list[int]](), period.settings.count(period.settings.settle)
    for index in filter(period.counted.__contains__, period.errors):
        if not found or index - found[-1][-1] > pause:
            found.append([])
        found[-1].append(index)
    return found


def _probes(period: Period, drill: Drill, outages: Sequence[list[int]]) -> Iterator[Entry]:
    for number, failed in enumerate(outages):
        rank = 0 if failed is max(outages, key=len) else _MINOR * number
        began, after = max(period.sent[failed[0]], period.opening.at), failed[-1] + 1
        what = "probes fail again" if number else "first failure"
        yield Entry(began, f"{what}: {period.errors[failed[0]]}", rank=rank)
        if after in period.counted and not (drill.hang and failed is outages[-1]):
            count = f"{len(failed):,} of {counted(after - failed[0], 'probe')}"
            at = period.sent[after] + period.took[after]
            yield Entry(at, f"probes pass again, after {count} failed", rank=rank)


def _data(drill: Drill) -> Iterator[Entry]:
    """These are timed from the fault already."""
    for witnesses, what in (drill.lost_writes, "lost"), (drill.duplicate_writes, "stored twice"):
        if witnesses:
            first, last = (witnesses[end].acknowledged or 0.0 for end in (0, -1))
            until = f", acknowledged up to {last:.2f} s," if last > first else ""
            are = "are" if len(witnesses) > 1 else "is"
            yield Entry(first, f"{numbers_of(witnesses)}{until} {are} {what}")
    if (stale := drill.stale_write) and drill.staleness:
        age = format_measured(drill.staleness)
        yield Entry(stale.read or 0.0, f"a read lacks write {stale.number}, {age} old", rank=1)


def _logged(lines: Sequence[Logged], recovered: float) -> Iterator[Entry]:
    """Each sort of telling line takes its turn, and so does the line that came most often."""
    during = [each for each in lines if each.at <= recovered]
    sorts = [[each for each in during if words.search(each.text)] for words in _TELLING]
    sorts.append(sorted((e for e in during if e.count > 9), key=lambda each: -each.count))
    in_turn = filter(None, itertools.chain(*itertools.zip_longest(*sorts)))
    later = (each for words in _TELLING for each in lines if words.search(each.text))
    ranks = {each: rank for rank, each in enumerate(dict.fromkeys([*in_turn, *later, *lines]), 1)}
    return (Entry(each.at, each.text, each.source, each.count, ranks[each]) for each in lines)


def timeline(period: Period, drill: Drill) -> list[Entry]:
    outages, origin = _outages(period), period.opening.at
    # With no outage, the lines that count are those under the fault.
    ends = [period.sent[max(outages, key=len)[-1]] + period.settings.settle] if outages else []
    ends += [*(each.at for each in period.all_of(Mend)), float("inf")]
    on_its_clock = (
        *_actions(period, drill),
        *_probes(period, drill, outages[:_MOST_ENTRIES]),
        *_leaders(period),
        *_logged(period.all_of(Logged), ends[0]),
    )
    entries = [replace(each, at=round(each.at - origin, 3)) for each in on_its_clock]
    return most_telling(sorted([*entries, *_data(drill)], key=lambda each: each.at), _MOST_ENTRIES)
