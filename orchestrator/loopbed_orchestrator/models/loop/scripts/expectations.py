"""Whether a script went as expected."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from loopbed_core.models.loop.script import Expect
from loopbed_core.models.loop.wire import UP
from loopbed_core.tally import Expectation
from loopbed_core.units import format_clock, in_seconds, ticks
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.models.loop.audit.setting import Slack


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
