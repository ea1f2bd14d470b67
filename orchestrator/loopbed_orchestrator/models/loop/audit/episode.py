"""The episode that led to a violation, as a short timeline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from loopbed_core.models.loop.wire import LOST, UP
from loopbed_core.tally import Episode, Moment
from loopbed_core.units import in_seconds
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.invariants import Breach
from loopbed_orchestrator.models.loop.audit.lives import Life
from loopbed_orchestrator.models.loop.audit.service import Row, true_states
from loopbed_orchestrator.models.loop.audit.words import Line, message_words, step_words

#: Of a longer one, so many lines are kept from its start and from its end.
_HEAD, _TAIL = 8, 16
#: The kinds of line in their order within an instant, each with the kind that it is shown as.
_KINDS = {"action": "action", "state": "state", "order": "action", "message": "message"}


def troubled_life(facts: Facts, finding: Breach) -> tuple[int, Life] | None:
    """The last life with a failure by then: the node's own, unless it failed over another's."""

    def rank(each: tuple[int, Life]) -> tuple[bool, float]:
        node, life = each
        over = finding.rule == "machine" and life.end < finding.at
        return node == finding.node and not over, life.hurt

    return max(begun_by(facts, finding.at), key=rank, default=None)


def begun_by(facts: Facts, at: float) -> list[tuple[int, Life]]:
    return [
        (node, life) for node, lives in facts.lives.items() for life in lives if life.hurt <= at
    ]


def _hardware(facts: Facts, node: int) -> Iterator[Line]:
    for life in facts.lives[node]:
        yield life.first, "action", node, f"a processor of node {node} fails"
        yield life.second, "action", node, f"the other processor of node {node} fails"
        if not facts.setting.faults or life.end not in facts.setting.faults.times[node, "restart"]:
            yield life.end, "action", node, f"node {node} is repaired"
    for _, at, _, both in facts.logs[node].repairs:
        what = "both processors" if both else "one processor"
        yield at, "order", node, f"node {node} stops, and orders the repair of {what}"


def _lines(facts: Facts, requester: int, life: Life, involved: set[int]) -> Iterator[Line]:
    faults, delay = facts.setting.faults, facts.setting.delay
    for at, step, futile in faults.steps if faults else ():
        if not futile and step.action not in ("fail", "trouble"):
            yield at, "action", step.nodes[0], step_words(step)
    for backup in facts.backups[requester]:
        helper = backup.accept.origin
        told = backup.aborted < NEVER or backup.cause == "gave up"
        if told and backup.trouble <= backup.aborted:
            yield backup.trouble, "action", helper, f"node {helper} has a backup failure"
        if facts.setting.coupled and backup.sent >= life.start:
            involved.add(helper)
    for node in facts.logs:
        for sent in facts.hops(node):
            at, hop, message, fate = sent
            if message.requester != requester:
                continue
            asked = message.kind == "request" and hop == message.to != requester and fate != LOST
            if asked and facts.draws(requester, message.request).busy >> hop - 1 & 1:
                yield at + fate + delay, "action", hop, f"node {hop} is busy for that request"
            if hop == message.to or node == message.origin or fate == LOST:
                yield at, "message", node, message_words(node, sent)
    for node in sorted(involved):
        yield from _hardware(facts, node)
        for _, at, state in facts.logs[node].states:
            yield at, "state", node, f"node {node} claims to be {str(state)[:40]}"


def _standing_cuts(facts: Facts, at: float) -> Iterator[Line]:
    for a, b in facts.setting.faults.cut_before(at) if facts.setting.faults else ():
        yield at, "action", a, f"the link between nodes {a} and {b} is cut already"


def _stays(rows: Sequence[Row], start: float, until: float) -> list[tuple[float, str]]:
    before = [state for _, at, state in rows if at < start]
    within = [(in_seconds(at - start), s) for _, at, s in rows if start <= at <= until]
    return [(at, str(s)[:40]) for at, s in [(0.0, (["healthy", *before])[-1]), *within][-_TAIL:]]


def episode_of(facts: Facts, finding: Breach) -> Episode | None:
    if not (troubled := troubled_life(facts, finding)):
        return None
    requester, life = troubled
    start, until = life.hurt, finding.at
    if (other := facts.life_at(finding.culprit, start)).hurt < start:
        start = other.hurt
    lines = [*_standing_cuts(facts, start)]
    lines += _lines(facts, requester, life, {requester, finding.node, finding.culprit})
    moments = [
        Moment(in_seconds(at - start), _KINDS[kind], node, text)
        for at, kind, node, text in sorted(lines, key=lambda x: (x[0], [*_KINDS].index(x[1])))
        if start <= at <= until
    ]
    if (extra := len(moments) - _HEAD - _TAIL) > 1:
        gap = Moment(moments[_HEAD].at, "action", requester, f"... {extra:,} more events ...")
        moments[_HEAD:-_TAIL] = [gap]
    actual = _stays(true_states(facts, requester), start, until)
    state = actual[-1][1]
    fact = f"in truth node {requester} is {state} ({'up' if state in UP else 'down'})"
    ends = {
        "machine": f"the machine of node {finding.culprit} fails",
        "refusal": "another node was free to help",
        "timeout": "no answer has come",
        "relay": "no answer has come",
        "progress": f"node {requester} still has no repair under way",
    }
    last = ends.get(finding.rule, fact)
    moments.append(Moment(in_seconds(until - start), "violation", finding.culprit, last))
    return Episode(moments, requester, _stays(facts.logs[requester].states, start, until), actual)
