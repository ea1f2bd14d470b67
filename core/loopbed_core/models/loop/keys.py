"""The keys and measures of the `loop` model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import WithJsonSchema, model_validator

from loopbed_core import limits
from loopbed_core.distributions.plain import SimpleDistribution
from loopbed_core.distributions.syntax import parse_lifetime
from loopbed_core.entries import entry, items, only_keys
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models import schemas, spec
from loopbed_core.models.loop.script import (
    EXPECT_SCHEMA,
    LINK_SCHEMA,
    SCRIPT_SCHEMA,
    Expect,
    Step,
    parse_expectations,
    parse_link,
    parse_script,
)
from loopbed_core.models.loop.wire import CUT_SHARES, SHARES, default_timeout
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
#: Each attempt of each node has draws for every node; this bounds those of one lane.
_MOST_ATTEMPTS = 4 * limits.NODES**2
_TOPOLOGY_SCHEMA = schemas.either(
    schemas.word(*TOPOLOGIES),
    schemas.keys({"links": {"type": "array", "items": LINK_SCHEMA}}, "links"),
)
_ACCEPTANCE_SCHEMA = schemas.either(schemas.PROBABILITY, schemas.word("availability", "state"))
_Positive = Annotated[float | None, parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)]


class LoopSpec(spec.Spec):
    """Loop networks in which a failing node asks its neighbours for backup."""

    measures = (
        Measure("availability", "1", complement="unavailability", higher=True),
        Measure("unavailability", "1"),
        Measure("failure_rate", "1/s"),
        Measure("mttf", "s", higher=True),
        Measure("reply_time", "s"),
        Measure("partitioned", "1", "predicted"),
        *(Measure(name, "1", "shown") for name in (*SHARES, *CUT_SHARES)),
    )

    nodes: Annotated[
        int,
        parsed(lambda value: parse_whole(value, 2, limits.NODES)),
        WithJsonSchema(schemas.whole(2, limits.NODES)),
    ] = 4
    topology: Annotated[
        str | tuple[Link, ...], parsed(_topology), WithJsonSchema(_TOPOLOGY_SCHEMA)
    ] = "single"
    delay: spec.Duration
    lifetime: Annotated[
        SimpleDistribution | None, parsed(parse_lifetime), WithJsonSchema(schemas.ref("lifetime"))
    ] = None
    repair_one: spec.AnyDistribution
    repair_both: spec.AnyDistribution
    backup_mttf: spec.MeanOrNever = math.inf
    acceptance: Annotated[Acceptance, parsed(_acceptance), WithJsonSchema(_ACCEPTANCE_SCHEMA)] = (
        "availability"
    )
    loss: spec.Probability = 0.0
    jitter: spec.Duration = 0.0
    timeout: _Positive = None
    retries: Annotated[
        int,
        parsed(lambda value: parse_whole(value, 0, limits.RETRIES)),
        WithJsonSchema(schemas.whole(0, limits.RETRIES)),
    ] = 0
    common_cause: spec.Probability = 0.0
    link_mttf: spec.MeanOrNever = math.inf
    link_mttr: _Positive = None
    until: _Positive = None
    script: Annotated[tuple[Step, ...], parsed(parse_script), WithJsonSchema(SCRIPT_SCHEMA)] = ()
    expect: Annotated[
        tuple[Expect, ...], parsed(parse_expectations), WithJsonSchema(EXPECT_SCHEMA)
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
        if self.cables_fail and self.link_mttr is None:
            raise Invalid("needs 'link_mttr', the mean time to repair a cable", "link_mttf")
        for index, step in enumerate(self.script):
            self._check_node(max(step.nodes), "script", index, step.action)
            self._check_time(step.at, "script", index, "at")
            if len(step.nodes) == 2 and not {step.nodes, step.nodes[::-1]} & self.network.links:
                cause = "no link joins nodes {} and {} in this topology".format(*step.nodes)
                raise Invalid(cause, "script", index, step.action)
            if step.action == "lose" and step.nodes not in self.network.links:
                cause = "no link leads from node {} to node {}, only the other way"
                raise Invalid(cause.format(*step.nodes), "script", index, step.action)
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
    def cables_fail(self) -> bool:
        return self.link_mttf < math.inf

    @property
    def cable_down(self) -> float:
        """The share of time for which a cable is cut."""
        return self.link_mttr / (self.link_mttf + self.link_mttr) if self.link_mttr else 0.0

    @property
    def uncut(self) -> LoopSpec:
        """The same, with cables that never fail."""
        return self.model_copy(update={"link_mttf": math.inf})

    @property
    def alike(self) -> bool:
        """Whether all nodes have the same measures."""
        return self.network.symmetric if self.cables_fail else self.network.uniform

    @property
    def coupled(self) -> bool:
        return self.acceptance == "state"

    @property
    def trouble_rate(self) -> float:
        return 0.0 if self.coupled else 1 / self.backup_mttf

    @property
    def attempts(self) -> int:
        return self.retries + 1

    @property
    def wait(self) -> float:
        """How long a node waits for the answer to one attempt."""
        return self.timeout or default_timeout(self.nodes, self.delay + self.jitter)

    @property
    def default_wait_ticks(self) -> int:
        return default_timeout(self.nodes, ticks(self.delay) + ticks(self.jitter))

    @property
    def wait_ticks(self) -> int:
        return self.default_wait_ticks if self._usual_timeout else ticks(self.wait)

    @property
    def _usual_timeout(self) -> bool:
        usual = default_timeout(self.nodes, self.delay + self.jitter)
        return math.isclose(self.wait, usual, rel_tol=1e-12)

    @property
    def perfect_links(self) -> bool:
        return not (self.loss or self.jitter) and self._usual_timeout

    @property
    def lossy(self) -> bool:
        """Whether its nodes need the feature `lossy-links`."""
        scripted = any(step.action == "lose" for step in self.script)
        return scripted or bool(self.retries) or not self.perfect_links

    def implied(self, key: str) -> float | None:
        return self.wait if key == "timeout" else None

    def check_clock(self) -> None:
        super().check_clock()
        if self.delay < spec.SHORTEST_ON_CLOCK:
            raise spec.too_short("delay")
        for key in ("jitter", "timeout"):
            if 0 < (getattr(self, key) or 0) < spec.SHORTEST_ON_CLOCK:
                raise spec.too_short(key)
        if self.attempts * self.nodes**2 > _MOST_ATTEMPTS:
            most = _MOST_ATTEMPTS // self.nodes**2 - 1
            cause = f"a run of {self.nodes} nodes can have at most {most}"
            raise Invalid(f"{cause}; `loopbed predict` takes more", "retries")


SPEC = LoopSpec
