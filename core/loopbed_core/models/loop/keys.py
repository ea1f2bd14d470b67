"""The keys and measures of the `loop` model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import WithJsonSchema, model_validator

from loopbed_core import limits
from loopbed_core.entries import entry, items, only_keys
from loopbed_core.errors import Invalid, quoted
from loopbed_core.laws.plain import SimpleLaw
from loopbed_core.laws.syntax import parse_lifetime
from loopbed_core.models import spec
from loopbed_core.models.loop.script import (
    Expect,
    Step,
    parse_expectations,
    parse_link,
    parse_script,
)
from loopbed_core.models.loop.wire import SHARES
from loopbed_core.models.spec import Measure, parsed
from loopbed_core.topology import TOPOLOGIES, Link, Network, build_network
from loopbed_core.units import (
    as_word,
    parse_choice,
    parse_probability,
    parse_whole,
    positive_duration,
    ticks,
)

Acceptance = float | Literal["availability", "state"]


def _topology(value: object) -> str | tuple[Link, ...]:
    if not isinstance(value, Mapping):
        return parse_choice(value, TOPOLOGIES)
    return tuple(entry(only_keys(value, "links"), "links", lambda each: items(each, parse_link)))


def _acceptance(value: object) -> float | str:
    word = as_word(value)
    if word and word[0].isalpha():
        if word not in ("availability", "state"):
            raise Invalid(f"expected a probability, 'availability' or 'state'; got {quoted(value)}")
        return word
    return parse_probability(value)


_HOP_ON_THE_WALL = 0.2
_LIST_SCHEMA = {"type": "array", "items": {"type": "object"}}
_TOPOLOGY_SCHEMA = {
    "anyOf": [
        {"enum": list(TOPOLOGIES)},
        {"type": "object", "required": ["links"], "properties": {"links": {"type": "array"}}},
    ]
}


class LoopSpec(spec.Spec):
    """Loop networks in which a failing node asks its neighbours for backup."""

    measures = (
        Measure("availability", "1", complement="unavailability", higher=True),
        Measure("unavailability", "1"),
        Measure("failure_rate", "1/s"),
        Measure("mttf", "s", higher=True),
        Measure("reply_time", "s"),
        *(Measure(name, "1", "shown") for name in SHARES),
    )

    nodes: Annotated[
        int,
        parsed(lambda value: parse_whole(value, 2, limits.NODES)),
        WithJsonSchema({"type": "integer", "minimum": 2, "maximum": limits.NODES}),
    ] = 4
    topology: Annotated[
        str | tuple[Link, ...], parsed(_topology), WithJsonSchema(_TOPOLOGY_SCHEMA)
    ] = "single"
    delay: spec.Duration
    lifetime: Annotated[
        SimpleLaw | None, parsed(parse_lifetime), WithJsonSchema(spec.LAW_SCHEMA)
    ] = None
    repair_one: spec.AnyLaw
    repair_both: spec.AnyLaw
    backup_mttf: spec.MeanOrNever = math.inf
    acceptance: Annotated[Acceptance, parsed(_acceptance), WithJsonSchema(spec.NUMBER_SCHEMA)] = (
        "availability"
    )
    until: Annotated[
        float | None, parsed(positive_duration), WithJsonSchema({"type": "string"})
    ] = None
    script: Annotated[tuple[Step, ...], parsed(parse_script), WithJsonSchema(_LIST_SCHEMA)] = ()
    expect: Annotated[
        tuple[Expect, ...], parsed(parse_expectations), WithJsonSchema(_LIST_SCHEMA)
    ] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.topology, str):
            for index, link in enumerate(self.topology):
                self._check_node(max(link), "topology", "links", index)
        if self.until is None and (self.script or self.expect):
            raise Invalid(
                "needs 'until', the time at which it ends", "script" if self.script else "expect"
            )
        if self.until is None and self.lifetime is None:
            raise Invalid("the key 'lifetime' is missing")
        for index, step in enumerate(self.script):
            self._check_node(max(step.nodes), "script", index, step.action)
            self._check_time(step.at, "script", index, "at")
            if len(step.nodes) == 2 and not {step.nodes, step.nodes[::-1]} & self.network.links:
                cause = "no link joins nodes {} and {} in this topology".format(*step.nodes)
                raise Invalid(cause, "script", index, step.action)
        for index, expect in enumerate(self.expect):
            self._check_node(expect.node, "expect", index, "node")
            self._check_time(expect.at or 0, "expect", index, "at")
        return self

    def _check_time(self, at: float, *path: str | int) -> None:
        if ticks(at) > ticks(self.until or 0):
            raise Invalid("is later than 'until'", *path)

    def _check_node(self, node: int, *path: str | int) -> None:
        if node > self.nodes:
            raise Invalid(f"there is no node {node}: the nodes are 1 to {self.nodes}", *path)

    @property
    def node_count(self) -> int:
        return self.nodes

    @property
    def scripted(self) -> bool:
        return self.until is not None

    @property
    def real_speed(self) -> float:
        return self.delay / _HOP_ON_THE_WALL

    @property
    def network(self) -> Network:
        return build_network(self.nodes, self.topology)

    @property
    def coupled(self) -> bool:
        return self.acceptance == "state"

    @property
    def trouble_rate(self) -> float:
        return 0.0 if self.coupled else 1 / self.backup_mttf

    def check_clock(self) -> None:
        super().check_clock()
        if self.delay < spec.SHORTEST_ON_CLOCK:
            raise spec.too_short("delay")


SPEC = LoopSpec
