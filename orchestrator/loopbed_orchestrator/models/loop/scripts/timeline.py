"""What happened in a script, and whether that was expected."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from loopbed_core.models.loop.script import Expect
from loopbed_core.models.loop.wire import UP
from loopbed_core.tally import Expectation, Moment
from loopbed_core.units import format_clock, in_seconds, ticks
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.setting import Slack
from loopbed_orchestrator.models.loop.audit.words import Line, message_words, step_words


def _stays(journal: Journal) -> list[tuple[int, str]]:
    return [(0, "healthy"), *((at, state) for _, at, state in journal.states)]


def check(expect: Expect, journals: Mapping[int, Journal], end: int, slack: Slack) -> Expectation:
    at = end if expect.at is None else ticks(expect.at)
    stays, give = _stays(journals[expect.node]), slack.at(at)
    past = [stay for stay in stays if stay[0] <= at]
    when = format_clock(in_seconds(at))
    expected: dict[str, Any] = {"node": expect.node} | (
        {} if expect.at is None else {"at": expect.at}
    )
    if expect.downtime is not None:
        ends = [*(time for time, _ in past[1:]), at]
        downs = [b - a for (a, state), b in zip(past, ends, strict=True) if state not in UP]
        down = in_seconds(sum(downs))
        ok = abs(sum(downs) - ticks(expect.downtime)) <= give * max(len(downs), 1)
        text = f"by {when}, node {expect.node} was down for {format_clock(down)}"
        text += "" if ok else f", not {format_clock(expect.downtime)}"
        return Expectation(expected | {"downtime": expect.downtime}, {"downtime": down}, ok, text)
    # Things happen late on the real clock, never early.
    seen = [past[-1], *(stay for stay in stays if at < stay[0] <= at + give)]
    since, state = next((stay for stay in seen if stay[1] == expect.state), past[-1])
    text = f"at {when}, node {expect.node} was {state}"
    if state != expect.state:
        text += f" (since {format_clock(in_seconds(since))}), not {expect.state}"
        entries = [time for time, other in stays if other == expect.state]
        nearest = min(entries, key=lambda time: abs(time - at), default=None)
        if nearest is not None:
            text += f", which it became at {format_clock(in_seconds(nearest))}"
    observed = {"state": state, "since": in_seconds(since)}
    return Expectation(expected | {"state": expect.state}, observed, state == expect.state, text)


MOST_MOMENTS = 20_000


def _steps(facts: Facts) -> Iterator[Line]:
    faults = facts.setting.faults
    assert faults
    failures = Counter(
        (node, at)
        for node, lives in facts.lives.items()
        for life in lives
        for at in (life.first, life.second)
    )
    for index, (at, step, why) in enumerate(faults.steps):
        if index in faults.fails:
            boot, place = faults.fails[index]
            failure = step.nodes[0], boot.fail_turn(*boot.fails[place])[0]
            failures[failure] -= 1
            why = None if failures[failure] >= 0 else "none of its processors runs"
        nothing = f": nothing happens, {why}" if why else ""
        yield at, "action", step.nodes[0], step_words(step) + nothing


def tell(facts: Facts, end: int) -> list[Moment]:
    rows = list(_steps(facts))
    for node, journal in facts.logs.items():
        for _, at, state in journal.states:
            down = "" if state in UP else " (down)"
            rows.append((at, "state", node, f"node {node} is {state}{down}"))
    for node in facts.logs:
        rows += [(hop.at, "message", node, message_words(node, hop)) for hop in facts.hops(node)]
    rows = sorted((row for row in rows if row[0] <= end), key=lambda row: row[0])
    moments = [Moment(in_seconds(row[0]), *row[1:]) for row in rows[:MOST_MOMENTS]]
    if len(rows) > MOST_MOMENTS:
        left_out = f"{len(rows) - MOST_MOMENTS:,} later events are left out"
        moments.append(Moment(moments[-1].at, "action", moments[-1].node, left_out))
    return moments
