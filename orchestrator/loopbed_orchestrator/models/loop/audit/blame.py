"""Follows messages hop by hop, to find the node that is at fault."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from loopbed_core.models.loop.wire import LOST, Routes, default_timeout
from loopbed_core.wire.protocol import Message
from loopbed_orchestrator.models.loop.audit.facts import Backup, Facts, Hop
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.lives import Life
from loopbed_orchestrator.models.loop.audit.setting import span
from loopbed_orchestrator.models.loop.routes import routes_of


class Blame(NamedTuple):
    node: int
    #: A clause on what that node did.
    deed: str


class Trip(NamedTuple):
    arrival: float
    #: The node, if any, that held the message back or dropped it.
    holder: Blame | None = None


def routes_at(facts: Facts, node: int, at: float) -> Routes | None:
    """None if they changed just then, so that the node may have gone by the old ones."""
    network = facts.setting.steady(at, at)
    return routes_of(network)[node] if network else None


def _is_cut(facts: Facts, node: int, hop: Hop) -> bool:
    """Whether the node knew that link to be cut, and had another way."""
    network = facts.setting.steady(hop.at, hop.at)
    if not network or (node, hop.to) in network.links:
        return False
    return hop.message.to in routes_of(network)[node].via


def _onward(facts: Facts, message: Message, node: int, since: float) -> Hop | None:
    hops = facts.about(message.requester, message.request)
    own = (hop for sender, hop in hops if sender == node and hop.message == message)
    return next((hop for hop in own if hop.at >= since), None)


def trip(facts: Facts, message: Message, node: int, since: float) -> Trip:
    """The way of a message that `node` has at the time `since`, and ought to send on at once."""
    setting, holder = facts.setting, None
    for _ in range(10 * len(facts.logs)):
        if since + setting.slack > facts.horizon:
            break  # it is still under way
        onward = _onward(facts, message, node, since)
        at = onward.at if onward else NEVER
        if onward and _is_cut(facts, node, onward):
            where = f"over the cut link to node {onward.to}"
            holder = holder or Blame(node, f"node {node} sent the {message.kind} {where}")
        if at > since + setting.slack:
            routes = routes_at(facts, node, since)
            if not routes or message.to not in routes.via:
                return Trip(NEVER, holder)
            verb = "send" if node == message.origin else "relay"
            late = f"was {span(at - since)} late to {verb}" if onward else f"did not {verb}"
            holder = holder or Blame(node, f"node {node} {late} the {message.kind}")
        if not onward or onward.fate == LOST:
            break
        node, since = onward.to, at + onward.fate + setting.delay
        if node == message.to:
            return Trip(since, holder)
    return Trip(NEVER, holder)


def abort_trip(facts: Facts, backup: Backup) -> Trip:
    """The way of the abort that was due when the helper gave up. The first copy counts."""
    accept = backup.accept
    abort = Message("abort", accept.origin, accept.to, accept.request)
    arrival, holder = trip(facts, abort, accept.origin, backup.gave_up)
    copies = [at for at in facts.arrivals.get(abort, ()) if at >= backup.gave_up]
    return Trip(min([arrival, *copies]), holder)


def _forger(facts: Facts, node: int, kind: str, life: Life, until: float) -> Blame | None:
    """A node that sent this one such a message in another's name."""
    first: dict[Message, tuple[int, int]] = {}
    for sender, log in facts.logs.items():
        for _, at, _, message in log.sent:
            if (message.kind, message.to) == (kind, node) and at >= life.start:
                first[message] = min(first.get(message, (at, sender)), (at, sender))
    for message, (at, sender) in first.items():
        if at <= until and sender != message.origin:
            return Blame(sender, f"node {sender} sent an {kind} in node {message.origin}'s name")
    return None


def for_false_up(facts: Facts, node: int, at: float) -> Blame:
    """Why nobody served a node that claimed to be up."""
    life = facts.life_at(node, at)
    backups = [each for each in facts.backups[node] if life.start < each.start <= at]
    if not backups:
        alone = Blame(node, "no helper had accepted" if life.stop <= at else "no helper served yet")
        return _forger(facts, node, "accept", life, at) or alone
    backup = max(backups, key=lambda each: (each.serves, each.end))
    helper = backup.accept.origin
    if backup.cause == "busy":
        return Blame(helper, f"node {helper} had accepted though it was busy")
    if backup.cause == "released":
        return Blame(node, f"it had released node {helper}")
    if backup.cause == "parted":
        return Blame(node, f"it had lost its route to or from node {helper}")
    if holder := abort_trip(facts, backup).holder:
        return Blame(holder.node, f"node {helper} had had a backup failure, and {holder.deed}")
    return Blame(node, f"node {helper} had aborted")


