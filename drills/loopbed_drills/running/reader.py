"""Reads a copy's writes back, and records what each read gave."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Callable
from operator import eq

import numpy as np
from msgspec.structs import replace

from loopbed_drills import history
from loopbed_drills.probes.answers import why_failed
from loopbed_drills.probes.base import Read
from loopbed_drills.running.breaking import pause_after
from loopbed_drills.running.prober import Prober

#: So many of a read's last ranges are recorded in any case.
_ALWAYS_WHOLE = 8


class Reader:
    def __init__(self, prober: Prober, read: Read, is_audited: Callable[[], bool]) -> None:
        """`is_audited` tells whether the latest reads have settled which writes are lost."""
        self.prober, self.read, self.is_audited = prober, read, is_audited
        self.patience, self.settle = prober.settings.patience, prober.settings.settle
        #: It follows what reads take, so that one to a frozen member does not use up the patience.
        self.timeout = self.patience
        self._one_at_a_time = asyncio.Lock()
        self._last: history.Ranges = []

    async def _read(self, before: int | None = None) -> history.Read:
        prober = self.prober
        async with self._one_at_a_time:
            at = prober.now()
            try:
                async with asyncio.timeout(self.timeout):
                    given = np.fromiter(await self.read(), np.int64)
            except TimeoutError:
                self.timeout, error = (
                    min(2 * self.timeout, self.patience),
                    "the read gave no answer",
                )
            except Exception as failure:
                error = why_failed(failure, prober.hide)
            else:
                self.timeout = max(4 * (prober.now() - at), 2 * prober.settings.timeout)
                numbers, counts = np.unique(given, return_counts=True)
                ranges = history.as_ranges(numbers), history.as_ranges(numbers[counts > 1])
                return history.Read(*prober.since(at), "ok", *ranges, before=before)
        return history.Read(*prober.since(at), "failed", error=error, before=before)

    def _note(self, read: history.Read) -> None:
        """Each outage leaves a gap in the numbers, so whole reads would grow without bound."""
        if read.outcome == "ok":
            same = sum(
                itertools.takewhile(bool, map(eq, self._last, read.numbers[:-_ALWAYS_WHOLE]))
            )
            self._last = read.numbers
            if same:
                below = read.numbers[same - 1][1] + 1
                read = replace(read, numbers=read.numbers[same:], same_below=below)
        self.prober.note(read)

    async def step_over_old_numbers(self) -> None:
        """A number that an earlier run has stored would hide the loss of ours."""
        prober, stored = self.prober, (await self._read()).numbers
        if stored and stored[-1][1] >= prober.first_number + prober.sent:
            prober.first_number, prober.renumbered = stored[-1][1] + 1, prober.sent

    async def audit(self) -> str:
        """Read until it is known which writes so far are lost. Returns why that did not happen."""
        prober, first = self.prober, self.prober.next
        deadline = time.monotonic() + self.patience + self.settle
        await prober.until_answered(first + 1)
        while True:
            began = time.monotonic()
            self._note(read := await self._read(prober.first_number + first))
            await prober.until_answered(prober.sent)
            if self.is_audited():
                return ""
            if began > deadline:
                return read.error or "no read showed a new write"
            await asyncio.sleep(pause_after(began))

    async def keep_reading(self) -> None:
        while True:
            began = time.monotonic()
            self._note(read := await self._read())
            await asyncio.sleep(pause_after(began) if read.outcome == "ok" else 0.1)
