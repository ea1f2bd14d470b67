"""The facts of one lane: each node's lives, each backup, and so the states that were true."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import NamedTuple

from msgspec import Struct

from loopbed_core.models.loop.links import Links
from loopbed_core.models.loop.wire import LOST, NO_CYCLE, Cycle, draws_of
from loopbed_core.wire.protocol import KINDS, Message
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.lives import Life, lives_of, orders_in
from loopbed_orchestrator.models.loop.audit.setting import Setting

_start, _time = attrgetter("start"), itemgetter(1)


class Hop(NamedTuple):
    at: int
    to: int
    message: Message
    #: For how long it was held back, or LOST.
    fate: int


class Backup(Struct, gc=False):
    """What came of one accept."""

    accept: Message
    sent: int
    #: When the helper met trouble, and when it sent an abort.
    trouble: float = NEVER
    aborted: float = NEVER
    #: The helper serves from the accept's arrival until the end, if that is later.
    start: float = NEVER
    end: float = NEVER
    #: Why it ended: "busy", "gave up", "released" or "parted"; nothing if it did not.
    cause: str = ""
    serves: bool = False

    @property
    def gave_up(self) -> float:
        """Until when the helper kept it, unless released."""
        return min(self.trouble, self.aborted)


class Facts:
    def __init__(
        self,
        setting: Setting,
        lane: int,
        cycles: Sequence[Sequence[Cycle]],
        logs: Mapping[int, Journal],
        horizon: float,
    ) -> None:
        """`logs` hold this lane alone, and are complete up to and including `horizon`."""
        self.setting, self.lane, self.cycles, self.logs = setting, lane, cycles, logs
        self.horizon = horizon
        self.lives: dict[int, list[Life]] = {}
        faults = setting.faults
        for node, log in logs.items():
            if not log.has_repairs:
                log.repairs = orders_in(
                    log.states, faults.returns(node) if faults else (), setting.attempts
                )
            boots = faults.boots[node] if faults and faults.touched(node) else ()
            self.lives[node] = lives_of(
                cycles, node, log.repairs, boots, setting.slack, setting.attempts
            )
        #: Where hops may be lost or held back, the fate of each that a node sent.
        self._fates: dict[int, list[int]] = {}
        if (links := setting.links(lane)) or faults:
            self._fates = {node: list(self._fates_of(node, links)) for node in logs}
        #: When each accept, abort and release reached its node, and when each release was sent.
        self.arrivals: dict[Message, list[int]] = {}
        self.releases: dict[Message, list[int]] = {}
        #: Each message that came to the node that it names as its origin, which only relays it.
        self._returned: set[tuple[Message, int]] = set()
        #: By requester.
        self.backups: dict[int, list[Backup]] = {node: [] for node in logs}
        #: Whether a helper accepted a request whose number has no draws.
        self.undrawn = False
        for helper, given in [(node, self._read_sent(node)) for node in logs]:
            self._settle(helper, given)

    def life_at(self, node: int, at: float) -> Life:
        lives = self.lives[node]
        return lives[max(bisect_right(lives, at, key=_start) - 1, 0)]

    def draws(self, requester: int, request: int) -> Cycle:
        return draws_of(self.cycles, requester, request)

    def _fates_of(self, node: int, links: Links | None) -> Iterator[int]:
        faults, delay = self.setting.faults, self.setting.delay
        for _, at, hop, message in self.logs[node].sent:
            fate = links.fate(node, hop, at, message) if links else 0
            yield (
                LOST if faults and faults.lost((node, hop), at + fate, at + fate + delay) else fate
            )

    def hops(self, node: int, since: float = 0, until: float = NEVER) -> Iterator[Hop]:
        """What the node put on its links in that time."""
        sent, fates = self.logs[node].sent, self._fates.get(node)
        for row in range(bisect_left(sent, since, key=_time), bisect_right(sent, until, key=_time)):
            yield Hop(*sent[row][1:], fates[row] if fates else 0)

    @cached_property
    def _by_request(self) -> dict[tuple[int, int], list[tuple[int, Hop]]]:
        found = defaultdict(list)
        for node in self.logs:
            for hop in self.hops(node):
                if hop.message.kind in KINDS:
                    found[hop.message.requester, hop.message.request].append((node, hop))
        return found

    def about(self, requester: int, *requests: int) -> Iterator[tuple[int, Hop]]:
        """Each hop that is about one of these requests, with its sender."""
        for request in requests:
            yield from self._by_request.get((requester, request), ())

    def numbers(self, life: Life) -> range:
        """Those that a node has for its requests in this life."""
        return range(life.number, life.number + self.setting.attempts)

    def made_busy(self, node: int, request: Message, since: float, until: float) -> list[bool]:
        """Whether a draw or a script had it busy for the request, for each part of that time."""
        if self.draws(request.origin, request.request).busy >> node - 1 & 1:
            return [True]
        return self.setting.faults.busy(node, since, until) if self.setting.faults else [False]

    def _read_sent(self, node: int) -> list[Backup]:
        """Note what the node's messages did. Gives the backups that it promised, in order."""
        given: list[Backup] = []
        unaborted: dict[tuple[int, int], list[Backup]] = {}
        delay, fates = self.setting.delay, self._fates.get(node) or repeat(0)
        for (_, at, hop, message), fate in zip(self.logs[node].sent, fates, strict=False):
            if (kind := message.kind) == "request":
                continue
            if hop == message.to and fate != LOST:
                self.arrivals.setdefault(message, []).append(at + fate + delay)
            if message.origin != node:
                if hop == message.origin:
                    self._returned.add((message, at + fate + delay))
                continue
            if kind == "release":
                self.releases.setdefault(message, []).append(at)
            elif kind == "accept" and message.to != node and message.to in self.logs:
                given.append(Backup(message, at))
                unaborted.setdefault((message.to, message.request), []).append(given[-1])
            elif kind == "abort":
                for backup in unaborted.pop((message.to, message.request), ()):
                    backup.aborted = at
        return given

    def _settle(self, helper: int, given: list[Backup]) -> None:
        """Work out for how long each of a helper's backups served."""
        setting, faults = self.setting, self.setting.faults
        hops = setting.network.routes[helper]
        #: With `acceptance: state`, the backup that it keeps, and until when.
        kept: tuple[Message | None, float] = None, -NEVER
        for backup in given:
            accept, sent = backup.accept, backup.sent
            if self._returned and (accept, sent) in self._returned:
                continue
            requester, release = accept.to, Message("release", accept.to, helper, accept.request)
            self.backups[requester].append(backup)
            soonest = sent + hops[requester][0] * setting.delay
            backup.start = start = _next(self.arrivals.get(accept, ()), soonest)

            due = sent - setting.slack  # on the real clock it may have been decided that early
            cycle = self.draws(requester, accept.request)
            self.undrawn |= cycle is NO_CYCLE
            busy = cycle.busy >> helper - 1 & 1 == 1
            if cycle.trouble is not None:
                backup.trouble = sent + cycle.trouble
            if faults:
                busy = busy or all(faults.busy(helper, due, sent))
                backup.trouble = min(backup.trouble, faults.trouble_after(helper, sent))
            if setting.coupled:
                hurt = self.life_at(helper, sent).hurt
                busy = busy or hurt < due or (kept[0] != accept and kept[1] > sent)
                backup.trouble = min(backup.trouble, hurt)
            if busy:
                backup.end, backup.cause = start, "busy"
                continue

            gave_up = backup.gave_up
            end, cause = start + (gave_up - sent), "gave up"
            released = _next(self.releases.get(release, ()), sent)
            if released < end:
                end, cause = released, "released"
            parted = NEVER
            if faults and (parted := faults.parted(requester, helper, sent, end)) <= end:
                end, cause = parted, "parted"
            backup.end, backup.cause = end, cause if end < NEVER else ""
            backup.serves = start < end - setting.slack or self._brief(backup)
            if setting.coupled:
                if faults:
                    parted = faults.parted(requester, helper, due, gave_up)
                freed = _next(self.arrivals.get(release, ()), due)
                kept = accept, min(gave_up, parted, freed)

    def _brief(self, backup: Backup) -> bool:
        """Whether a backup that ended at once did serve. One released on arrival did not."""
        if backup.cause != "released":
            return backup.start < backup.end
        lives = self.lives[backup.accept.to]
        after = bisect_right(lives, backup.end, key=_start) - 1
        return after > 0 and lives[after].start >= backup.start  # the repair was as brief


def _next(times: Sequence[int], since: float) -> float:
    """The earliest from `since` on."""
    if len(times) == 1:
        return times[0] if times[0] >= since else NEVER
    return min((at for at in times if at >= since), default=NEVER)
