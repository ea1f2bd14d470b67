"""One running copy of the system, with its probes: bringing it up, and waiting on it."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Literal, Protocol, TypeVar

from loopbed_core.drills import Drill
from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.models.service import ServiceSpec
from loopbed_core.system.tasks import cancel
from loopbed_core.units import format_duration
from loopbed_drills.history import Outcome, Record
from loopbed_drills.running.breaking import pause_after
from loopbed_drills.running.leaders import Leaders
from loopbed_drills.running.prober import Prober
from loopbed_drills.running.reader import Reader
from loopbed_drills.settings import Settings
from loopbed_drills.systems.base import System

T = TypeVar("T")

_LEAST_TO_START = 10
_TO_LISTEN = 5


class History(Protocol):
    def append(self, record: Record) -> None: ...

    def is_audited(self, copy: int) -> bool:
        """Whether its latest reads have settled which writes are lost."""

    def last_drill(self, copy: int) -> Drill | None:
        """None if that must be made again, since its probes left late."""


class Disturbed(Exception):
    """The probes cannot be trusted."""

    def __init__(self, kind: Literal["noise", "lateness"], cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Copy:
    def __init__(
        self, number: int, system: System, spec: ServiceSpec, settings: Settings, history: History
    ) -> None:
        self.number, self.system, self.spec = number, system, spec
        self.settings, self.history = settings, history
        self.settle, self.patience = settings.settle, settings.patience
        self.prober: Prober
        self.reader: Reader | None = None
        self.leaders: dict[str, Leaders] = {}
        self.to_listen = self.to_be_healthy = 0.0
        #: When its history began, or its last drill ended.
        self.quiet_from = 0.0
        drilled = [tier for tier in spec.tiers if tier.drill]
        self.parts = system.file.parts(*(member for tier in drilled for member in tier.members))
        self._tasks: list[asyncio.Task[None]] = []
        # The system blocks. This thread is waited for at the end, so nothing is made after it.
        self._thread = ThreadPoolExecutor(1)

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(work, *arguments))

    def close(self) -> None:
        self.system.ending.set()
        self._thread.shutdown(cancel_futures=True)
        self.system.close()

    async def check(self) -> None:
        """Raise if a helper of our own has failed, for which the system must not be blamed."""
        await self.call(self.system.check)
        if self.prober.broken:
            raise self.prober.broken

    async def restarting(self) -> str:
        """The last words of the members that have yet to stay up."""
        found = await self.call(self.system.restarting)
        return "; ".join(words for name, words in found.items() if name in self.parts)

    async def gone(self) -> str:
        """The last words of the parts that should run and do not."""
        await self.check()
        ended = (await self.call(self.system.ended)).items()
        return "; ".join(
            words if code else f"{words} (a member must stay in the foreground)"
            for name, (code, words) in ended
            if code or name in self.parts
        )

    async def _why_not_ready(self, timeout: float) -> str:
        began = time.monotonic()
        if trouble := await self.call(self.system.run, "ready", self.system.file.ready, timeout):
            await asyncio.sleep(pause_after(began))
        return trouble

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start it and its probes, and wait until it is up."""
        file = self.system.file
        await self.call(self.system.open)
        async with contextlib.AsyncExitStack() as stack:
            with file.at("probe"):
                client = await stack.enter_async_context(self.system.client())
            self.prober = Prober(self.number, client, self.settings, file.secrets.hide)
            if client.read:
                is_audited = partial(self.history.is_audited, self.number)
                self.reader = Reader(self.prober, client.read, is_audited)
            if self.reader and not self.system.is_copy:  # a store may refuse a number that it has
                await self.reader.step_over_old_numbers()
            stack.callback(self._note_service)
            stack.push_async_callback(cancel, self._tasks)
            self._tasks.append(asyncio.create_task(self.prober.run()))
            await self._come_up()
            await self.call(self.system.note_ready)
            for tier in (each for each in self.spec.tiers if each.name in self.settings.led):
                self.leaders[tier.name] = Leaders(tier, self.system, self.prober, self.call)
                await self.leaders[tier.name].check()
            if self.reader:
                await self.reader.step_over_old_numbers()
            yield

    def _note_service(self) -> None:
        self.system.has_served = self.prober.has_served(0)

    async def begin_history(self) -> None:
        """With a quiet time. A `read` that fails in it is a mistake, and no finding."""
        self.prober.record_to(self.history.append)
        self.quiet_from = self.prober.now()
        await asyncio.sleep(self.settle)
        if self.reader and (trouble := await self.reader.audit()):
            if gone := await self.gone():
                raise InfrastructureError(f"the system did not stay up: {gone}")
            cause = f"the writes cannot be read back: {trouble}"
            if not self.system.file.probe.has_table:
                cause += "; the probe must store its $NUMBER, and `read` must give them all"
            raise self.system.not_up(Invalid(cause, "probe", "read"))
        if self.reader and any(tier.staleness is not None for tier in self.spec.tiers):
            self._tasks.append(asyncio.create_task(self.reader.keep_reading()))

    async def _come_up(self) -> None:
        prober, limit = self.prober, max(self.patience, _LEAST_TO_START)
        self.to_be_healthy = await self.call(self.system.time_to_be_healthy)
        began, since, unready = time.monotonic(), 0, "`ready` was not reached"
        #: When all health checks had passed. The limit counts from there.
        healthy_at, seen = 0.0, set[str]()
        while True:
            await asyncio.sleep(0.2)
            waited = time.monotonic() - began
            if gone := await self.gone():
                raise InfrastructureError(f"the system did not come up: {gone}")
            ports = await self.call(self.system.listening)
            if ports - seen:
                seen, since = seen | ports, prober.next
                self.to_listen = 2 * waited + 2
            if unready and prober.calm(0, prober.every):
                unready, since = await self._why_not_ready(limit), prober.next
            if unhealthy := await self.call(self.system.unhealthy):
                since, healthy_at = prober.next, waited
                if waited > max(limit, self.to_be_healthy):
                    cause = f"the health check of {', '.join(unhealthy)} never passed"
                    raise InfrastructureError(f"the system did not come up: {cause}")
            if restarting := await self.restarting():
                since, healthy_at = prober.next, waited
                if waited > limit + self.system.steady_after:
                    raise InfrastructureError(f"the system did not come up: {restarting}")
            all_listen = self.system.all_listen(seen) or waited > _TO_LISTEN
            if all_listen and not unready and prober.calm(since, self.settle):
                return
            overdue = prober.count(healthy_at + limit)
            if waited > healthy_at + limit and (unready or prober.beyond_chance(overdue, 0.99)):
                await self._give_up(unready, limit)

    async def _give_up(self, unready: str, limit: float) -> None:
        prober, within = self.prober, f"in {format_duration(limit)}"
        # A balancer serves for a moment, until its checks have failed.
        if not prober.has_served(prober.known // 2):
            ever = prober.has_served(0)
            what = "stopped passing soon after the start" if ever else f"never passed {within}"
            key, cause = "probe", f"{what}: {prober.cause}"
        elif unready:
            key, cause = "ready", f"never passed {within}: {unready}"
        else:
            cause = f"probes kept failing with no fault injected ({prober.cause})"
            raise Disturbed("noise", cause)
        raise self.system.not_up(Invalid(cause, key), await self.call(self.system.last_lines))

    async def until_calm(self, since: int) -> bool:
        """Wait until probes from this one on have passed for `settle`. False if it is a hang."""
        prober = self.prober
        deadline = prober.next + prober.count(self.patience)
        # Errors so few that they never clearly exceed the background must not keep us for ever.
        latest = deadline + prober.count(10 * self.settle)
        while not prober.calm(since, self.settle):
            if prober.beyond_chance(deadline, 0.9999) or prober.known > latest:
                return False
            await asyncio.sleep(0.02)
        return True

    async def _why_not_back(self, waited: float, servers: int, unserved: int | None) -> str:
        # Servers are counted, since a port may be only the leader's, and so move.
        is_silent = await self.call(self.system.servers) < servers
        if is_silent and not (self.system.file.ready and waited >= self.to_listen):
            return "a port that was open before the fault was still closed"
        if self.system.file.ready:
            return await self._why_not_ready(self.patience)
        if unserved is not None and not self.prober.has_served(unserved):
            return f"no probe had passed ({self.prober.cause})"
        return ""

    async def until_back(self, servers: int, has_spare: bool) -> tuple[Outcome, str]:
        """Wait for mended members. There were so many `servers` before the fault."""
        began, healthy_at = time.monotonic(), 0.0
        unserved = None if has_spare else self.prober.next
        while not (gone := await self.gone()):
            waited = time.monotonic() - began
            if restarting := await self.restarting():
                healthy_at = waited
                if waited > self.patience + self.system.steady_after:
                    return "failed", restarting
            elif unhealthy := await self.call(self.system.unhealthy):
                healthy_at = waited
                if waited > max(self.patience, self.to_be_healthy):
                    return "unknown", f"{', '.join(unhealthy)} did not become healthy"
            elif not (trouble := await self._why_not_back(waited, servers, unserved)):
                return "ok", ""
            elif waited > max(healthy_at + self.patience, self.to_listen):
                return "unknown", trouble
            await asyncio.sleep(0.2)
        return "failed", gone
