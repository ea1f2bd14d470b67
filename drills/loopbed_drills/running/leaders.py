"""Asks the user's `leader` command who leads a tier of one copy, and records the answers."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection
from typing import Any

from loopbed_core.errors import Invalid
from loopbed_core.models.service import Tier
from loopbed_core.units import format_duration
from loopbed_drills.history import Leader
from loopbed_drills.running.breaking import pause_after
from loopbed_drills.running.prober import Prober
from loopbed_drills.systems.base import System


class Leaders:
    def __init__(
        self, tier: Tier, system: System, prober: Prober, call: Callable[..., Awaitable[Any]]
    ) -> None:
        """`call` runs what blocks, in turn with all else that is done to the system."""
        self.tier, self.system, self.prober, self.call = tier, system, prober, call
        self.command = system.file.leader_of(tier.name)
        self._refusal = ""
        #: After one wait in vain, no drill waits again until a leader has been seen.
        self._worth_waiting = True

    def _leads(self, member: str) -> bool:
        for name in self.system.names(member):
            self._refusal = self.system.run("leader", self.command, self.system.patience, name)
            if not self._refusal:
                return True
        return False

    def _ask(self, away: Callable[[], Collection[str]]) -> Leader | None:
        at, asked = self.prober.now(), [each for each in self.tier.members if each not in away()]
        if len(asked) < 2:
            return None
        found = list(filter(self._leads, asked))
        # Members are asked in turn, so the lead may only have moved meanwhile.
        if len(found) > 1 and not self._leads(found[0]):
            del found[0]
        return Leader(*self.prober.since(at), self.tier.name, found)

    async def _look(self, away: Callable[[], Collection[str]] = tuple) -> list[str]:
        if record := await self.call(self._ask, away):
            self.prober.note(record)
        return record.members if record else []

    async def _look_until(self, is_enough: Callable[[int], bool], seconds: float) -> list[str]:
        found, deadline = await self._look(), time.monotonic() + seconds
        began = time.monotonic()
        while self._worth_waiting and not is_enough(len(found)) and began <= deadline:
            await asyncio.sleep(pause_after(began))
            began = time.monotonic()
            found = await self._look()
        self._worth_waiting = len(found) == 1 or (self._worth_waiting and is_enough(len(found)))
        return found

    async def wait_for_one(self) -> list[str]:
        return await self._look_until(lambda count: count == 1, self.system.patience)

    async def wait_while_two(self) -> bool:
        """For as long as is allowed. Returns whether that has ended."""
        allowed, worth_waiting = self.tier.two_leaders_allowed, self._worth_waiting
        seconds = allowed if math.isfinite(allowed) else self.system.patience
        return (
            len(await self._look_until(lambda count: count < 2, seconds)) < 2 or not worth_waiting
        )

    async def check(self) -> None:
        """A command that never names anyone is more likely wrong than the system is."""
        if not await self.wait_for_one():
            within = format_duration(self.system.patience)
            cause = f"passed for no member of {self.tier.name} in {within}: {self._refusal}"
            raise self.system.not_up(Invalid(cause, "leader"))

    async def watch(self, away: Callable[[], Collection[str]]) -> None:
        """Often enough to see two lead for longer than is allowed. Those `away` are not asked."""
        often = min(self.tier.two_leaders_allowed, 30) / 5
        while True:
            began = time.monotonic()
            are_two = len(await self._look(away)) > 1
            await asyncio.sleep(min(pause_after(began), often) if are_two else max(often, 0.05))
