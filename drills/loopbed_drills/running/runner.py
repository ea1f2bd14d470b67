"""Runs the planner's drills on copies side by side, and then removes the copies."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from loopbed_core.drills import Drill, Evidence, Strip
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_drills.running.capacity import Capacity
from loopbed_drills.running.copies import Copy, Disturbed
from loopbed_drills.running.deploy import DeployRun
from loopbed_drills.running.drill import DrillRun
from loopbed_drills.running.orders import Order, expected_failover
from loopbed_drills.running.planner import Planner
from loopbed_drills.running.prober import Prober
from loopbed_drills.running.target import Target
from loopbed_drills.systems.base import System

_TICK = 0.2
#: The probes are too late if this share of them is, and at least this many.
_LATE_SHARE, _LEAST_LATE = 0.05, 20


class Runner:
    def __init__(
        self, target: Target, planner: Planner, logs: Path | None, on_drill: Callable[[Strip], None]
    ) -> None:
        self.target, self.planner, self.logs, self.on_drill = target, planner, logs, on_drill
        self.disturbed: Disturbed | None = None
        self.hung = False
        #: What could not be removed or mended at the end.
        self.left: list[str] = []
        self.notes = list(target.notes)
        self.capacity = Capacity(target.most_copies) if target.grows else None
        self._probes = self._late = self._done = self._done_again = 0
        #: The most copies that were up together.
        self.peak = 0
        #: By the number of the copy.
        self._workers: dict[int, asyncio.Task[None]] = {}
        self._copies: dict[int, Copy] = {}
        self._up: set[int] = set()
        #: When the first copies were all up.
        self._began: float | None = None
        self._durations: list[float] = []
        self._systems: list[System] = []
        self._closing: list[Future[None]] = []
        self._closer = ThreadPoolExecutor(target.most_copies)

    @property
    def _wanted(self) -> int:
        return self.capacity.wanted if self.capacity else self.target.most_copies

    @property
    def _is_over(self) -> bool:
        return self.planner.is_over or self.hung

    @property
    def time_left(self) -> float | None:
        """For the drills that are planned, at the pace of those so far."""
        if not self._durations:
            return None
        rounds = self.planner.waiting / max(len(self._up), 1) + 0.5  # those under way are half done
        return rounds * fmean(self._durations)

    def evidence(self) -> Evidence:
        found = self.planner.evidence()
        if self.disturbed:
            found.halted, found.cause = self.disturbed.kind, str(self.disturbed)
        elif self.hung:
            found.halted = "hang"
            found.cause = "it stopped at the first hang, since the system cannot be built anew"
        found.notes += self.notes
        found.warnings += self.target.warnings
        if self._done_again:
            found.notes.append(f"drills made again since probes left late: {self._done_again}")
        return found

    def _close(self, number: int) -> Future[None]:
        self._closing.append(self._closer.submit(self._copies.pop(number).close))
        return self._closing[-1]

    def _new_copy(self, number: int) -> Copy:
        system = self.target.copy(self.logs and self.logs / f"copy{number}")
        self._systems.append(system)
        self._copies[number] = Copy(number, system, self.target.spec)
        return self._copies[number]

    async def _watch_idle(self, copy: Copy) -> None:
        """Once the first copies are all up, see that the machine can carry them."""
        self._up.add(copy.number)
        self.peak = max(self.peak, len(self._up))
        while self._began is None and len(self._up) < self._wanted:
            await asyncio.sleep(0.05)
        self._began = self._began or time.monotonic()
        first = copy.cursor = copy.prober.known
        await asyncio.sleep(copy.settle)
        if not self._can_retire:
            self._check_lateness(copy.prober, first)

    @property
    def _can_retire(self) -> bool:
        return self.capacity is not None and len(self._workers) > 1

    def _check_lateness(self, prober: Prober, first: int) -> None:
        self._probes += prober.next - first
        self._late += prober.late_since(first)
        one_stall = len(self._up) * prober.count(1)  # what a stall of a second makes late
        if self._late >= max(_LEAST_LATE, one_stall, _LATE_SHARE * self._probes):
            cause = f"{self._late / self._probes:.0%} of the probes were sent late"
            raise Disturbed("lateness", f"{cause}, as on a machine that is full")

    def _is_spoilt(self, prober: Prober, first: int, order: Order, drill: Drill) -> bool:
        """Whether our own copies made its probes late, so that it should be made again.

        A drill that went badly is always kept, or a flaw that loads the machine would never count.
        """
        slow = drill.cost > expected_failover(self.target.spec, order)
        went_badly = drill.hang or drill.problem or drill.lost or slow
        late = prober.late_since(first) >= _LATE_SHARE * (prober.next - first)
        return self._can_retire and late and not went_badly

    async def _drill(self, copy: Copy) -> bool:
        """Drill until the copy is retired, or has hung. Returns whether it must be built anew."""
        while copy.number <= self._wanted and not self._is_over:
            if not (order := self.planner.take()):
                await asyncio.sleep(0.05)
                continue
            first, began = copy.prober.next, time.monotonic()
            strip = await (DeployRun if order.kind == "deploy" else DrillRun)(copy, order).run()
            await copy.check()
            if self._is_over:
                break
            if self._is_spoilt(copy.prober, first, order, strip.drill):
                self._done_again += 1
                self.planner.put_back(order)
                continue
            self._check_lateness(copy.prober, first)
            if order.kind != "blackout":
                self._done += 1
                self._durations.append(time.monotonic() - began)
            self.planner.record(order, strip.drill, strip.background)
            self.hung = strip.drill.hang and self.target.file.already_runs
            self.on_drill(strip)
            if strip.drill.hang:
                return not self._is_over
        return False

    async def _work(self, number: int) -> None:
        again = True
        while again:
            try:
                async with (copy := self._new_copy(number)).running():
                    await self._watch_idle(copy)
                    again = await self._drill(copy)
            except (InfrastructureError, Disturbed) as error:
                if not self.capacity or number == 1 or number in self._up:
                    raise
                again = False
                self._stop_growing(self.capacity, number, error)
            self._up.discard(number)
            if number in self._copies:
                await asyncio.shield(asyncio.wrap_future(self._close(number)))

    def _stop_growing(self, capacity: Capacity, number: int, error: Exception) -> None:
        """The first copy came up, so what keeps this one from it is the other copies."""
        if capacity.most == self.target.most_copies:
            cause = str(error).splitlines()[0]
            self.notes.append(f"no more copies were added, since copy {number} failed: {cause}")
        capacity.most = min(capacity.most, number - 1)
        capacity.wanted = min(capacity.wanted, capacity.most)

    def _staff(self) -> None:
        for number, task in list(self._workers.items()):
            if task.done():
                self._workers.pop(number).result()
        if self.capacity:
            probers = (self._copies[number].prober for number in self._up)
            self.capacity.update(
                up=len(self._up),
                starting=len(self._workers) - len(self._up),
                done=self._done,
                to_do=self.planner.to_do,
                late=any(each.late_since(each.next - 1 - each.count(_TICK)) for each in probers),
            )
        for number in itertools.filterfalse(self._workers.get, range(1, self._wanted + 1)):
            self._workers[number] = asyncio.create_task(self._work(number))

    @property
    def why_not_up(self) -> str:
        """While the first copy is on its way up: why its last probe failed, if it did."""
        prober = None if self._began else getattr(self._copies.get(1), "prober", None)
        failing = prober and prober.failures(max(prober.known - 1, 0), prober.known)
        return prober.cause if prober and failing else ""

    async def run(
        self, budget: float, on_tick: Callable[[], None], *, reach_resolution: bool
    ) -> None:
        """With `reach_resolution`, the budget waits for every tier to reach its resolution."""
        try:
            while not self._is_over:
                self._staff()
                await asyncio.sleep(_TICK)
                on_tick()
                spent = self._began and time.monotonic() > self._began + budget
                if spent and not (reach_resolution and self.planner.is_short):
                    self.planner.run_out_of_time()
        except Disturbed as disturbed:
            self.disturbed = disturbed
        finally:
            for system in self._systems:
                system.over_at = time.monotonic()
            try:
                await cancel(list(self._workers.values()))
            finally:
                self._close_all()

    def _close_all(self) -> None:
        """It blocks, so that no cancellation can cut it short."""
        for journal in self.target.journals:
            journal.is_probed = False
        for number in list(self._copies):
            self._close(number)
        self._closer.shutdown()
        if stored := self.target.release():
            # A copy's database has most likely gone with it, so there the verdict stands.
            (self.left if self.target.file.already_runs else self.target.warnings).append(stored)
        for closing in self._closing:
            try:
                closing.result()
            except InfrastructureError as error:
                self.left.append(str(error))
