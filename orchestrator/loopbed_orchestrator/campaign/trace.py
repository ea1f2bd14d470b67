"""The first lane of a batch as a list of events, for people and for figures."""

from __future__ import annotations

from collections.abc import Mapping

from loopbed_core.limits import TRACE_EVENTS
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.experiment import TraceEvent


def first_lane(
    journals: Mapping[int, Journal], most: int | None = TRACE_EVENTS
) -> list[TraceEvent]:
    rows: list[tuple[int, TraceEvent]] = []
    for node, journal in journals.items():
        for _, at, state in [row for row in journal.states if not row[0]][:most]:
            rows.append((at, {"event": "state", "node": node, "state": state}))
        for _, at, hop, message in [row for row in journal.sent if not row[0]][:most]:
            event = {"event": "send", "node": node, "hop": hop, "kind": message.kind}
            event |= {"origin": message.origin, "to": message.to, "request": message.request}
            rows.append((at, event))
    rows.sort(key=lambda row: row[0])
    return [{"at": at / TICKS_PER_SECOND} | event for at, event in rows[:most]]
