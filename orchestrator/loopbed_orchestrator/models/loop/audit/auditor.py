"""The audit of a batch, a lane at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import Cycle
from loopbed_core.tally import Tally, Violation
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_core.wire.protocol import RepairRow, SentRow, StateRow
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.models.loop.audit.episode import episode_of
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.invariants import Breach, findings
from loopbed_orchestrator.models.loop.audit.service import Row, true_states
from loopbed_orchestrator.models.loop.audit.setting import Setting
from loopbed_orchestrator.models.loop.audit.suspects import suspects

R = TypeVar("R", StateRow, SentRow, RepairRow)

#: From this age of the node at fault, that may be the cause.
_WORTH_TELLING = 10


class Audited(NamedTuple):
    facts: Facts
    #: For each node, the states that it was truly in.
    truths: list[list[Row]]
    #: The lane's first violation.
    finding: Breach | None


def _by_lane(rows: list[R], lanes: Iterable[int]) -> dict[int, list[R]]:
    found: dict[int, list[R]] = {lane: [] for lane in lanes}
    for row in rows:
        if row[0] in found:
            found[row[0]].append(row)
    return found


def facts_of(
    setting_of: Callable[[int], Setting],
    cycles: Sequence[Sequence[Sequence[Cycle]]],
    journals: Mapping[int, Journal],
    horizons: Mapping[int, float],
) -> Iterator[Facts]:
    """Of each lane in `horizons`, up to its time there."""
    states = {node: _by_lane(log.states, horizons) for node, log in journals.items()}
    sent = {node: _by_lane(log.sent, horizons) for node, log in journals.items()}
    repairs = {node: _by_lane(log.repairs, horizons) for node, log in journals.items()}
    for lane, horizon in horizons.items():
        logs = {
            node: Journal(
                states[node][lane], sent[node][lane], repairs[node][lane], log.has_repairs
            )
            for node, log in journals.items()
        }
        yield Facts(setting_of(lane), lane, cycles[lane], logs, horizon)


def audited(facts: Facts) -> Audited:
    truths, found = [], list[Breach]()
    for node in facts.logs:
        truths.append(truth := true_states(facts, node))
        found += findings(facts, node, truth)
    # Within one instant, giving up for no reason explains what else follows from it.
    first = min(found, key=lambda each: (each.at, each.rule == "truth")) if found else None
    return Audited(facts, truths, first)


def violated(spec: LoopSpec, facts: Facts, finding: Breach) -> Tally:
    where = finding.culprit, facts.lane, finding.at / TICKS_PER_SECOND
    age = facts.life_at(finding.culprit, finding.at).number // facts.setting.attempts
    message = finding.message
    if age >= _WORTH_TELLING:
        message += f"; node {finding.culprit} was in its cycle {age + 1:,}"
    violation = Violation(finding.rule, message, *where, episode=episode_of(facts, finding))
    return Tally(violations=[violation], suspects=suspects(spec, facts, finding))
