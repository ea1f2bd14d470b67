"""From the lane of a violation to scripts that may show it again, the simplest first.

A script has steps where the lane had draws, and one length for each kind of repair. So none is
sure to work: `counterexample` tries them.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import LOST
from loopbed_core.units import TICKS_PER_SECOND, format_clock, ticks
from loopbed_orchestrator.models.loop.audit.episode import begun_by, troubled_life
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.invariants import Finding
from loopbed_orchestrator.models.loop.audit.lives import Life
from loopbed_orchestrator.models.loop.audit.setting import patience

#: Time, action, and its node or link.
Step = tuple[float, str, int | list[int]]
Lives = Sequence[tuple[int, Life]]

_MOST_STEPS = 400


def _clock(at: float) -> str:
    return format_clock(at / TICKS_PER_SECOND)


def _steps(facts: Facts, lives: Lives, until: float, refusing: bool) -> list[Step]:
    """With `refusing`, the scenario has every node busy, so no step need say so."""
    steps: list[Step] = []
    upsets, attempts = facts.setting.upsets, range(facts.setting.attempts)
    wanted = {(node, life.number + attempt) for node, life in lives for attempt in attempts}
    for at, step, futile in upsets.steps if upsets else ():
        if not futile and step.action not in ("fail", "busy", "free", "lose"):
            steps.append((at, step.action, [*step.nodes] if step.nodes[1:] else step.nodes[0]))
    for node, life in lives:
        steps += [(life.first, "fail", node), (life.second, "fail", node)]
    for asker, backups in facts.backups.items():
        for backup in backups:
            after = facts.draws(asker, backup.accept.request).trouble
            met = backup.cause != "busy" and backup.trouble <= backup.end
            if after and met and (asker, backup.accept.request) in wanted:
                steps.append((backup.sent + after, "trouble", backup.accept.origin))
    for node in facts.logs if facts.setting.lossy else ():
        for at, hop, message, fate in facts.hops(node):
            if fate == LOST and (message.asker, message.request) in wanted:
                steps.append((at, "lose", [node, hop]))
    asked = [
        (at + facts.setting.delay, hop, message)
        for log in facts.logs.values()
        for _, at, hop, message in log.sent
        if message.kind == "request" and hop == message.to != message.origin
        if (message.origin, message.request) in wanted and not refusing
    ]
    busy: set[int] = set()
    for at, node, request in sorted(asked, key=lambda each: each[:2]):
        if facts.made_busy(node, request, at, at)[0] != (node in busy):
            busy ^= {node}
            steps.append((at - facts.setting.delay, "busy" if node in busy else "free", node))
    return sorted((step for step in steps if step[0] <= until), key=lambda step: step[0])


def _textbook(spec: LoopSpec, repairs: Sequence[int]) -> Iterator[list[Step]]:
    """The shortest way into each state, for a lane that took a long way there."""
    delay = ticks(spec.delay)
    for busy, both, trouble in product(range(min(2, spec.nodes - 1)), (0, 1), (0, 1)):
        steps: list[Step] = [(0, "busy", 2), (0, "fail", 1)] if busy else [(0, "fail", 1)]
        steps += [(delay // 2, "fail", 1)] * both
        yield steps + [((1 + busy) * delay + repairs[both] // 2, "trouble", 2 + busy)] * trouble


def _written(steps: Iterable[Step]) -> list[dict[str, Any]]:
    return [{"at": _clock(at), action: whom} for at, action, whom in steps]


def _bursts(lives: Lives, pause: int) -> list[list[tuple[int, Life]]]:
    """The lives, parted wherever the whole loop was quiet for `pause`."""
    bursts: list[list[tuple[int, Life]]] = []
    quiet = -1.0
    for node, life in sorted(lives, key=lambda each: each[1].hurt):
        if life.hurt > quiet:
            bursts.append([])
        bursts[-1].append((node, life))
        quiet = max(quiet, life.end + pause)
    return bursts


def suspects(spec: LoopSpec, facts: Facts, finding: Finding) -> list[dict[str, Any]]:
    setting, until = facts.setting, finding.at
    begun = begun_by(facts, until)
    core = troubled_life(facts, finding)
    repairs = [ticks(spec.repair_one.mean), ticks(spec.repair_both.mean)]
    if core and core[1].number < len(facts.cycles[core[0] - 1]):
        cycle = facts.draws(core[0], core[1].number)
        repairs = [cycle.repair_one, cycle.repair_both]
    tail = (1 + spec.attempts) * setting.timeout + max(repairs)
    if finding.rule == "progress":
        tail += max(patience(spec, max(repairs)) - setting.patience, 0)
    topology = spec.topology
    keys = {
        "nodes": spec.nodes,
        "topology": topology if isinstance(topology, str) else {"links": [*map(list, topology)]},
        "delay": _clock(setting.delay),
        "repair_one": _clock(repairs[0]),
        "repair_both": _clock(repairs[1]),
    }
    if spec.lossy:
        keys |= {"timeout": _clock(setting.timeout), "retries": spec.retries}

    def script(lives: Lives, refusing: bool, grid: int, spread: Sequence[float] = ()) -> Any:
        """Times are put on the `grid`, and a repair's time is added at each of `spread`."""
        steps = _steps(facts, lives, until, refusing)
        start = steps[0][0] if steps else 0

        def moved(at: float) -> float:
            return round((at - start) / grid) * grid + bisect_right(spread, at) * max(repairs)

        return keys | {
            "acceptance": "state" if spec.coupled else int(not refusing),
            "until": _clock(moved(until) + tail),
            "script": _written((moved(at), action, whom) for at, action, whom in steps),
        }

    bursts = _bursts(begun, setting.timeout)
    burst = next((each for each in bursts if core in each), [])
    found = []
    for lives in ([core] if core else []), burst, begun:
        for grid in max(setting.delay // 2, 1), 1:
            found.append(script(lives, False, grid))
            if not spec.coupled and len(found[-1]["script"]) > 10:
                found.insert(-1, script(lives, True, grid))
    found.append(script(begun, False, 1, [each[0][1].hurt for each in bursts[1:]]))
    if spec.jitter:  # a script holds no message back, but a shorter timeout makes answers late too
        waits = sorted({hops - 0.5 for hops in spec.network.answer_hops(core[0] if core else 1)})
        late = [{"timeout": _clock(hops * setting.delay)} for hops in waits[:3]]
        found += [each | timeout for each in found[:2] for timeout in late]
    base = script([], False, 1) | {"until": _clock(setting.timeout + tail)}
    found += [base | {"script": _written(steps)} for steps in _textbook(spec, repairs)]
    distinct = {repr(each): each for each in found if len(each["script"]) <= _MOST_STEPS}
    return list(distinct.values())
