"""What happened in a script, in words, and whether it is what was expected."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from loopbed_core.models.loop_script import Expect, Step
from loopbed_core.models.loop_wire import OFFLINE, UP
from loopbed_core.tally import Expectation, Moment
from loopbed_core.units import TICKS_PER_SECOND, format_clock, ticks
from loopbed_node.hosting import Journal

MOST_MOMENTS = 20_000
_TIMER_SECONDS = 0.01
_WORDS = {
    "fail": "a processor of node {} fails",
    "busy": "node {} becomes busy",
    "free": "node {} becomes free",
    "trouble": "node {} meets trouble",
    "cut": "the link between nodes {} and {} is cut",
    "heal": "the link between nodes {} and {} heals",
    "crash": "node {} crashes",
    "restart": "node {} restarts",
    "pause": "node {} pauses",
    "resume": "node {} resumes",
    "isolate": "node {} is isolated",
    "rejoin": "node {} rejoins",
}


class Done(NamedTuple):
    at: int
    step: Step
    #: Why it changed nothing, if so.
    futile: str | None


@dataclass
class Slack:
    """How many ticks later than planned things may have happened."""

    lateness: int
    #: When Docker was to have acted, and how much later it had.
    slips: list[tuple[int, int]]

    @classmethod
    def measured(
        cls, journals: Mapping[int, Journal], speed: float, slips: list[tuple[int, int]]
    ) -> Slack:
        """Lateness adds up along a chain: at most every hop of a round trip, and three timers."""
        late = sorted((t for log in journals.values() for t in log.late), reverse=True)
        timers = 3 * max([ticks(_TIMER_SECONDS * speed), *late[:1]])
        return cls(sum(late[: 2 * len(journals)]) + timers, slips)

    def at(self, time: int) -> int:
        return self.lateness + max((late for due, late in self.slips if due <= time), default=0)


def _seconds(at: int) -> float:
    return at / TICKS_PER_SECOND


def _stays(journal: Journal) -> list[tuple[int, str]]:
    return [(0, "healthy"), *((at, state) for _, at, state in journal.states)]


def check(expect: Expect, journals: Mapping[int, Journal], end: int, slack: Slack) -> Expectation:
    at = end if expect.at is None else ticks(expect.at)
    stays, give = _stays(journals[expect.node]), slack.at(at)
    past = [stay for stay in stays if stay[0] <= at]
    when = format_clock(_seconds(at))
    expected: dict[str, Any] = {"node": expect.node} | (
        {} if expect.at is None else {"at": expect.at}
    )
    if expect.downtime is not None:
        ends = [*(time for time, _ in past[1:]), at]
        downs = [b - a for (a, state), b in zip(past, ends, strict=True) if state not in UP]
        down = _seconds(sum(downs))
        ok = abs(sum(downs) - ticks(expect.downtime)) <= give * max(len(downs), 1)
        text = f"by {when}, node {expect.node} was down for {format_clock(down)}"
        text += "" if ok else f", not {format_clock(expect.downtime)}"
        return Expectation(expected | {"downtime": expect.downtime}, {"downtime": down}, ok, text)
    # Things happen late on the real clock, never early.
    seen = [past[-1], *(stay for stay in stays if at < stay[0] <= at + give)]
    since, state = next((stay for stay in seen if stay[1] == expect.state), past[-1])
    text = f"at {when}, node {expect.node} was {state}"
    if state != expect.state:
        text += f" (since {format_clock(_seconds(since))}), not {expect.state}"
        entries = [time for time, other in stays if other == expect.state]
        nearest = min(entries, key=lambda time: abs(time - at), default=None)
        if nearest is not None:
            text += f", which it became at {format_clock(_seconds(nearest))}"
    observed = {"state": state, "since": _seconds(since)}
    return Expectation(expected | {"state": expect.state}, observed, state == expect.state, text)


def _failures_without_effect(
    steps: Sequence[Done], journals: Mapping[int, Journal], slack: Slack
) -> set[int]:
    """The `fail` steps after which the node did not lose a processor."""
    losses = {}
    for node, journal in journals.items():
        pairs = pairwise(_stays(journal))
        losses[node] = [at for (_, a), (at, b) in pairs if b in ("asking", "dark") and a != OFFLINE]
    idle, resumes = set(), dict[int, int]()
    due: dict[int, int] = {}
    for index, (at, step, futile) in reversed(list(enumerate(steps))):
        node = step.nodes[0]
        if step.action == "resume" and not futile:
            resumes[node] = at
        elif step.action == "pause" and not futile:
            resumes.pop(node, None)
        elif step.action == "fail" and not futile:
            due[index] = resumes.get(node, at)
    for index, at in sorted(due.items()):
        left = losses[steps[index].step.nodes[0]]
        found = next((time for time in left if at <= time <= at + slack.at(at)), None)
        if found is None:
            idle.add(index)
        else:
            left.remove(found)
    return idle


def tell(
    steps: Sequence[Done], journals: Mapping[int, Journal], end: int, slack: Slack
) -> list[Moment]:
    rows: list[tuple[int, str, int, str]] = []
    idle = _failures_without_effect(steps, journals, slack)
    for index, (at, step, futile) in enumerate(steps):
        why = "none of its processors runs" if index in idle else futile
        text = _WORDS[step.action].format(*step.nodes) + (
            f": nothing happens, {why}" if why else ""
        )
        rows.append((at, "action", step.nodes[0], text))
    for node, journal in journals.items():
        for _, at, state in journal.states:
            rows.append(
                (at, "state", node, f"node {node} is {state}" + " (down)" * (state not in UP))
            )
    for node, journal in journals.items():
        for _, at, hop, message in journal.sent:
            kind = "refusal" if message.to == message.origin else message.kind
            whose = "its" if message.origin == node else f"node {message.origin}'s"
            whose = "the" if kind == "refusal" else whose
            way = "" if hop == message.to else f" via node {hop}"
            text = f"node {node} sends {whose} {kind} to node {message.to}{way}"
            rows.append((at, "message", node, text))
    rows = sorted((row for row in rows if row[0] <= end + slack.at(end)), key=lambda row: row[0])
    moments = [Moment(_seconds(row[0]), *row[1:]) for row in rows[:MOST_MOMENTS]]
    if len(rows) > MOST_MOMENTS:
        left_out = f"{len(rows) - MOST_MOMENTS:,} later events are left out"
        moments.append(Moment(moments[-1].at, "action", moments[-1].node, left_out))
    return moments
