"""Runs the planner's drills on copies side by side, and then removes the copies."""

from __future__ import annotations

import asyncio
import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Literal

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_drills.history import End, Halt
from loopbed_drills.running.capacity import Capacity
from loopbed_drills.running.copies import Copy, Disturbed, History
from loopbed_drills.running.deploy import DeployRun
from loopbed_drills.running.drill import DrillRun
from loopbed_drills.running.excerpts import Excerpts
from loopbed_drills.running.in_vain import unreached
from loopbed_drills.running.planner import Planner
from loopbed_drills.running.plans import DrillPlan
from loopbed_drills.running.prober import Prober
from loopbed_drills.running.target import Target
from loopbed_drills.settings import LATE_SHARE
from loopbed_drills.systems.base import System

_TICK = 0.2
#: The probes are too late only if at least this many are.
_LEAST_LATE = 20


class Runner:
    def __init__(
        self,
        target: Target,
        planner: Planner,
        history: History,
        logs: Path | None,
        on_drill: Callable[[], None],
    ) -> None:
        self.target, self.planner, self.history = target, planner, history
        self.logs, self.on_drill = logs, on_drill
        self.halted, self._excerpts = False, Excerpts()
        #: What could not be removed or mended at the end.
        self.left: list[str] = []
        self.capacity = Capacity(target.most_copies) if target.grows else None
        self._probes = self._late = self._done = 0
        #: The most copies that were up together.
        self.peak = 0
        #: By the number of the copy.
        self._workers: dict[int, asyncio.Task[None]] = {}
        self._copies: dict[int, Copy] = {}
        self._up: set[int] = set()
        #: When the first copies were all up.
        self._began: float | None = None
        self._trying_faults, self._has_tried_faults = asyncio.Lock(), False
        self._durations: list[float] = []
        self._budget, self._reach_resolution = math.inf, False
        self._systems: list[System] = []
        self._closing: list[Future[None]] = []
        self._closer = ThreadPoolExecutor(target.most_copies)

    @property
    def _wanted(self) -> int:
        return self.capacity.wanted if self.capacity else self.target.most_copies

    @property
    def _is_over(self) -> bool:
        return self.planner.is_over or self.halted

    @property
    def time_left(self) -> float | None:
        """For the drills that are planned, at the pace of those so far, within the budget."""
        if not self._durations:
            return None
        # Those under way are half done.
        rounds = self.planner.waiting.total() / max(len(self._up), 1) + 0.5
        pace, to_deadline = fmean(self._durations), max(self._deadline - time.monotonic(), 0)
        return min(rounds * pace, to_deadline + pace / 2)

    @property
    def _deadline(self) -> float:
        """After it, no drill begins."""
        if self._began is None or (self._reach_resolution and self.planner.advice.is_short):
            return math.inf
        return self._began + self._budget

    def _halt(self, reason: Literal["noise", "lateness", "hang"], cause: str) -> None:
        self.halted = True
        self.history.append(Halt(0, 0, 0, reason, cause))

    def _close(self, number: int) -> Future[None]:
        self._closing.append(self._closer.submit(self._copies.pop(number).close))
        return self._closing[-1]

    def _new_copy(self, number: int) -> Copy:
        system = self.target.copy(self.logs and self.logs / f"copy{number}")
        self._systems.append(system)
        self._copies[number] = Copy(
            number, system, self.target.spec, self.planner.settings, self.history
        )
        return self._copies[number]

    async def _watch_idle(self, copy: Copy) -> None:
        """Once the first copies are all up, see that the machine can carry them."""
        self._up.add(copy.number)
        self.peak = max(self.peak, len(self._up))
        while self._began is None and len(self._up) < self._wanted:
            await asyncio.sleep(0.05)
        self._began = self._began or time.monotonic()
        first = copy.prober.known
        await copy.begin_history()
        if not self._can_retire:
            self._check_lateness(copy.prober, first)
        async with self._trying_faults:
            if not self._has_tried_faults:
                for each in await copy.call(unreached, self.target, copy.system):
                    self.history.append(each)
                    if each.error:
                        self.planner.leave_out(each.tier, each.fault)
                self._has_tried_faults = True

    @property
    def _can_retire(self) -> bool:
        return self.capacity is not None and len(self._workers) > 1

    def _check_lateness(self, prober: Prober, first: int) -> None:
        self._probes += prober.next - first
        self._late += prober.late_since(first)
        one_stall = len(self._up) * prober.count(1)  # what a stall of a second makes late
        if self._late >= max(_LEAST_LATE, one_stall, LATE_SHARE * self._probes):
            cause = f"{self._late / self._probes:.0%} of the probes were sent late"
            raise Disturbed("lateness", f"{cause}, as on a machine that is full")

    async def _make(self, copy: Copy, plan: DrillPlan) -> bool:
        """Returns whether the copy is fit for another drill."""
        prober, first, began = copy.prober, copy.prober.next, time.monotonic()
        run = (DeployRun if plan.need.kind == "deploy" else DrillRun)(copy, plan)
        is_fit = await run.run() and not await copy.call(copy.system.is_spent)
        for line in await copy.call(self._excerpts.of_drill, copy, copy.quiet_from, run.began):
            prober.note(line)
        await copy.check()
        await prober.until_answered(prober.sent)
        copy.quiet_from = prober.now()
        self.history.append(End(*prober.since(prober.now()), crowded=self._can_retire))
        if not self.history.last_drill(copy.number):
            self.planner.put_back(plan)
            return is_fit
        self._done += 1
        self._durations += [] if plan.need.survey else [time.monotonic() - began]
        self.planner.end(plan)
        self.on_drill()
        self._check_lateness(prober, first)
        return is_fit

    async def _drill(self, copy: Copy) -> bool:
        """Drill until the copy is retired or unfit. Returns whether it must be built anew."""
        while copy.number <= self._wanted and not self._is_over:
            if not (plan := self.planner.take()):
                await asyncio.sleep(0.1)
            elif not await self._make(copy, plan):
                if not copy.system.is_copy:
                    self._halt("hang", "the system was left unsound, and cannot be built anew")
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
            self.target.notes.append(
                f"no more copies were added, since copy {number} failed: {cause}"
            )
        capacity.most = min(capacity.most, number - 1)
        capacity.wanted = min(capacity.wanted, capacity.most)

    def _staff(self) -> None:
        for number, task in list(self._workers.items()):
            if task.done():
                self._workers.pop(number).result()
        if self.capacity:
            probers = (self._copies[number].prober for number in self._up)
            to_do = self.planner.waiting.total() + len(self.planner.under_way)
            self.capacity.update(
                up=len(self._up),
                starting=len(self._workers) - len(self._up),
                tried=to_do if self.planner.is_surveying else self._done,  # the survey mostly waits
                to_do=to_do,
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
        self._budget, self._reach_resolution = budget, reach_resolution
        try:
            while not self._is_over:
                self._staff()
                await asyncio.sleep(_TICK)
                on_tick()
                self.planner.out_of_time |= time.monotonic() > self._deadline
        except Disturbed as disturbed:
            self._halt(disturbed.kind, str(disturbed))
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
        try:
            self.target.blueprint.await_removal()
        except InfrastructureError as error:
            self.left.append(str(error))
        if stored := self.target.release():
            # A copy's database has most likely gone with it, so there the verdict stands.
            (self.target.warnings if self.planner.settings.is_copy else self.left).append(stored)
        for closing in self._closing:
            try:
                closing.result()
            except InfrastructureError as error:
                self.left.append(str(error))
