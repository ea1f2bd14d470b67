"""Steps and messages as the lines of a timeline."""

from __future__ import annotations

from loopbed_core.models.loop.script import Step
from loopbed_core.models.loop.wire import LOST
from loopbed_orchestrator.models.loop.audit.facts import Hop
from loopbed_orchestrator.models.loop.audit.setting import span

#: Time, kind, node and text.
Line = tuple[float, str, int, str]
_WORDS = {
    "fail": "a processor of node {} fails",
    "busy": "node {} becomes busy",
    "free": "node {} becomes free",
    "trouble": "node {} has a backup failure",
    "cut": "the link between nodes {} and {} is cut",
    "heal": "the link between nodes {} and {} heals",
    "lose": "the next message from node {} to node {} is to be lost",
    "crash": "node {} crashes",
    "restart": "node {} restarts",
    "pause": "node {} pauses",
    "resume": "node {} resumes",
    "isolate": "node {} is isolated",
    "rejoin": "node {} rejoins",
}


def step_words(step: Step) -> str:
    return _WORDS[step.action].format(*step.nodes)


def message_words(node: int, sent: Hop) -> str:
    _, hop, message, fate = sent
    kind = "refusal" if (message.kind, message.to) == ("request", message.origin) else message.kind
    whose = "its" if message.origin == node else f"node {message.origin}'s"
    whose = "the" if kind == "refusal" else whose
    way = "" if hop == message.to else f" via node {hop}"
    sends = f"node {node} sends {whose} {kind} to node {message.to}{way}"
    if fate == LOST:
        return f"{sends}, which is lost"
    return f"{sends}, held back {span(fate)}" if fate else sends
