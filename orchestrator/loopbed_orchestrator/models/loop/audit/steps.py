"""What happened in a lane by chance, as the steps of a script. Times are in ticks."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter

from loopbed_core.models.loop.wire import LOST
from loopbed_orchestrator.models.loop.audit.facts import Backup, Facts
from loopbed_orchestrator.models.loop.audit.lives import Life

#: Time, action, and its node or the ends of its link.
Step = tuple[float, str, tuple[int, ...]]
Lives = Sequence[tuple[int, Life]]

_UNDO = {"busy": "free", "cut": "heal"}
_time = itemgetter(0)


def standing(steps: Sequence[Step]) -> list[Step]:
    """The `busy` and `cut` steps that no later one undoes."""
    held: dict[tuple[str, tuple[int, ...]], Step] = {}
    for step in steps:
        _, action, whom = step
        if action in _UNDO:
            held[_UNDO[action], whom] = step
        held.pop((action, whom), None)
    return list(held.values())


class Retelling:
    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        faults = facts.setting.faults
        done = [(at, step) for at, step, futile in faults.steps if not futile] if faults else []
        self.cuts: list[Step] = [
            (at, step.action, tuple(sorted(step.nodes)))
            for at, step in done
            if step.action in ("cut", "heal")
        ]
        #: Failures, busy nodes and losses are told with the lives that they befell.
        self.others: list[Step] = [
            (at, step.action, step.nodes)
            for at, step in done
            if step.action not in ("cut", "heal", "fail", "busy", "free", "lose")
        ]
        #: For each place among the cuts, those before it that still stand.
        self.standing: list[list[Step]] = [[]]
        for step in self.cuts:
            self.standing.append(standing([*self.standing[-1], step]))
        self.backups: dict[tuple[int, int], list[Backup]] = defaultdict(list)
        for requester, backups in facts.backups.items():
            for backup in backups:
                self.backups[requester, backup.accept.request].append(backup)

    def steps(self, lives: Lives, until: float, refusing: bool, earlier: int) -> list[Step]:
        """What befell these lives, after so many `earlier` cuts and heals.

        With `refusing`, the scenario has every node busy, so no step need say so.
        """
        since = min((life.hurt for _, life in lives), default=until)
        first = max(bisect_left(self.cuts, since, key=_time) - earlier, 0)
        steps = self.standing[first] + self.cuts[first : bisect_right(self.cuts, until, key=_time)]
        steps += self.others
        for node, life in lives:
            steps += self._of_life(node, life)
        if not refusing:
            steps += self._busy(lives)
        return sorted((step for step in steps if step[0] <= until), key=_time)

    def alone(self, node: int, life: Life, length: float, until: float) -> list[Step]:
        """One life from the time 0, which leaves no node busy and no link cut after `length`."""
        start = life.hurt - self.facts.setting.delay
        steps = self.steps([(node, life)], min(start + length, life.end, until), False, 0)
        steps = [(max(at - start, 0), action, whom) for at, action, whom in steps]
        return steps + [(length, _UNDO[action], whom) for _, action, whom in standing(steps)]

    def _of_life(self, node: int, life: Life) -> Iterator[Step]:
        facts, numbers = self.facts, self.facts.numbers(life)
        yield life.first, "fail", (node,)
        yield life.second, "fail", (node,)
        for number in numbers:
            after = facts.draws(node, number).trouble
            for backup in self.backups[node, number]:
                if after and backup.cause != "busy" and backup.trouble <= backup.end:
                    yield backup.sent + after, "trouble", (backup.accept.origin,)
        for sender, (at, to, _, fate) in facts.about(node, *numbers) if facts.setting.lossy else ():
            faults = facts.setting.faults
            cut = faults and faults.lost((sender, to), at, at + facts.setting.delay)
            if fate == LOST and not cut:
                yield at, "lose", (sender, to)

    def _busy(self, lives: Lives) -> Iterator[Step]:
        facts, delay = self.facts, self.facts.setting.delay
        asked = [
            (at, to, message)
            for node, life in lives
            for _, (at, to, message, _) in facts.about(node, *facts.numbers(life))
            if message.kind == "request" and to == message.to != node
        ]
        busy: set[int] = set()
        for at, node, request in sorted(asked, key=itemgetter(0, 1)):
            if facts.made_busy(node, request, at + delay, at + delay)[0] != (node in busy):
                busy ^= {node}
                yield at, "busy" if node in busy else "free", (node,)
