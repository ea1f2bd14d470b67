"""What must hold in every lane, whatever protocol the nodes follow."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import groupby, islice, pairwise
from operator import attrgetter, itemgetter
from typing import NamedTuple

from loopbed_core.errors import quoted
from loopbed_core.models.loop.wire import LOST, OFFLINE, TRANSITIONS, UP
from loopbed_core.wire.protocol import Message
from loopbed_orchestrator.models.loop.audit import blame
from loopbed_orchestrator.models.loop.audit.facts import Backup, Facts
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.service import Row
from loopbed_orchestrator.models.loop.audit.setting import span

_REFUSED = ("refused", "refused-both")
_IN_REPAIR = ("covered", "dropped", "refused")


class Breach(NamedTuple):
    #: When it became a violation.
    at: float
    rule: str
    #: The node whose claim or service it is about, and the node at fault.
    node: int
    culprit: int
    message: str


def _blamed(at: float, rule: str, node: int, what: str, who: blame.Blame) -> Breach:
    fault = "" if who.node == node else f"node {who.node} is at fault: "
    return Breach(at, rule, node, who.node, f"{fault}node {node} {what}: {who.deed}")


def findings(facts: Facts, node: int, truth: Sequence[Row]) -> Iterator[Breach]:
    """The first of each kind, or more."""
    claims, life = facts.logs[node].states, facts.lives[node][-1]
    if claims != truth:
        if nonsense := next(_nonsense(node, claims), None):
            yield nonsense
            return
        yield from _false_renewals(facts, node, claims)
        yield from _false_service(facts, node, claims, truth)
        yield from _false_counts(facts, node, claims)
    refusals = ((at, state) for _, at, state in claims if state in _REFUSED and at <= facts.horizon)
    needless = (found for each in refusals for found in _needless_refusal(facts, node, *each))
    yield from islice(needless, 1)
    if life.second < NEVER or life.stop < NEVER:
        yield from _stall(facts, node)


def _nonsense(node: int, claims: Sequence[Row]) -> Iterator[Breach]:
    for (_, then, before), (_, at, state) in pairwise([(0, 0, "healthy"), *claims]):
        if state not in TRANSITIONS and state != OFFLINE:
            what = f"node {node} claimed to be {quoted(state)}, which is no state of the model"
            yield Breach(at, "truth", node, node, what)
        elif at < then:
            what = f"node {node} reported {state} after {before}, but with an earlier time"
            yield Breach(then, "time", node, node, what)


def _false_renewals(facts: Facts, node: int, claims: Sequence[Row]) -> Iterator[Breach]:
    slack = facts.setting.slack
    for _, at, state in claims:
        if state != "healthy" or at > facts.horizon:
            continue
        life = facts.life_at(node, at)
        if at <= life.hurt + slack:
            continue
        orders = [row for row in facts.logs[node].repairs if row[2] == life.number and row[1] <= at]
        if not orders:
            why = "a processor had failed, and it had ordered no repair"
        elif life.second < NEVER and not any(both for *_, both in orders):
            why = "both processors had failed, and it had ordered the repair of only one"
        else:
            why = "its repair was still under way"
        what = "claimed to be healthy, but was not"
        yield _blamed(at, "truth", node, what, blame.Blame(node, why))
        return


def _false_counts(facts: Facts, node: int, claims: Sequence[Row]) -> Iterator[Breach]:
    """A state of repair says by its `-both` whether both processors have failed."""
    slack, lives = facts.setting.slack, facts.lives[node]
    for at, state in {at: state for _, at, state in claims}.items():  # the last of each instant
        if at > facts.horizon or not state.startswith(_IN_REPAIR):
            continue
        # A repair that takes no time leaves it open which life the claim is about.
        first = bisect_left(lives, at - slack, key=attrgetter("end"))
        seconds = [
            life.second for life in lives[first : bisect_right(lives, at, key=attrgetter("start"))]
        ]
        if state.endswith("-both") and min(seconds) > at + slack:
            why = "only one of its processors had failed"
        elif not state.endswith("-both") and max(seconds) <= at - slack:
            why = "both of its processors had failed"
        else:
            continue
        yield Breach(at, "truth", node, node, f"node {node} claimed to be {state}, but {why}")
        return


def _false_service(
    facts: Facts, node: int, claims: Sequence[Row], truth: Sequence[Row]
) -> Iterator[Breach]:
    slack, faults = facts.setting.slack, facts.setting.faults
    # The backups that their helpers gave up, which are taken in turn: a long life has thousands.
    coming = [b for b in facts.backups[node] if b.cause != "busy" and b.gave_up <= b.end < NEVER]
    coming.sort(key=attrgetter("start"), reverse=True)
    excuses: list[tuple[float, float]] = []
    for start, end, claimed in _disagreements(claims, truth, facts.horizon):
        while coming and coming[-1].start <= end:
            excuses += _uninformed(facts, node, coming.pop())
        excuses = sorted(each for each in excuses if each[1] >= start)
        for since, until in excuses:
            if since <= start + slack:
                start = max(start, until)
        if start + slack >= end:
            continue
        if faults and any(since <= start < until for since, until in faults.offline(node)):
            who = blame.Blame(node, "the script had it offline")
        elif claimed in UP:
            who = blame.for_false_up(facts, node, start)
        else:
            who = blame.for_false_down(facts, node, start)
        length = "from then on" if end == facts.horizon else f"for {span(end - start)}"
        what = f"claimed to be {claimed}, but was {'down' if claimed in UP else 'up'} {length}"
        yield _blamed(start, "truth", node, what, who)
        return


def _disagreements(
    claims: Sequence[Row], truth: Sequence[Row], horizon: float
) -> Iterator[tuple[float, float, str]]:
    """The spans in which a node claimed to be up and was down, or the reverse; and its claim."""
    sides = [(at, 0, state) for _, at, state in claims], [(at, 1, state) for _, at, state in truth]
    states, since, claimed = ["healthy", "healthy"], 0.0, ""
    for at, changes in groupby(merge(*sides, key=itemgetter(0)), key=itemgetter(0)):
        if at > horizon:
            break
        for _, side, state in changes:
            states[side] = state
        false = (states[0] in UP) != (states[1] in UP)
        if claimed and not (false and (claimed in UP) == (states[0] in UP)):
            yield since, at, claimed
            claimed = ""
        if false and not claimed:
            since, claimed = at, states[0]
    if claimed:
        yield since, horizon, claimed


def _uninformed(facts: Facts, node: int, backup: Backup) -> Iterator[tuple[float, float]]:
    """When a node could not know better, since the abort was lost or fared unlike its accept."""
    ended = backup.start + (backup.gave_up - backup.sent)
    repaired = facts.life_at(node, backup.start).end
    told, holder = blame.abort_trip(facts, backup)
    if not holder:
        yield (told, ended) if told < ended else (ended, min(told, repaired))


def _needless_refusal(facts: Facts, node: int, at: int, state: str) -> Iterator[Breach]:
    setting = facts.setting
    life = facts.life_at(node, at)
    if life.hurt > at and life.number:  # its repair took no time
        life = facts.lives[node][life.number // setting.attempts - 1]
    since = min(life.hurt, at)
    if not setting.perfect(node, since, at):
        if found := blame.for_silence(facts, node, life):
            yield _blamed(max(at, found[0]), "relay", node, "got no help", found[1])
    elif at - since >= setting.timeout and not _answered(facts, node, since, at):
        who = blame.for_giving_up(facts, node, since, at)
        yield _blamed(
            at, "timeout", node, "got no answer in time, though no link was lost meanwhile", who
        )
    elif not setting.coupled:
        # Who is busy was drawn for each number, so a node that has its own is held to those.
        numbers = [each.request for _, each in blame.requests(facts, node, since, at)]
        own = life.number if life.number in numbers or not numbers else numbers[0]
        request, routes = Message("request", node, node, own), blame.routes_at(facts, node, at)
        for other in sorted(routes.peers if routes else ()):
            if not any(facts.made_busy(other, request, since, at)):
                what = f"claimed to be {state}, but node {other} was free to help"
                yield _blamed(
                    at, "refusal", node, what, blame.for_giving_up(facts, node, since, at)
                )
                return


def _answered(facts: Facts, node: int, since: float, until: float) -> bool:
    """Whether an accept or a refusal reached the node after it last asked."""
    if not (asked := blame.requests(facts, node, since, until)):
        return False
    delay = facts.setting.delay
    return any(
        hop == node == message.to
        and fate != LOST
        and (message.kind == "accept" or (message.kind, message.origin) == ("request", node))
        for sender in facts.logs
        for _, hop, message, fate in facts.hops(sender, asked[-1][0] - delay, until - delay)
    )


def _stall(facts: Facts, node: int) -> Iterator[Breach]:
    life, setting = facts.lives[node][-1], facts.setting
    since = max(life.dead, setting.faults.whole_since) if setting.faults else life.dead
    at = since + setting.patience + setting.slack
    if at <= facts.horizon and at < NEVER:
        claims = facts.logs[node].states
        what = f"stalled as {claims[-1][2] if claims else 'healthy'}, with no processor running"
        why = "it ordered no repair" if life.stop == NEVER else "it ordered no repair of both"
        yield _blamed(
            at, "progress", node, what, blame.Blame(node, f"{why} in {span(setting.patience)}")
        )
