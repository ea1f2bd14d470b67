"""What happened in a script, in words, and whether it is what was expected."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from loopbed_core.models.loop_script import Expect, Step
from loopbed_core.models.loop_wire import UP
from loopbed_core.protocol import Message
from loopbed_core.tally import Expectation, Moment
from loopbed_core.units import TICKS_PER_SECOND, format_clock, ticks
from loopbed_node.hosting import Journal
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.setting import Slack

#: Time, kind, node and text.
Line = tuple[float, str, int, str]

MOST_MOMENTS = 20_000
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


def _seconds(at: float) -> float:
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


def step_words(step: Step) -> str:
    return _WORDS[step.action].format(*step.nodes)


def message_words(node: int, hop: int, message: Message) -> str:
    kind = "refusal" if (message.kind, message.to) == ("request", message.origin) else message.kind
    whose = "its" if message.origin == node else f"node {message.origin}'s"
    whose = "the" if kind == "refusal" else whose
    way = "" if hop == message.to else f" via node {hop}"
    return f"node {node} sends {whose} {kind} to node {message.to}{way}"


def _steps(facts: Facts) -> Iterator[Line]:
    upsets = facts.setting.upsets
    assert upsets
    failures = Counter(
        (node, at)
        for node, lives in facts.lives.items()
        for life in lives
        for at in (life.first, life.second)
    )
    for index, (at, step, why) in enumerate(upsets.steps):
        if index in upsets.fails:
            boot, place = upsets.fails[index]
            failure = step.nodes[0], boot.fail_turn(*boot.fails[place])[0]
            failures[failure] -= 1
            why = None if failures[failure] >= 0 else "none of its processors runs"
        nothing = f": nothing happens, {why}" if why else ""
        yield at, "action", step.nodes[0], step_words(step) + nothing


def tell(facts: Facts, end: int) -> list[Moment]:
    rows = list(_steps(facts))
    for node, journal in facts.logs.items():
        for _, at, state in journal.states:
            rows.append(
                (at, "state", node, f"node {node} is {state}" + " (down)" * (state not in UP))
            )
    for node, journal in facts.logs.items():
        for _, at, hop, message in journal.sent:
            rows.append((at, "message", node, message_words(node, hop, message)))
    rows = sorted((row for row in rows if row[0] <= end), key=lambda row: row[0])
    moments = [Moment(_seconds(row[0]), *row[1:]) for row in rows[:MOST_MOMENTS]]
    if len(rows) > MOST_MOMENTS:
        left_out = f"{len(rows) - MOST_MOMENTS:,} later events are left out"
        moments.append(Moment(moments[-1].at, "action", moments[-1].node, left_out))
    return moments
