"""A loop scenario's `script` and `expect`."""

from __future__ import annotations

from dataclasses import dataclass

from loopbed_core import limits
from loopbed_core.entries import entry, items, only_keys
from loopbed_core.errors import Invalid
from loopbed_core.models import schemas
from loopbed_core.models.loop.wire import OFFLINE, TRANSITIONS
from loopbed_core.topology import Link
from loopbed_core.units import parse_choice, parse_duration, parse_whole

ON_LINKS = ("cut", "heal", "lose")
ON_NODES = (
    "fail", "busy", "free", "trouble", "crash", "restart", "pause", "resume", "isolate", "rejoin",
)  # fmt: skip

LINK_SCHEMA = schemas.listed(schemas.NODE, 2, 2, unique=True)
_ACTIONS = dict.fromkeys(ON_NODES, schemas.NODE) | dict.fromkeys(ON_LINKS, LINK_SCHEMA)
_STEP = schemas.one_of(schemas.keys({"at": schemas.DURATION} | _ACTIONS, "at"), *_ACTIONS)
_EXPECTED = {"state": schemas.word(*TRANSITIONS, OFFLINE), "downtime": schemas.DURATION}
_EXPECT = schemas.keys({"at": schemas.DURATION, "node": schemas.NODE} | _EXPECTED, "node")
SCRIPT_SCHEMA = schemas.listed(_STEP, 0, limits.SCRIPT_STEPS)
EXPECT_SCHEMA = schemas.listed(schemas.one_of(_EXPECT, *_EXPECTED), 0, limits.SCRIPT_STEPS)


@dataclass(frozen=True)
class Step:
    at: float
    action: str
    #: One node, or the two ends of a link.
    nodes: tuple[int, ...]


@dataclass(frozen=True)
class Expect:
    """A node's state at a time, or its downtime up to then; with no time, at the end."""

    node: int
    at: float | None
    state: str | None
    downtime: float | None


def parse_node(value: object) -> int:
    return parse_whole(value, 1, limits.NODES)


def parse_link(value: object) -> Link:
    source, target = items(value, parse_node, 2, 2)
    if source == target:
        raise Invalid("a link joins two different nodes")
    return source, target


def _step(value: object) -> Step:
    step = only_keys(value, "at", *ON_NODES, *ON_LINKS)
    actions = [key for key in step if key != "at"]
    if len(actions) != 1:
        raise Invalid("a step has 'at' and exactly one action, as in {at: 1 h, fail: 2}")
    at, action = entry(step, "at", parse_duration), actions[0]
    if action in ON_LINKS:
        return Step(at, action, entry(step, action, parse_link))
    return Step(at, action, (entry(step, action, parse_node),))


def _expect(value: object) -> Expect:
    expect = only_keys(value, "at", "node", "state", "downtime")
    if ("state" in expect) == ("downtime" in expect):
        raise Invalid("an expectation has either 'state' or 'downtime'")
    node = entry(expect, "node", parse_node)
    at = entry(expect, "at", parse_duration) if "at" in expect else None
    if "downtime" in expect:
        return Expect(node, at, None, entry(expect, "downtime", parse_duration))
    state = entry(expect, "state", lambda name: parse_choice(name, [*TRANSITIONS, OFFLINE]))
    return Expect(node, at, state, None)


def parse_script(value: object) -> tuple[Step, ...]:
    return tuple(items(value, _step, most=limits.SCRIPT_STEPS))


def parse_expectations(value: object) -> tuple[Expect, ...]:
    return tuple(items(value, _expect, most=limits.SCRIPT_STEPS))