def for_false_down(facts: Facts, node: int, at: float) -> Blame:
    """What kept up a node that claimed to be down."""
    life = facts.life_at(node, at)
    if at < life.dead:
        return Blame(node, "a processor of its own ran")
    backup = next(b for b in facts.backups[node] if b.serves and b.start <= at < b.end)
    serving = f"node {backup.accept.origin} served for it"
    if forger := _forger(facts, node, "abort", life, at):
        return Blame(forger.node, f"{serving}, and {forger.deed}")
    if backup.start < life.start:
        return Blame(node, f"{serving}, never having been released")
    return Blame(node, serving)


def requests(facts: Facts, node: int, since: float, until: float) -> list[tuple[int, Message]]:
    """Those that the node sent for itself."""
    return [
        (at, message)
        for at, _, message, _ in facts.hops(node, since, until)
        if (message.kind, message.origin) == ("request", node)
    ]


def for_silence(facts: Facts, requester: int, life: Life) -> tuple[float, Blame] | None:
    """When a node had sat on a request or an accept of this life for a whole timeout.

    That is its fault on any links. It may be a bit late, leave out copies, or answer for another.
    """
    setting, hops = facts.setting, list(facts.about(requester, *facts.numbers(life)))
    grace = max(setting.timeout, default_timeout(setting.network.nodes, setting.delay))
    acted: dict[tuple[int, str], float] = defaultdict(lambda: NEVER)
    for sender, hop in hops:
        acted[sender, hop.message.kind] = min(acted[sender, hop.message.kind], hop.at)
    for _, (sent, node, message, fate) in hops:
        kind, got = message.kind, sent + fate + setting.delay
        if kind not in ("request", "accept") or node == requester or fate == LOST:
            continue
        due = got + grace + setting.slack
        if due > facts.horizon or min(acted[node, kind], acted[node, "accept"]) <= due:
            continue
        network = setting.steady(got, got + grace)
        if network and {requester, message.to} <= {node, *routes_of(network)[node].peers}:
            verb = "relay" if message.to != node else "accept or pass on"
            return due, Blame(node, f"node {node} did not {verb} the {kind}")
    return None


def for_giving_up(facts: Facts, node: int, since: float, until: float) -> Blame:
    """Why a node that began to need help at `since` had got none by `until`."""
    asked: dict[Message, int] = {}
    for at, request in requests(facts, node, since, until):
        asked.setdefault(request, at)  # one that is caught in a routing loop passes again and again
    found = [_follow(facts, request, at, until) for request, at in asked.items()]
    return next((b for b in found if b.node != node), [*found, Blame(node, "it asked nobody")][0])


def _follow(facts: Facts, request: Message, at: float, until: float) -> Blame:
    requester = sender = request.origin
    network, message = facts.setting.network, request
    peers = (facts.setting.steady(at, until) or network).peers(requester)
    for _ in range(10 * network.nodes):
        passed = network.after(sender)
        while message.kind == "request" and passed not in (message.to, requester):
            free = passed in peers and not any(facts.made_busy(passed, request, at, until))
            if free and not facts.setting.coupled:
                return Blame(sender, f"node {sender} sent the request past node {passed}")
            passed = network.after(passed)
        if message.to not in (*peers, requester):
            return Blame(sender, f"node {sender} asked node {message.to}, which it had lost")
        at, holder = trip(facts, message, sender, at)
        if holder:
            return holder
        if at > until:
            break
        if (sender := message.to) == requester:
            kind = "an accept" if message.kind == "accept" else "a refusal"
            return Blame(requester, f"{kind} had reached it")
        replies = (
            (when, reply)
            for when, _, reply, _ in facts.hops(sender, at)
            if reply.request == request.request
            and (reply.kind, reply.origin if reply.kind == "request" else reply.to)
            in (("request", requester), ("accept", requester))
        )
        when, message = next(replies, (NEVER, message))
        if when > until:
            return Blame(sender, f"node {sender} had neither accepted the request nor passed it on")
        free = not facts.setting.coupled and not any(facts.made_busy(sender, request, at, when))
        if free and message.kind == "request":
            return Blame(sender, f"node {sender} passed the request on though it was not busy")
        at = when
    return Blame(requester, "it gave up while its answer was on the way")
