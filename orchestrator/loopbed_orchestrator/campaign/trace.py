"""The first lane of a batch as a list of events, for people and for figures."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from loopbed_core.limits import TRACE_EVENTS
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_core.wire.protocol import Message
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.experiment import TraceEvent


def first_lane(
    journals: Mapping[int, Journal],
    most: int | None = TRACE_EVENTS,
    fate: Callable[[int, int, int, Message], int] | None = None,
) -> list[TraceEvent]:
    """`fate` gives the time for which a hop was held back, or a negative one if it was lost."""
    rows: list[tuple[int, TraceEvent]] = []
    for node, journal in journals.items():
        for _, at, state in [row for row in journal.states if not row[0]][:most]:
            rows.append((at, {"event": "state", "node": node, "state": state}))
        for _, at, hop, message in [row for row in journal.sent if not row[0]][:most]:
            event = {"event": "send", "node": node, "hop": hop, "kind": message.kind}
            event |= {"origin": message.origin, "to": message.to, "request": message.request}
            if fate and (held := fate(node, hop, at, message)):
                event |= {"lost": True} if held < 0 else {"held": held / TICKS_PER_SECOND}
            rows.append((at, event))
    rows.sort(key=lambda row: row[0])
    return [{"at": at / TICKS_PER_SECOND} | event for at, event in rows[:most]]
