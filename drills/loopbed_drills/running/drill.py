"""One drill on one copy: break, hold, mend, and count the probes that failed."""

from __future__ import annotations

import asyncio
import math
from dataclasses import replace
from functools import cached_property, partial

from loopbed_core.drills import Drill, Latency, Reach, Role, Strip, histogram
from loopbed_core.models.promises import broke_promise
from loopbed_core.system.tasks import cancel
from loopbed_drills.running.breaking import Breakage, retry
from loopbed_drills.running.copies import Copy
from loopbed_drills.running.excerpts import excerpt
from loopbed_drills.running.ledger import Balance, Unreadable
from loopbed_drills.running.orders import Order, expected_failover, peers
from loopbed_drills.running.prober import runs_of

#: With this confidence, probes in a blackout must fail more often than the background.
_CLEARLY = 1 - 1e-6
_LEAST_FOR_VERIFY = 60
#: A slow probe takes this share of its timeout, and this many times as long as is usual.
_SLOW_OF_TIMEOUT, _SLOWER = 0.2, 5


class DrillRun:
    """After a hang the copy is left as it is, and is of no more use."""

    def __init__(self, copy: Copy, order: Order) -> None:
        self.copy, self.prober, self.order = copy, copy.prober, order
        self.tier = copy.spec.tier_of[order.members[0]]
        self.leaders = copy.leaders.get(self.tier.name) if order.kind == "single" else None
        self.failover = expected_failover(copy.spec, order)
        self.role: Role | None = None
        self.returned: int | None = None
        #: The probes in which errors that go on are looked for.
        self.held = range(0)
        self.delay, self.blind, self.problem = 0.0, False, ""
        self.balance: Balance | None = None
        self.reach: Reach | None = None
        self.down: list[str] = []
        self.killed: list[str] = []

    @cached_property
    def breakage(self) -> Breakage:
        return Breakage(self.copy.system, self.copy.system.file.known_faults[self.order.fault])

    async def _wait(self) -> None:
        """At random, so that faults fall in every phase of the system's own checks."""
        await asyncio.sleep(self.order.wait * max(self.failover, 1))

    async def _aim(self) -> None:
        """If no one member leads, the member that was drawn is broken, with no role."""
        leading = await self.copy.call(self.leaders.wait_for_one) if self.leaders else []
        if len(leading) != 1:
            return
        member = self.order.fail
        if self.order.aim == "leader":
            member = leading[0]
        elif self.order.aim == "follower":
            member = next(each for each in self.order.candidates if each not in leading)
        self.order = replace(self.order, fail=member, members=(member,))
        self.role = "leader" if member in leading else "follower"

    async def _until_calm(self, since: int, hold: float = 0.0) -> bool:
        if await self.copy.until_calm(since, hold):
            return True
        end = self.prober.known
        self.held = range(max(since, end - self.prober.count(self.copy.patience / 2)), end)
        return False

    async def _take(self, members: tuple[str, ...]) -> None:
        await self.copy.call(self.breakage.take, members, peers(self.copy.spec, self.order))
        self.reach = self.breakage.reach

    async def _watch(self, before: int) -> bool:
        """Sit out every outage that begins within the watch. False if the service hung.

        The member may acknowledge writes all the while, so the watch outlasts its `data_loss`.
        """
        prober, taken, allowed = self.prober, self.prober.next, self.tier.data_loss or 0.0
        allowed = allowed if self.copy.ledger and math.isfinite(allowed) else 0.0
        while prober.known < taken + prober.count(max(self.order.watch, allowed)):
            if prober.beyond_chance(before, 0.999):
                self.delay = round(max(prober.known - taken, 0) * prober.every, 9)
                if not await self._until_calm(prober.known):
                    return False
                before = prober.known
            await asyncio.sleep(0.02)
        return True

    async def _lose(self, members: tuple[str, ...]) -> bool:
        """Break them, and wait until the outage seems over. False if the service hung."""
        before = self.prober.next
        await self._take(members)
        taken = self.prober.next
        if not self.breakage.fault.takes_away and not await self._watch(before):
            return False
        hold = max(self.failover, self.order.delay + self.copy.settle)
        return await self._until_calm(taken, hold)

    async def _hold_on(self) -> bool:
        """Keep the fault for one more `settle`, whatever the probes do."""
        first = self.prober.known
        self.held = range(first, first + self.prober.count(self.copy.settle))
        await self.prober.until_answered(self.held.stop)
        return await self._until_calm(first)

    async def _is_noticed(self, members: tuple[str, ...]) -> bool:
        """Break them, and wait until probes clearly fail.

        Failures within the promised failover do not count: a front may give errors at first, and
        an error page with status 200 once its checks have failed.
        """
        prober, copy, before = self.prober, self.copy, self.prober.next
        await self._take(members)
        taken, hold = prober.next, max(self.failover, copy.settle)
        first = taken + prober.count(hold) if self.breakage.fault.lasts else before
        deadline = taken + prober.count(max(copy.patience, hold + copy.settle))
        while not prober.beyond_chance(first, _CLEARLY):
            if prober.known >= deadline and not prober.failures(first, prober.next):
                return False
            if prober.known >= deadline + prober.count(copy.settle):
                return False
            await asyncio.sleep(0.02)
        first_failure = prober.failures(before, prober.next)[0]
        self.delay = round(max(first_failure - taken, 0) * prober.every, 9)
        return True

    async def _black_out(self) -> None:
        if not await self._is_noticed(self.order.members):
            rest = tuple(each for each in self.tier.members if each not in self.order.members)
            self.blind = not (rest and await self._is_noticed(rest))
        self.down = self.breakage.members

    async def _break(self) -> bool:
        """False if the service hung."""
        order = self.order
        if order.kind == "blackout":
            await self._black_out()
            return True
        if order.first:
            if not await self._lose(order.first):
                [member] = order.first
                self.order = Order("single", member, order.fault, order.first, repeat=True)
                return False
            self.down = list(order.first)
            await self._wait()
            self.copy.cursor = self.prober.known
        if order.kind != "single":
            return await self._lose(order.members)
        looking = [] if self.breakage.fault.takes_away else [asyncio.create_task(self._look_on())]
        try:
            return await self._lose(order.members) and await self._hold_on()
        finally:
            await cancel(looking)

    def _look_for_two_leaders(self) -> None:
        if self.leaders:
            self.leaders.glance(self.order.fail)

    async def _look_on(self) -> None:
        """A member that keeps its clients can be asked whether it still leads."""
        while self.leaders:
            await asyncio.sleep(0.2)
            await self.copy.call(self._look_for_two_leaders)

    async def _await_return(self) -> bool:
        """Wait for redundancy, and then for probes to pass. False if the service hung."""
        copy = self.copy
        trouble = await copy.until_redundant(self._look_for_two_leaders)
        self.returned = None if trouble else self.prober.next
        if self.leaders:
            await copy.call(self.leaders.wait_while_two, self.order.fail)
        if not await self._until_calm(self.prober.next):
            return False
        if not trouble and await copy.restarting():  # it came back, and ended again
            trouble = await copy.until_redundant(self._look_for_two_leaders)
            if not await self._until_calm(self.prober.next):
                return False
        if trouble := trouble or await copy.gone():
            self.problem = f"redundancy did not return: {trouble}"
        return True

    async def _recover(self) -> bool:
        """Mend and watch. False if the service hung."""
        await self.copy.call(self.breakage.mend)
        return await self._await_return() and (bool(self.problem) or await self._check_data())

    async def _check_data(self) -> bool:
        """False if the service hung meanwhile."""
        copy, system = self.copy, self.copy.system
        since, timeout = self.prober.known, max(copy.patience, _LEAST_FOR_VERIFY)
        verify = partial(system.run, "verify", system.file.verify, timeout)
        try:
            self.balance = await copy.ledger.balance() if copy.ledger else None
        except Unreadable as error:
            self.problem = f"the writes could not be read back: {error}"
        # `verify` is tried again, since a member may still be catching up.
        self.problem = self.problem or await copy.call(retry, system, verify)
        quiet = not self.prober.failures(since, self.prober.next)
        return quiet or await self._until_calm(self.prober.next)

    async def run(self) -> Strip:
        copy, prober = self.copy, self.prober
        await self._wait()
        await self._aim()
        log_marks = copy.system.log_marks()
        idle = copy.take_idle_time()
        background = prober.as_background(idle.start, idle.stop)
        settled = await self._break()
        order = self.order
        mended = prober.next if order.kind == "blackout" else prober.known
        settled = settled and await self._recover()
        first, copy.cursor = copy.cursor, prober.known
        failed = [number - first for number in prober.failures(first, copy.cursor)]
        early = sum(number < mended - first for number in failed)
        drill = Drill(
            kind=order.kind,
            down=self.down,
            fail=order.fail,
            fault=order.fault,
            outage=round(early * prober.every, 9),
            return_outage=round((len(failed) - early) * prober.every, 9),
            hang=not settled,
            repeat=order.repeat,
            problem=self.problem,
            role=self.role,
            probes=copy.cursor - first,
            held=len(self.held),
            held_failed=len(prober.failures(self.held.start, self.held.stop)),
            two_leaders=self.leaders.time_with_two() if self.leaders else 0.0,
            delay=self.delay,
            blind=self.blind,
            watched=order.watch,
            reach=self.reach,
            killed=self.killed,
            latency=Latency.of(histogram(prober.latencies(first, copy.cursor).tolist())),
            acknowledged=self.balance.acknowledged if self.balance else None,
            lost=self.balance.lost if self.balance else None,
            began=prober.wall_time(first).isoformat(timespec="milliseconds"),
        )
        broke = broke_promise(copy.spec, drill, prober.every)
        logged = await copy.call(copy.system.logged_since, log_marks) if broke else {}
        quiet = histogram(prober.latencies(idle.start, idle.stop).tolist())
        usual = Latency.of(quiet)
        slow_from = max(_SLOW_OF_TIMEOUT * prober.timeout, _SLOWER * usual.median if usual else 0)
        return Strip(
            drill,
            copy.number,
            prober.every,
            probes=drill.probes,
            mended=mended - first,
            failed=runs_of(failed),
            background=background,
            quiet=quiet,
            slow=runs_of(prober.slower_than(slow_from, first, first + drill.probes)),
            slow_from=slow_from,
            returned=self.returned and self.returned - first,
            wait=order.wait,
            logs={name: excerpt(text) for name, text in logged.items()},
        )
