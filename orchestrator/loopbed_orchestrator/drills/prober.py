"""Sends numbered probes on a fixed schedule, whatever became of the earlier ones."""

from __future__ import annotations

import asyncio
import itertools
import math
import time
from bisect import bisect_left, insort

from loopbed_core.system.tasks import cancel
from loopbed_core.units import format_duration
from loopbed_orchestrator.drills.probes.base import Send, Unserved

#: A probe is late if it leaves after the next one was due, and by at least this.
_LATE = 0.05


class Prober:
    def __init__(self, send: Send, every: float, timeout: float) -> None:
        self.send, self.every, self.timeout = send, every, timeout
        self.began = time.monotonic()
        #: All probes before this one have been served or have failed.
        self.known = 0
        self.failed: list[int] = []
        self.late: list[int] = []
        #: Why the last one failed.
        self.cause = ""
        self._answered: set[int] = set()

    @property
    def next(self) -> int:
        """The first probe that is not yet due."""
        return math.floor((time.monotonic() - self.began) / self.every) + 1

    def count(self, seconds: float) -> int:
        return math.ceil(seconds / self.every - 1e-9)

    def failures(self, first: int, end: int) -> list[int]:
        return self.failed[bisect_left(self.failed, first) : bisect_left(self.failed, end)]

    def calm(self, since: int, seconds: float) -> bool:
        """Whether the latest probes, none of them before `since`, have passed for so long."""
        first = max(since, self.failed[-1] + 1 if self.failed else 0)
        return self.known - first >= self.count(seconds)

    async def _probe(self, number: int) -> None:
        if time.monotonic() - self.began - number * self.every > max(self.every, _LATE):
            self.late.append(number)
        try:
            async with asyncio.timeout(self.timeout):
                await self.send()
        except TimeoutError:
            self._fail(number, f"no answer in {format_duration(self.timeout)}")
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, Unserved) else f"{type(error).__name__}: "
            self._fail(number, f"{kind}{error}".removesuffix(": ")[:300])
        self._answered.add(number)
        while self.known in self._answered:
            self._answered.remove(self.known)
            self.known += 1

    def _fail(self, number: int, cause: str) -> None:
        insort(self.failed, number)
        self.cause = cause

    async def run(self) -> None:
        under_way: set[asyncio.Task[None]] = set()
        try:
            for number in itertools.count():
                await asyncio.sleep(self.began + number * self.every - time.monotonic())
                under_way.add(task := asyncio.create_task(self._probe(number)))
                task.add_done_callback(under_way.discard)
        finally:
            await cancel(list(under_way))
