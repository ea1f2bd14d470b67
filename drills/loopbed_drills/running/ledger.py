"""The writes that a copy has acknowledged, and which of them it has lost."""

from __future__ import annotations

import asyncio
import contextlib
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopbed_core.units import format_duration
from loopbed_drills.probes.answers import why_failed
from loopbed_drills.probes.base import Read
from loopbed_drills.running.breaking import pause_after
from loopbed_drills.running.prober import Prober

Numbers = NDArray[np.int64]


class Unreadable(Exception):
    """No read could be trusted within the patience."""


class Balance(NamedTuple):
    acknowledged: int
    lost: int


class Ledger:
    """Writes are known by the index of their probe. A write that failed may be stored or not."""

    def __init__(self, prober: Prober, read: Read, settle: float, patience: float) -> None:
        self.prober, self.read, self.settle, self.patience = prober, read, settle, patience
        #: Writes before `first` are not kept, and those before `counted` belong to earlier drills.
        self.first = self.counted = 0
        #: The lost writes that have been charged.
        self.charged: Numbers = np.empty(0, np.int64)

    async def _stored(self) -> Numbers:
        """Raises Unreadable."""
        try:
            async with asyncio.timeout(self.patience):
                numbers = np.fromiter(await self.read(), np.int64)
        except TimeoutError:
            raise Unreadable("the read gave no answer") from None
        except Exception as error:
            raise Unreadable(why_failed(error, self.prober.hide)) from None
        return numbers - self.prober.first_number

    async def step_over_old_numbers(self) -> None:
        """A number that an earlier run has stored would hide the loss of ours."""
        highest = int((await self._stored()).max(initial=-1))
        if highest >= self.prober.sent:
            self.prober.first_number += highest + 1
            self.first = self.counted = self.prober.sent

    async def _missing(self, end: int, expected: Numbers) -> Numbers:
        """Reads may lag, so only those count that show a write from `end` on."""
        deadline = time.monotonic() + self.patience
        quiet_since: float | None = None
        while True:
            began, trouble = time.monotonic(), "no read showed a new write"
            try:
                stored = await self._stored()
            except Unreadable as error:
                trouble = str(error)
            else:
                if np.any((stored >= end) & (stored < self.prober.sent)):
                    turned_up, trouble = np.isin(expected, stored), "writes kept turning up"
                    expected = expected[~turned_up]
                    if quiet_since is None or turned_up.any():
                        quiet_since = time.monotonic()
                    if not len(expected) or began >= quiet_since + self.settle:
                        return expected
            # One that began in time is given its `settle` to end in.
            last = quiet_since + self.settle if quiet_since and quiet_since < deadline else 0
            if began > max(deadline, last):
                raise Unreadable(f"within {format_duration(self.patience)}, {trouble}")
            await asyncio.sleep(pause_after(began))

    async def balance(self) -> Balance:
        """Of all writes until now. One that is lost is charged once. Raises Unreadable."""
        end = self.prober.next
        await self.prober.until_answered(end)
        served = np.flatnonzero(np.isfinite(self.prober.latencies(self.first, end))) + self.first
        lost = await self._missing(end, np.setdiff1d(served, self.charged, assume_unique=True))
        self.charged = np.union1d(self.charged, lost)
        acknowledged, self.counted = int(np.sum(served >= self.counted)), end
        return Balance(acknowledged, len(lost))

    async def open(self) -> None:
        """Before the first drill: see that reading works, and charge no drill with the start."""
        with contextlib.suppress(Unreadable):
            await self.step_over_old_numbers()
        await self.balance()
        self.counted = self.first
