"""One copy of the system with its probes: bringing it up, and one drill on it."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Literal, TypeVar

from loopbed_core.drills import Drill, Strip
from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import format_duration
from loopbed_orchestrator.drills.agenda import Order
from loopbed_orchestrator.drills.breaking import Breakage
from loopbed_orchestrator.drills.prober import Prober
from loopbed_orchestrator.drills.systems.base import System

T = TypeVar("T")

_LEAST_TO_START = 10
_TO_LISTEN = 5


class Disturbed(Exception):
    """The probes cannot be trusted."""

    def __init__(self, kind: Literal["noise", "lateness"], cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Rig:
    def __init__(self, number: int, system: System, spec: ServiceSpec) -> None:
        self.number, self.system, self.spec = number, system, spec
        self.settle, self.patience = system.file.settle, system.patience
        self.prober: Prober
        #: The first probe that is not yet accounted for.
        self.cursor = 0
        self.ports: set[str] = set()
        self.to_listen = 0.0
        drilled = [member for member, tier in spec.tier_of.items() if tier.drill]
        self.parts = system.file.parts(*drilled)
        # The system blocks. This thread is waited for at the end, so nothing is made after it.
        self._thread = ThreadPoolExecutor(1)

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(work, *arguments))

    def close(self) -> None:
        self.system.ending.set()
        self._thread.shutdown(cancel_futures=True)
        self.system.close()

    async def _gone(self) -> str:
        """The last words of the parts that should run and do not."""
        ended = (await self.call(self.system.ended)).items()
        return "; ".join(
            words + " (a member must stay in the foreground)" * (code == 0)
            for name, (code, words) in ended
            if code or name in self.parts
        )

    async def come_up(self, prober: Prober) -> None:
        self.prober, limit = prober, max(self.patience, _LEAST_TO_START)
        began, since, unready = time.monotonic(), 0, "`ready` was not reached"
        while True:
            await asyncio.sleep(0.2)
            waited = time.monotonic() - began
            if gone := await self._gone():
                raise InfrastructureError(f"the system did not come up: {gone}")
            ports = await self.call(self.system.listening)
            if ports - self.ports:
                self.ports, since = self.ports | ports, prober.next
                self.to_listen = 2 * waited + 2
            if unready and prober.calm(0, prober.every):
                unready, since = (
                    await self.call(self.system.run, "ready", self.system.file.ready, limit),
                    prober.next,
                )
            unhealthy = await self.call(self.system.unhealthy)
            if waited < limit and unhealthy:
                since = prober.next
            all_listen = len(self.ports) == len(self.system.ports) or waited > _TO_LISTEN
            if all_listen and not unready and prober.calm(since, self.settle):
                self.cursor = prober.known
                return
            if waited > limit and (unready or prober.failures(prober.count(limit), prober.next)):
                await self._give_up(unready, limit)

    async def _give_up(self, unready: str, limit: float) -> None:
        prober, within = self.prober, f"in {format_duration(limit)}"
        half = prober.known // 2  # a balancer serves for a moment, until its checks have failed
        if len(prober.failures(half, prober.known)) == prober.known - half:
            ever = len(prober.failures(0, prober.known)) < prober.known
            what = "stopped passing soon after the start" if ever else f"never passed {within}"
            key, cause = "probe", f"{what}: {prober.cause}"
        elif unready:
            key, cause = "ready", f"never passed {within}: {unready}"
        else:
            cause = f"probes kept failing with no fault injected ({prober.cause})"
            raise Disturbed("noise", cause)
        problem = self.system.file.document.error(Invalid(cause, key))
        said = await self.call(self.system.last_lines)
        raise InfrastructureError("\n  ".join([f"the system did not come up: {problem}", *said]))

    def pass_idle_time(self) -> None:
        """Account for the probes since the last drill, none of which should have failed."""
        first, self.cursor = self.cursor, self.prober.known
        if failed := len(self.prober.failures(first, self.prober.next)):
            cause = f"{failed} probe{'s' * (failed > 1)} failed with no fault injected"
            raise Disturbed("noise", f"{cause} ({self.prober.cause})")

    async def _until_calm(self, began: int, hold: float = 0.0) -> bool:
        """False if it is a hang: a probe failed after the patience that ran from `began`."""
        prober, since = self.prober, self.prober.next
        deadline = began + prober.count(self.patience)
        while not (prober.calm(since, self.settle) and prober.known >= began + prober.count(hold)):
            if prober.failures(deadline, prober.next):
                return False
            await asyncio.sleep(0.02)
        return True

    def _promise(self, members: tuple[str, ...]) -> float:
        return max(self.spec.tier_of[member].failover.mean for member in members)

    async def _fail(self, order: Order, parts: list[str]) -> bool:
        """Break the parts and hold the fault. False if the service hung."""
        await self.call(self.breakage.take, order.members)
        if order.kind != "blackout":
            return await self._until_calm(self.prober.next, self._promise(order.members))
        await asyncio.sleep(self.settle)
        return True

    async def _await_return(self) -> str:
        """Wait until redundancy is back. Returns why it is not, if it is not."""
        began = time.monotonic()
        while not (gone := await self._gone()):
            waited = time.monotonic() - began
            # A port may be only a leader's, so that silence there is no fault.
            silent = self.ports - await self.call(self.system.listening)
            unhealthy = await self.call(self.system.unhealthy)
            if (silent and waited < self.to_listen) or unhealthy:
                trouble = "it is not healthy"
            else:
                trouble = await self.call(
                    self.system.run, "ready", self.system.file.ready, self.patience
                )
            if not trouble or waited > max(self.patience, self.to_listen):
                return trouble
            await asyncio.sleep(0.2)
        return gone

    async def _recover(self, parts: list[str], fault: str) -> tuple[bool, str]:
        """Mend and watch. Returns whether the service settled, and what else went wrong."""
        await self.call(self.breakage.mend)
        began = self.prober.next
        trouble = await self._await_return()
        if not await self._until_calm(began):
            return False, ""
        if trouble := trouble or await self._gone():
            return True, f"redundancy did not return: {trouble}"
        since = self.prober.known
        trouble = await self.call(
            self.system.run, "verify", self.system.file.verify, max(self.patience, 60)
        )
        quiet = not self.prober.failures(since, self.prober.next)
        return quiet or await self._until_calm(self.prober.next), trouble

    async def _wait(self, order: Order) -> None:
        """At random, so that faults fall in every phase of the system's own checks."""
        await asyncio.sleep(order.wait * max(self._promise(order.members), 1))

    async def drill(self, order: Order) -> Strip:
        """After a hang the copy is left as it is, and is of no more use."""
        prober, file = self.prober, self.system.file
        await self._wait(order)
        self.pass_idle_time()
        self.breakage = Breakage(self.system, file.known_faults[order.fault])
        held, settled, problem = file.parts(*order.first), True, ""
        if order.first:
            [member] = order.first
            alone = replace(order, kind="single", fail=member, members=order.first, first=())
            if settled := await self._fail(alone, held):
                await self._wait(order)
                self.cursor = prober.known
            else:
                order = replace(alone, repeat=True)
        parts = [part for part in file.parts(*order.members) if part not in held]
        settled = settled and await self._fail(order, parts)
        mended = prober.next if order.kind == "blackout" else prober.known
        if settled:
            settled, problem = await self._recover(held + parts, order.fault)
        first, self.cursor = self.cursor, prober.known
        failed = [number - first for number in prober.failures(first, self.cursor)]
        early = sum(number < mended - first for number in failed)
        drill = Drill(
            order.kind,
            list(order.members if order.kind == "blackout" else order.first),
            order.fail,
            order.fault,
            round(early * prober.every, 9),
            round((len(failed) - early) * prober.every, 9),
            not settled,
            order.repeat,
            problem,
        )
        counts = self.cursor - first, mended - first
        return Strip(drill, self.number, prober.every, *counts, _stretches(failed))


def _stretches(numbers: list[int]) -> list[tuple[int, int]]:
    groups = itertools.groupby(enumerate(numbers), lambda each: each[1] - each[0])
    return [(run[0][1], len(run)) for run in (list(group) for _, group in groups)]
