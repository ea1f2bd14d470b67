"""Sends numbered probes on a fixed schedule, whatever became of the earlier ones."""

from __future__ import annotations

import asyncio
import itertools
import math
import time
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_core.units import format_duration
from loopbed_drills.history import Outcome, Record, Request, Start, Write, as_ranges
from loopbed_drills.outages import most_by_chance
from loopbed_drills.probes.answers import Refused, why_failed
from loopbed_drills.probes.base import Client
from loopbed_drills.settings import Settings

#: A probe is late if it leaves after the next one was due, and by at least this.
_LATE = 0.05


class Prober:
    """Probes are known by their index, which counts from 0. It keeps its copy's clock."""

    def __init__(
        self, copy: int, client: Client, settings: Settings, hide: Callable[[str], str]
    ) -> None:
        self.copy, self.client, self.settings, self.hide = copy, client, settings, hide
        self.every, self.count = settings.every, settings.count
        #: A failure of our own, for which the system must not be blamed.
        self.broken: InfrastructureError | None = None
        #: The `$NUMBER` of the probe with the index 0, as it holds from the probe `renumbered` on.
        self.first_number, self.renumbered = 1, 0
        self.began = time.monotonic()
        #: All probes before the first of these have left; before the second, they have ended.
        self.sent = self.known = 0
        self.failed: list[int] = []
        self.late: list[int] = []
        #: Why the last one failed.
        self.cause = ""
        self._ended: dict[int, Request] = {}
        #: Other records, each with the probes that must end before it is appended.
        self._notes: deque[tuple[int, Record]] = deque()
        self._append: Callable[[Record], None] = lambda record: None
        self._first_recorded = math.inf

    def now(self) -> float:
        return round(time.monotonic() - self.began, 4)

    def origin(self) -> float:
        """The time on the wall clock at which its own shows 0."""
        return time.time() - self.now()

    def since(self, at: float) -> tuple[int, float, float]:
        """The first fields of a record, for what began then and has just ended."""
        return self.copy, at, round(self.now() - at, 4)

    @property
    def next(self) -> int:
        """The first probe that is not yet due."""
        return math.floor(self.now() / self.every) + 1

    def record_to(self, append: Callable[[Record], None]) -> None:
        """From the next probe on."""
        self._append, self._first_recorded = append, self.sent
        at = self.settings.seconds(self.sent)
        began = datetime.now().astimezone() + timedelta(seconds=at - self.now())
        served = set(range(self.renumbered, self.known if self.client.read else 0)) - set(
            self.failed
        )
        written = as_ranges(self.first_number + index for index in sorted(served))
        append(Start(self.copy, at, 0, began.isoformat(), written))

    def note(self, record: Record) -> None:
        self._notes.append((self.sent, record))
        self._pass_on(self.known)

    def _pass_on(self, end: float) -> None:
        while self._notes and self._notes[0][0] <= end:
            self._append(self._notes.popleft()[1])

    def failures(self, first: int, end: int) -> list[int]:
        return self.failed[bisect_left(self.failed, first) : bisect_left(self.failed, end)]

    def has_served(self, first: int) -> bool:
        return len(self.failures(first, self.known)) < self.known - first

    def late_since(self, first: int) -> int:
        return len(self.late) - bisect_left(self.late, first)

    def beyond_chance(self, first: int, confidence: float) -> bool:
        """Whether more have failed, from `first` on, than the allowed background would fail."""
        failed = len(self.failures(first, self.next))
        expected = max(self.known - first, failed) * self.settings.background
        return failed > most_by_chance(expected, confidence)

    def calm(self, since: int, seconds: float) -> bool:
        """Whether the latest probes, none of them before `since`, have passed for so long.

        A few may have failed, so that the allowed background seldom keeps an outage open.
        """
        first = self.known - self.count(seconds)
        return first >= since and not self.beyond_chance(first, 0.9)

    async def until_answered(self, end: int) -> None:
        """Wait until all probes before this one have been served or have failed."""
        while self.known < end:
            await asyncio.sleep(0.01)

    async def _send(self, number: int) -> tuple[Outcome, str]:
        try:
            async with asyncio.timeout(self.settings.timeout):
                await self.client.send(number)
        except TimeoutError:
            return "unknown", f"no answer in {format_duration(self.settings.timeout)}"
        except (Exception, SystemExit) as error:
            self.broken = error if isinstance(error, InfrastructureError) else self.broken
            return "failed" if isinstance(error, Refused) else "unknown", why_failed(
                error, self.hide
            )
        return "ok", ""

    async def _probe(self, index: int) -> None:
        due, began, number = self.settings.seconds(index), self.now(), self.first_number + index
        if late := max(began - due, self.client.delay()) > max(self.every, _LATE):
            self.late.append(index)
        outcome, error = await self._send(number)
        if outcome != "ok":
            insort(self.failed, index)
            self.cause = error
        kind, took = Write if self.client.read else Request, max(self.now() - began, 1e-4)
        self._ended[index] = kind(
            self.copy, round(began, 4), round(took, 4), outcome, number, error, late
        )
        while record := self._ended.pop(self.known, None):
            if self.known >= self._first_recorded:
                self._append(record)
            self.known += 1
            self._pass_on(self.known)

    async def run(self) -> None:
        under_way: set[asyncio.Task[None]] = set()
        self.began = time.monotonic()
        try:
            for index in itertools.count():
                await asyncio.sleep(index * self.every - self.now())
                self.sent += 1
                under_way.add(task := asyncio.create_task(self._probe(index)))
                task.add_done_callback(under_way.discard)
        finally:
            self._pass_on(math.inf)
            await cancel(list(under_way))
