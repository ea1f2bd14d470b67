"""One running copy of the system, with its probes: bringing it up, and waiting on it."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, TypeVar

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.models.service import ServiceSpec
from loopbed_core.system.tasks import cancel
from loopbed_core.units import format_duration
from loopbed_drills.running.breaking import pause_after
from loopbed_drills.running.leaders import Leaders
from loopbed_drills.running.ledger import Ledger, Unreadable
from loopbed_drills.running.prober import Prober
from loopbed_drills.systems.base import System
from loopbed_drills.systems.compose.containers import STEADY_AFTER

T = TypeVar("T")

_LEAST_TO_START = 10
_TO_LISTEN = 5


class Disturbed(Exception):
    """The probes cannot be trusted."""

    def __init__(self, kind: Literal["noise", "lateness"], cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Copy:
    def __init__(self, number: int, system: System, spec: ServiceSpec) -> None:
        self.number, self.system, self.spec = number, system, spec
        self.settle, self.patience = system.file.settle, system.patience
        self.prober: Prober
        self.ledger: Ledger | None = None
        #: The first probe that is not yet accounted for.
        self.cursor = 0
        self.ports: set[str] = set()
        self.to_listen = self.to_be_healthy = 0.0
        drilled = [tier for tier in spec.tiers if tier.drill]
        self.parts = system.file.parts(*(member for tier in drilled for member in tier.members))
        led = [tier for tier in drilled if tier.spares and system.file.leader_of(tier.name)]
        self.leaders = {tier.name: Leaders(system, tier) for tier in led}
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
            self.prober = Prober(client, file)
            if client.read:
                self.ledger = Ledger(self.prober, client.read, self.settle, self.patience)
            if self.ledger and file.already_runs:  # a store may refuse a number that it has
                with contextlib.suppress(Unreadable):
                    await self.ledger.step_over_old_numbers()
            stack.callback(self._note_service)
            stack.push_async_callback(cancel, [asyncio.create_task(self.prober.run())])
            await self._come_up()
            await self._check_commands()
            self.cursor = self.prober.known
            yield

    def _note_service(self) -> None:
        self.system.has_served = len(self.prober.failed) < self.prober.known

    async def _check_commands(self) -> None:
        """A `leader` or `read` that fails before any fault is a mistake, and no finding."""
        for each in self.leaders.values():
            await self.call(each.check)
        try:
            if self.ledger:
                await self.ledger.open()
        except Unreadable as error:
            cause = f"the writes cannot be read back: {error}"
            if not self.system.file.probe.has_table:
                cause += "; the probe must store its $NUMBER, and `read` must give them all"
            raise self.system.not_up(Invalid(cause, "probe", "read")) from None

    async def _come_up(self) -> None:
        prober, limit = self.prober, max(self.patience, _LEAST_TO_START)
        self.to_be_healthy = await self.call(self.system.time_to_be_healthy)
        began, since, unready = time.monotonic(), 0, "`ready` was not reached"
        #: When all health checks had passed. The limit counts from there.
        healthy_at = 0.0
        while True:
            await asyncio.sleep(0.2)
            waited = time.monotonic() - began
            if gone := await self.gone():
                raise InfrastructureError(f"the system did not come up: {gone}")
            ports = await self.call(self.system.listening)
            if ports - self.ports:
                self.ports, since = self.ports | ports, prober.next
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
                if waited > limit + STEADY_AFTER:
                    raise InfrastructureError(f"the system did not come up: {restarting}")
            all_listen = self.system.all_listen(self.ports) or waited > _TO_LISTEN
            if all_listen and not unready and prober.calm(since, self.settle):
                return
            overdue = prober.count(healthy_at + limit)
            if waited > healthy_at + limit and (unready or prober.beyond_chance(overdue, 0.99)):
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
        raise self.system.not_up(Invalid(cause, key), await self.call(self.system.last_lines))

    def take_idle_time(self) -> range:
        """The probes since the last drill."""
        first, self.cursor = self.cursor, self.prober.known
        return range(first, self.cursor)

    async def until_calm(self, since: int, hold: float = 0.0) -> bool:
        """Wait until probes pass, and for at least `hold`. False if it is a hang."""
        prober, began = self.prober, self.prober.next
        deadline = began + prober.count(self.patience)
        # Errors so few that they never clearly exceed the background must not keep us for ever.
        latest = deadline + prober.count(hold + 10 * self.settle)
        while not (prober.calm(since, self.settle) and prober.known >= since + prober.count(hold)):
            if prober.beyond_chance(deadline, 0.9999) or prober.known > latest:
                return False
            await asyncio.sleep(0.02)
        return True

    async def until_redundant(self, look: Callable[[], object]) -> str:
        """Wait for mended members, and `look` at them meanwhile. Returns what is wrong."""
        began, healthy_at = time.monotonic(), 0.0
        while not (gone := await self.gone()):
            waited = time.monotonic() - began
            # A port may be only a leader's, so that silence there is no fault.
            silent = self.ports - await self.call(self.system.listening)
            await self.call(look)
            if unhealthy := await self.call(self.system.unhealthy):
                healthy_at = waited
                if waited > max(self.patience, self.to_be_healthy):
                    return f"{', '.join(unhealthy)} did not become healthy"
            elif restarting := await self.restarting():
                healthy_at = waited
                if waited > self.patience + STEADY_AFTER:
                    return restarting
            elif not silent or waited >= self.to_listen:
                trouble = await self._why_not_ready(self.patience)
                if not trouble or waited > max(healthy_at + self.patience, self.to_listen):
                    return trouble
            await asyncio.sleep(0.2)
        return gone
