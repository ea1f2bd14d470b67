"""One drill on one copy: wait, aim, break, hold, mend, await the return, and read the data."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Sequence
from functools import partial

from loopbed_core.drills import DrillKind, Role
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.tasks import cancel
from loopbed_drills.history import Fault, Hang, Mend, Outcome, Ready, Verify
from loopbed_drills.outages import RECURRING, outages
from loopbed_drills.running.breaking import ActiveFault, retry
from loopbed_drills.running.copies import Copy
from loopbed_drills.running.plans import DrillPlan

#: With this confidence, probes in a blackout must fail more often than the background.
_CLEARLY = 1 - 1e-6
_LEAST_FOR_VERIFY = 60


class Hung(Exception):
    """Probes were still failing when patience was over."""


class Unfit(Exception):
    """The copy is not as it was before the fault, so it is of no more use."""


class DrillRun:
    def __init__(self, copy: Copy, plan: DrillPlan) -> None:
        self.copy, self.prober, self.plan = copy, copy.prober, plan
        self.tier = copy.spec.tier_of[plan.members[0]]
        self.is_recovery = plan.is_recovery(copy.spec)
        self.role: Role | None = None
        self.active: ActiveFault | None = None
        #: How many servers listened before the fault.
        self.servers = 0
        #: When its first fault was made.
        self.began = math.inf

    async def _wait(self) -> None:
        """At random, so that faults fall in every phase of the system's own checks."""
        await asyncio.sleep(self.plan.wait * max(self.plan.failover, 1))

    async def _aim(self) -> str:
        """If no one member leads, the member that was drawn is broken, with no role."""
        leaders, members = self.copy.leaders.get(self.tier.name), self.plan.members
        if not leaders or len(leading := await leaders.wait_for_one()) != 1:
            return members[0]
        roles: dict[str, Role] = {m: "leader" if m in leading else "follower" for m in members}
        member = next((each for each in members if roles[each] == self.plan.need.role), members[0])
        self.role = roles[member]
        return member

    def _note_fault(
        self, at: float, kind: DrillKind, fail: str, members: Sequence[str], peer: str = ""
    ) -> None:
        plan, self.began = self.plan, min(self.began, at)
        fault = Fault(
            *self.prober.since(at),
            drill=kind,
            fail=fail,
            fault=plan.fault,
            members=list(members),
            role=self.role,
            survey=plan.need.survey,
            # The first of a pair is a drill of its own only if it hangs.
            repeat=plan.need.repeat or kind != plan.need.kind,
            wait=plan.wait,
            hold=plan.hold,
            watch=plan.watch,
            reach=self.active.reach if self.active else None,
            peer=peer,
        )
        self.prober.note(fault)

    async def _break(self, kind: DrillKind, fail: str, members: Sequence[str]) -> tuple[int, int]:
        """Returns the first probe that may have met the fault, and the first that surely did."""
        copy, prober, system = self.copy, self.prober, self.copy.system
        self.active = self.active or ActiveFault(system, system.file.known_faults[self.plan.fault])
        peers = self.plan.peers(copy.spec, self.plan.members if kind == "pair" else members)
        at, before = prober.now(), prober.known
        await copy.call(self.active.take, members, peers)
        peer = peers.get(fail, "") if self.active.fault.needs_peer else ""
        self._note_fault(at, kind, fail, members, peer)
        return before, prober.next

    async def _until_calm(self, since: int) -> None:
        if not await self.copy.until_calm(since):
            raise Hung

    async def _sit_out(self, until: int, since: int) -> None:
        """Wait for this probe, and for the end of any outage under way."""
        while self.prober.known < until:
            await self._until_calm(0)
            await asyncio.sleep(0.05)
        await self._until_calm(since)

    async def _hold(self, before: int, landed: int) -> None:
        """Until twice the time at which the last outage began, unless they come again and again."""
        prober, settings = self.prober, self.copy.settings
        settle = prober.count(settings.settle)
        until = landed + prober.count(max(self.plan.hold, self.plan.watch))
        while True:
            await self._sit_out(until, landed)
            await self._sit_out(prober.known + settle, landed)
            found = outages(prober.failures(before, prober.next), settle, settings.background)
            until = 2 * found[-1].start - landed if 0 < len(found) < RECURRING else 0
            if prober.known >= until:
                break
        if self.copy.reader and self._away():
            await self.copy.reader.audit()
            await self._until_calm(landed)

    async def _is_noticed(self, members: Sequence[str]) -> bool:
        """Break them, and wait until probes clearly fail.

        Failures within the promised failover do not count: a front may give errors at first, and
        an error page with status 200 once its checks have failed.
        """
        prober, copy, hold = self.prober, self.copy, self.plan.hold
        before, landed = await self._break("blackout", self.tier.name, members)
        first = before if self.plan.fault in copy.settings.fleeting else landed + prober.count(hold)
        deadline = landed + prober.count(max(copy.patience, hold + copy.settle))
        while not prober.beyond_chance(first, _CLEARLY):
            if prober.known >= deadline:
                return False
            await asyncio.sleep(0.02)
        return True

    async def _mend(self) -> None:
        if self.active:
            at = self.prober.now()
            await self.copy.call(self.active.mend)
            self.active = None
            self.prober.note(Mend(*self.prober.since(at)))

    def _away(self) -> list[str]:
        """The members that clients have lost."""
        active = self.active
        is_away = active and active.fault.takes_away and not active.fault.is_instant
        return active.members if active and is_away else []

    def _note_return(self, at: float, outcome: Outcome, error: str) -> None:
        self.prober.note(Ready(*self.prober.since(at), outcome, error))
        if outcome != "ok":
            raise Unfit

    async def _await_return(self) -> None:
        """A member may come back and end again, so it is looked at once more when probes pass."""
        copy, prober, at = self.copy, self.prober, self.prober.now()
        has_spare = bool(self.tier.spares) and not self.is_recovery
        until_back = partial(copy.until_back, self.servers, has_spare)
        self._note_return(at, *await until_back())
        has_one_leader = all([await each.wait_while_two() for each in copy.leaders.values()])
        is_calm = await copy.until_calm(prober.next)
        if await copy.restarting() or await copy.gone():
            self._note_return(at, *await until_back())
            is_calm = await copy.until_calm(prober.next)
        if not is_calm:
            raise Hung
        if not has_one_leader:
            await self._read_data()
            raise Unfit

    async def _black_out(self) -> None:
        """If probes do not notice the plan's members, all of the tier are taken that are up."""
        if not await self._is_noticed(self.plan.members) and self.active:
            self.active.forget_restarted()
            if rest := [each for each in self.tier.members if each not in self.active.members]:
                await self._is_noticed(rest)

    async def _break_and_mend(self) -> None:
        kind, members = self.plan.need.kind, self.plan.members
        if kind == "blackout":
            await self._black_out()
        elif kind == "pair":
            await self._hold(*await self._break("single", members[0], members[:1]))
            await self._wait()
            await self._hold(*await self._break(kind, members[1], members[1:]))
        else:
            fail = self.plan.need.of if kind == "shared" else await self._aim()
            probes = await self._break(kind, fail, members if kind == "shared" else [fail])
            await (asyncio.sleep(self.plan.hold) if self.is_recovery else self._hold(*probes))
        await self._mend()
        await self._await_return()

    async def _read_data(self) -> None:
        copy, prober, system = self.copy, self.prober, self.copy.system
        since, is_read = prober.known, not (copy.reader and await copy.reader.audit())
        at, timeout = prober.now(), max(copy.patience, _LEAST_FOR_VERIFY)
        # `verify` is tried again, since a member may still be catching up.
        verify = partial(system.run, "verify", system.file.verify, timeout)
        error = await copy.call(retry, system, verify)
        if system.file.verify:
            prober.note(Verify(*prober.since(at), "failed" if error else "ok", error))
        if prober.failures(since, prober.next):
            await self._until_calm(prober.next)
        if error or not is_read:
            raise Unfit

    async def _read_after_hang(self) -> None:
        """Whatever goes wrong here, the hang stands, and the copy's end mends what is left."""
        if self.copy.reader and self.active:
            with contextlib.suppress(Hung, Unfit, InfrastructureError):
                await self._mend()
                await self._await_return()
                await self.copy.reader.audit()

    async def run(self) -> bool:
        """Returns whether the copy is fit for another drill."""
        copy = self.copy
        servers = await copy.call(copy.system.servers)
        await self._wait()
        self.servers = min(servers, await copy.call(copy.system.servers))  # one may come and go
        watching = [asyncio.create_task(each.watch(self._away)) for each in copy.leaders.values()]
        try:
            await self._break_and_mend()
            await self._read_data()
        except Hung:
            self.prober.note(Hang(*self.prober.since(self.prober.now())))
            await self._read_after_hang()
            return False
        except Unfit:
            return False
        finally:
            await cancel(watching)
        return True
