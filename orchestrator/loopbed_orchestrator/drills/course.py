"""A course of drills: the copies work through the agenda side by side, and are then removed."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from loopbed_core.drills import Evidence, Strip
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_orchestrator.drills.agenda import Agenda, Order
from loopbed_orchestrator.drills.prober import Prober
from loopbed_orchestrator.drills.rig import Disturbed, Rig
from loopbed_orchestrator.drills.target import Target

#: The probes are too late if this share of them is, and at least this many.
_LATE_SHARE, _LEAST_LATE = 0.05, 20


class Course:
    def __init__(
        self, target: Target, agenda: Agenda, logs: Path | None, on_drill: Callable[[Strip], bool]
    ) -> None:
        """`on_drill` returns whether the run can stop."""
        self.target, self.agenda, self.logs, self.on_drill = target, agenda, logs, on_drill
        self.disturbed: Disturbed | None = None
        self.hung = self.out_of_time = False
        #: What could not be removed or mended at the end.
        self.left: list[str] = []
        self._probes = self._late = self._up = 0
        self._all_up = asyncio.Event()
        self._rigs: dict[int, Rig] = {}
        self._closing: list[Future[None]] = []
        self._closer = ThreadPoolExecutor(target.copies)

    def evidence(self) -> Evidence:
        found = Evidence(self.agenda.drills[:], self.agenda.missing)
        if self.disturbed:
            found.halted = self.disturbed.kind
            advice = "use fewer --copies" if self.target.copies > 1 else "--copies is 1 already"
            more = "a longer probe `timeout`, or a `ready` or `settle` that outlasts a return"
            more = "a longer `every` for the probe" if found.halted == "lateness" else more
            found.cause = f"{self.disturbed}, so no outage can be trusted: {advice}; try {more}"
        elif self.hung:
            found.halted = "hang"
            found.cause = "it stopped at the first hang, since the system cannot be built anew"
        if not found.missing and (unmet := self.agenda.unmet):
            some = ", ".join(f"{member} by {fault}" for member, fault in unmet[:5])
            found.notes.append(f"--cycles ended the drills before these were tried: {some}")
        found.notes += self.target.notes
        return found

    def _close(self, number: int) -> Future[None]:
        self._closing.append(self._closer.submit(self._rigs.pop(number).close))
        return self._closing[-1]

    @contextlib.asynccontextmanager
    async def _running(self, number: int) -> AsyncIterator[Rig]:
        target, probe = self.target, self.target.file.probe
        system = target.copy(self.logs and self.logs / f"copy{number}")
        rig = self._rigs[number] = Rig(number, system, target.spec)
        await rig.call(system.open)
        async with probe.client(system.variables, target.file.folder) as send:
            prober = Prober(send, probe.every, probe.timeout)
            probing = asyncio.create_task(prober.run())
            try:
                await rig.come_up(prober)
                yield rig
            finally:
                await cancel([probing])

    async def _watch_idle(self, rig: Rig) -> None:
        """Once all copies are up, see that the machine can carry them."""
        self._up += 1
        if self._up == self.target.copies:
            self._all_up.set()
        await self._all_up.wait()
        first = rig.cursor = rig.prober.next
        await asyncio.sleep(rig.settle)
        self._check_lateness(rig.prober, first)
        rig.pass_idle_time()

    def _check_lateness(self, prober: Prober, first: int) -> None:
        self._probes += prober.next - first
        self._late += sum(number >= first for number in prober.late)
        if self._late >= max(_LEAST_LATE, _LATE_SHARE * self._probes):
            cause = f"{self._late / self._probes:.0%} of the probes were sent late"
            raise Disturbed("lateness", f"{cause}, as on a machine that is full")

    async def _next(self) -> Order | None:
        while not (order := self.agenda.take()) and self.agenda.missing:
            await asyncio.sleep(0.05)
        return order

    async def _work(self, number: int) -> None:
        """Returns when the whole course is over."""
        while True:
            async with self._running(number) as rig:
                if not self._all_up.is_set():
                    await self._watch_idle(rig)
                while True:
                    if not (order := await self._next()):
                        return
                    first = rig.prober.next
                    strip = await rig.drill(order)
                    self._check_lateness(rig.prober, first)
                    self.agenda.record(order, strip.drill)
                    self.hung = strip.drill.hang and bool(self.target.file.commands)
                    if self.on_drill(strip) or self.hung or self.agenda.differs:
                        return
                    if strip.drill.hang:
                        break
            await asyncio.shield(asyncio.wrap_future(self._close(number)))

    async def _spend(self, budget: float) -> None:
        await self._all_up.wait()
        await asyncio.sleep(budget)
        self.out_of_time = True

    async def run(self, budget: float) -> None:
        tasks = [asyncio.create_task(self._work(n + 1)) for n in range(self.target.copies)]
        tasks.append(asyncio.create_task(self._spend(budget)))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except Disturbed as disturbed:
            self.disturbed = disturbed
        finally:
            try:
                await cancel(tasks)
            finally:
                self._close_all()

    def _close_all(self) -> None:
        """It blocks, so that no cancellation can cut it short."""
        for number in list(self._rigs):
            self._close(number)
        self._closer.shutdown()
        for closing in self._closing:
            try:
                closing.result()
            except InfrastructureError as error:
                self.left.append(str(error))
