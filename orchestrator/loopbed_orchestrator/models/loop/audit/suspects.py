"""From the lane of a violation to scripts that may show it again, the simplest first.

A script has steps where the lane had draws, and one length for each kind of repair. So none is
sure to work: `counterexample` tries them.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from loopbed_core import limits
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.units import TICKS_PER_SECOND, format_clock, ticks
from loopbed_orchestrator.models.loop.audit.episode import begun_by, troubled_life
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.invariants import Breach
from loopbed_orchestrator.models.loop.audit.lives import Life
from loopbed_orchestrator.models.loop.audit.setting import patience
from loopbed_orchestrator.models.loop.audit.steps import Lives, Retelling, Step

Keys = dict[str, Any]

#: Only a script that wears a node out may be longer.
_MOST_STEPS = 400
#: The cuts and heals before a life that are kept with it, since a node may mishandle a heal.
_EARLIER = 10


def _clock(at: float) -> str:
    return format_clock(at / TICKS_PER_SECOND)


def _written(steps: Iterable[Step]) -> list[Keys]:
    return [
        {"at": _clock(at), action: list(whom) if len(whom) > 1 else whom[0]}
        for at, action, whom in steps
    ]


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


class _Scripts:
    def __init__(self, spec: LoopSpec, facts: Facts, finding: Breach) -> None:
        self.spec, self.setting, self.until = spec, facts.setting, finding.at
        self.retelling = Retelling(facts)
        self.begun = sorted(begun_by(facts, finding.at), key=lambda each: each[1].hurt)
        #: The life in which it went wrong.
        self.core = core = troubled_life(facts, finding)
        self.repairs = [ticks(spec.repair_one.mean), ticks(spec.repair_both.mean)]
        if core and core[1].number < len(facts.cycles[core[0] - 1]):
            cycle = facts.draws(core[0], core[1].number)
            self.repairs = [cycle.repair_one, cycle.repair_both]
        #: The time that a failure needs to take its course.
        self.tail = (1 + spec.attempts) * self.setting.timeout + max(self.repairs)
        if finding.rule == "progress":
            self.tail += max(patience(spec, max(self.repairs)) - self.setting.patience, 0)
        #: The steps that a script can have. Each failure in it needs draws for all nodes.
        self.room = min(limits.SCRIPT_STEPS, 2**22 // (spec.nodes**2 * spec.attempts))
        self.stall = self.setting.patience if finding.rule == "progress" else 0

    def _scenario(self, steps: Iterable[Step], until: float, refusing: bool = False) -> Keys:
        spec, topology = self.spec, self.spec.topology
        keys = {
            "nodes": spec.nodes,
            "topology": topology
            if isinstance(topology, str)
            else {"links": [*map(list, topology)]},
            "delay": _clock(self.setting.delay),
            "repair_one": _clock(self.repairs[0]),
            "repair_both": _clock(self.repairs[1]),
        }
        if spec.lossy:
            keys |= {"timeout": _clock(self.setting.timeout), "retries": spec.retries}
        return keys | {
            "acceptance": "state" if spec.coupled else int(not refusing),
            "until": _clock(until + self.tail),
            "script": _written(steps),
        }

    def _as_it_was(
        self, lives: Lives, refusing: bool, grid: int, spread: Sequence[float] = ()
    ) -> Keys:
        """Times are put on the `grid`, and a repair's time is added at each of `spread`."""
        earlier = limits.SCRIPT_STEPS if self.spec.scripted else _EARLIER
        steps = self.retelling.steps(lives, self.until, refusing, earlier)
        start = steps[0][0] if steps else 0

        def moved(at: float) -> float:
            return round((at - start) / grid) * grid + bisect_right(spread, at) * max(self.repairs)

        on_grid = [(moved(at), action, whom) for at, action, whom in steps]
        return self._scenario(on_grid, moved(self.until), refusing)

    def retold(self) -> list[Keys]:
        """The one life, then those that overlapped with it, then all."""
        core, delay = self.core, self.setting.delay
        bursts = _bursts(self.begun, self.setting.timeout)
        burst = next((each for each in bursts if core in each), [])
        found = []
        for lives in ([core] if core else []), burst[-_MOST_STEPS:], self.begun[-_MOST_STEPS:]:
            for grid in max(delay // 2, 1), 1:
                found.append(self._as_it_was(lives, False, grid))
                if not self.spec.coupled and len(found[-1]["script"]) > 10:
                    found.insert(-1, self._as_it_was(lives, True, grid))
        spread = [each[0][1].hurt for each in bursts[1:]]
        found.append(self._as_it_was(self.begun[-_MOST_STEPS:], False, 1, spread))
        if self.spec.jitter:  # a script holds no message back, but a short timeout is as good
            answers = self.spec.network.answer_hops(core[0] if core else 1)
            late = [{"timeout": _clock((hops - 0.5) * delay)} for hops in sorted(set(answers))[:3]]
            found += [each | timeout for each in found[:2] for timeout in late]
        return found

    def textbook(self) -> Iterator[Keys]:
        """The shortest way into each state, for a lane that took a long way there."""
        delay = self.setting.delay
        for busy, both, trouble in product(range(min(2, self.spec.nodes - 1)), (0, 1), (0, 1)):
            steps: list[Step] = [(0, "busy", (2,))] if busy else []
            steps.append((0, "fail", (1,)))
            if both:
                steps.append((delay // 2, "fail", (1,)))
            if trouble:
                steps.append(((1 + busy) * delay + self.repairs[both] // 2, "trouble", (2 + busy,)))
            yield self._scenario(steps, self.setting.timeout)

    def wearing(self) -> Iterator[Keys]:
        """Many lives, one at a time: for a fault that builds up. The last is always the core.

        A helper or a relay is worn by several requesters, so one's lives are repeated too.
        """
        if not self.core or len(self.begun) < 2:
            return
        own = [each for each in self.begun if each[0] == self.core[0]]
        others = [each for each in self.begun if each[1] is not self.core[1]]
        for lives in (
            [self.core] * len(own),
            own,
            [self.core] * 4 * len(own),
            [*others, self.core],
            own * 3,
        ):
            yield self._in_turn(lives)
        whole = self._as_it_was(self.begun, False, 1)  # for wear that needs failures to overlap
        if len(whole["script"]) <= self.room:
            yield whole

    def _in_turn(self, lives: Lives) -> Keys:
        """As many of the last of them as a script can hold."""
        room = self.room
        turns: list[list[Step]] = []
        for node, life in reversed(lives):
            turn = self.retelling.alone(node, life, self.tail, self.until)
            if (room := room - len(turn)) < 0:
                break
            turns.append(turn)
        period = self.tail + 2 * self.setting.timeout
        steps = [
            (number * period + at, action, whom)
            for number, turn in enumerate(reversed(turns))
            for at, action, whom in turn
        ]
        return self._scenario(steps, len(turns) * period + self.stall)


def suspects(spec: LoopSpec, facts: Facts, finding: Breach) -> list[Keys]:
    scripts = _Scripts(spec, facts, finding)
    short = [*scripts.retold(), *scripts.textbook()]
    found = [each for each in short if len(each["script"]) <= _MOST_STEPS]
    if not spec.scripted:
        found += scripts.wearing()
    return list({repr(each): each for each in found}.values())
