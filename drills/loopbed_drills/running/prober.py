"""Sends numbered probes on a fixed schedule, whatever became of the earlier ones."""

from __future__ import annotations

import asyncio
import itertools
import math
import time
from array import array
from bisect import bisect_left, insort
from collections import deque
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from numpy.typing import NDArray

from loopbed_core.drills import Background
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_core.units import format_duration
from loopbed_drills.probes.answers import why_failed
from loopbed_drills.probes.base import Client
from loopbed_drills.system_file import SystemFile

#: A probe is late if it leaves after the next one was due, and by at least this.
_LATE = 0.05


@cache
def most_by_chance(expected: float, confidence: float) -> int:
    """A quantile of the Poisson law, which is wider than the binomial of the same mean."""
    count, covered = 0, math.exp(-expected)
    while covered < confidence:
        count += 1
        covered += math.exp(count * math.log(expected) - expected - math.lgamma(count + 1))
    return count


def runs_of(numbers: list[int]) -> list[tuple[int, int]]:
    """Each run of consecutive numbers: its first, and its length."""
    groups = itertools.groupby(enumerate(numbers), lambda each: each[1] - each[0])
    return [(run[0][1], len(run)) for run in (list(group) for _, group in groups)]


class Prober:
    """Probes are known by their index, which counts from 0."""

    def __init__(self, client: Client, file: SystemFile) -> None:
        self.client, self.hide = client, file.secrets.hide
        #: A failure of our own, for which the system must not be blamed.
        self.broken: InfrastructureError | None = None
        self.every, self.timeout = file.probe.every, file.probe.timeout
        self.background = file.background
        #: The `$NUMBER` of the probe with the index 0.
        self.first_number = 1
        #: By index: how long it took, or NaN unless it was served.
        self._took = array("f")
        self.began = time.monotonic()
        #: All probes before this one have been served or have failed.
        self.known = 0
        self.failed: list[int] = []
        self.late: list[int] = []
        #: The latest failures with their causes.
        self._causes: deque[tuple[int, str]] = deque(maxlen=1000)
        self._answered: set[int] = set()

    @property
    def next(self) -> int:
        """The first probe that is not yet due."""
        return math.floor((time.monotonic() - self.began) / self.every) + 1

    @property
    def sent(self) -> int:
        return len(self._took)

    @property
    def cause(self) -> str:
        """Why the last one failed."""
        return self._causes[-1][1] if self._causes else ""

    def count(self, seconds: float) -> int:
        return math.ceil(seconds / self.every - 1e-9)

    def failures(self, first: int, end: int) -> list[int]:
        return self.failed[bisect_left(self.failed, first) : bisect_left(self.failed, end)]

    def late_since(self, first: int) -> int:
        return len(self.late) - bisect_left(self.late, first)

    def beyond_chance(self, first: int, confidence: float) -> bool:
        """Whether more have failed, from `first` on, than the allowed background would fail."""
        failed = len(self.failures(first, self.next))
        expected = max(self.known - first, failed) * self.background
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
            await asyncio.sleep(0.02)

    def latencies(self, first: int, end: int) -> NDArray[np.float32]:
        """NaN for those that were not served."""
        return np.array(self._took[first:end], np.float32)

    def slower_than(self, seconds: float, first: int, end: int) -> list[int]:
        """Those that were served, counted from `first`."""
        return [int(each) for each in np.flatnonzero(self.latencies(first, end) > seconds)]

    def wall_time(self, index: int) -> datetime:
        """When it was due, in the machine's time zone."""
        ago = time.monotonic() - self.began - index * self.every
        return datetime.now().astimezone() - timedelta(seconds=ago)

    def as_background(self, first: int, end: int) -> Background:
        failed = self.failures(first, end)
        cause = next((cause for at, cause in reversed(self._causes) if first <= at < end), "")
        return Background(end - first, len(failed), len(runs_of(failed)), cause)

    async def _probe(self, number: int) -> None:
        behind = time.monotonic() - self.began - number * self.every
        if max(behind, self.client.delay()) > max(self.every, _LATE):
            self.late.append(number)
        began = time.monotonic()
        try:
            async with asyncio.timeout(self.timeout):
                await self.client.send(self.first_number + number)
            self._took[number] = time.monotonic() - began
        except TimeoutError:
            self._fail(number, f"no answer in {format_duration(self.timeout)}")
        except (Exception, SystemExit) as error:
            self.broken = error if isinstance(error, InfrastructureError) else self.broken
            self._fail(number, why_failed(error, self.hide))
        self._answered.add(number)
        while self.known in self._answered:
            self._answered.remove(self.known)
            self.known += 1

    def _fail(self, number: int, cause: str) -> None:
        insort(self.failed, number)
        self._causes.append((number, cause))

    async def run(self) -> None:
        under_way: set[asyncio.Task[None]] = set()
        self.began = time.monotonic()
        try:
            for number in itertools.count():
                await asyncio.sleep(self.began + number * self.every - time.monotonic())
                self._took.append(math.nan)
                under_way.add(task := asyncio.create_task(self._probe(number)))
                task.add_done_callback(under_way.discard)
        finally:
            await cancel(list(under_way))
