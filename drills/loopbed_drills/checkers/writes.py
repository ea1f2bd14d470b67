"""Follows one copy's writes and reads, to find those that are lost, repeated or shown late.

A read costs time for each of its ranges and each write that it lacks, and is not kept.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field

from loopbed_core.drills import Witness
from loopbed_drills.history import Read, Start, Write


@dataclass
class Balance:
    """Of a stretch of time. The witnesses' times are on the copy's clock."""

    lost: list[Witness] = field(default_factory=list)
    duplicates: list[Witness] = field(default_factory=list)
    #: The longest that a write had been acknowledged when a read lacked it; None with no read.
    staleness: float | None = None
    stalest: Witness | None = None
    #: How many times it was settled which writes are lost.
    audits: int = 0


class Writes:
    def __init__(self, start: Start, settle: float) -> None:
        self.settle, self.balance = settle, Balance()
        #: Those that were acknowledged and are not known to be lost, and when that was.
        self.numbers = array(
            "q", (n for first, last in start.written for n in range(first, last + 1))
        )
        self.times = array("d", [start.at] * len(self.numbers))
        #: The numbers that were sent.
        self.sent = range(0)
        #: The writes that the latest read lacked, each with its age then.
        self.lacking: dict[int, float] = {}
        self.repeated: set[int] = set()
        #: Whether duplicates mean anything, which they do not if reads had them in quiet times.
        self.counts_duplicates = True
        #: The latest read of an audit that is not settled.
        self.unsettled: Read | None = None
        #: What all trusted reads of that audit lacked, and when the last of the others turned up.
        self._missing: set[int] | None = None
        self._turned_up_at = 0.0

    def take_balance(self) -> Balance:
        taken, self.balance, self.unsettled = self.balance, Balance(), None
        return taken

    def write(self, write: Write) -> None:
        self.sent = range(self.sent.start if self.sent else write.number, write.number + 1)
        if write.outcome == "ok":
            self.numbers.append(write.number)
            self.times.append(write.at + write.took)

    def _acknowledged(self, number: int) -> float | None:
        place = bisect_left(self.numbers, number)
        return self.times[place] if number in self.numbers[place : place + 1] else None

    def _not_in(self, read: Read) -> Iterator[int]:
        """By their places among the acknowledged writes."""
        numbers, place, count = self.numbers, 0, len(self.numbers)
        if read.same_below is not None:
            yield from (bisect_left(numbers, n) for n in self.lacking if n < read.same_below)
            place = bisect_left(numbers, read.same_below)
        for first, last in read.numbers:
            while place < count and numbers[place] < first:
                yield place
                place += 1
            place = bisect_left(numbers, last + 1, place)
        yield from range(place, count)

    def read(self, read: Read) -> None:
        if read.before is not None:
            if not self.unsettled or self.unsettled.before != read.before:
                self._missing = None
            self.unsettled = read
        if read.outcome != "ok":
            return
        ages = {self.numbers[place]: read.at - self.times[place] for place in self._not_in(read)}
        # Only a write that turns up was late. One that does not will be found lost.
        late = ((age, number) for number, age in self.lacking.items() if number not in ages)
        (age, number), balance = max(late, default=(0.0, 0)), self.balance
        if age > (balance.staleness or 0.0):
            at = self._acknowledged(number) or 0.0
            balance.stalest = Witness(number, at, at + age)
        balance.staleness = max(balance.staleness or 0.0, age)
        self.lacking = ages
        self._count_duplicates(read)
        if read.before is not None and self._shows_any(read, range(read.before, self.sent.stop)):
            self._audit(read, {number for number in ages if number < read.before})

    def _count_duplicates(self, read: Read) -> None:
        for first, last in read.repeated if self.counts_duplicates else ():
            ours = range(max(first, self.sent.start), min(last + 1, self.sent.stop))
            new = set(ours) - self.repeated
            self.balance.duplicates += [Witness(n, self._acknowledged(n)) for n in sorted(new)]
            self.repeated |= new

    @staticmethod
    def _shows_any(read: Read, numbers: range) -> bool:
        return any(
            max(first, numbers.start) < min(last + 1, numbers.stop) for first, last in read.numbers
        )

    def _audit(self, read: Read, missing: set[int]) -> None:
        """Reads may lag, so this one shows a new write, and older ones get `settle` to turn up."""
        if self._missing is None or self._missing - missing:
            self._missing = missing if self._missing is None else self._missing & missing
            self._turned_up_at = read.at + read.took
        if self._missing and read.at < self._turned_up_at + self.settle:
            return
        self.balance.lost += [Witness(n, self._acknowledged(n)) for n in sorted(self._missing)]
        for number in sorted(self._missing, reverse=True):
            place = bisect_left(self.numbers, number)
            del self.numbers[place], self.times[place]
            self.lacking.pop(number, None)
        self.balance.audits += 1
        self.unsettled = None
