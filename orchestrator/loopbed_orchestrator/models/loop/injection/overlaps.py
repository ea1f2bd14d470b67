"""Lanes in which failures overlap. They are audited, not counted.

Where failures are rare, two nodes all but never fail together, biased or not. Here they do. Nothing
is injected that the scenario rules out: no busy neighbour at an acceptance of 1, for one.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from loopbed_core.distributions.plain import Floats
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import TRANSITIONS
from loopbed_orchestrator.models.loop.injection import cables
from loopbed_orchestrator.models.loop.injection.draws import Draws, draw
from loopbed_orchestrator.models.loop.injection.hops import Ints
from loopbed_orchestrator.models.loop.injection.plan import Plan, on_the_clock

#: About so many nodes fail together at random.
_RANDOM_SEATS = 160
#: In a larger loop, each state is met at only some of the nodes.
_SMALL = 16
#: A storm lasts for so many of its outages.
_STORM = 12


class _Meeting(NamedTuple):
    """A message about one node's request comes to another node, which is in some state."""

    requester: int
    other: int
    state: str
    #: The hops from the requester's failure until then, and how many of its neighbours are busy.
    hops: int
    busy: int


def overlaps(spec: LoopSpec, p: float, rng: np.random.Generator) -> list[Plan]:
    plans = [_arranged(spec, p, rng)]
    lanes = _RANDOM_SEATS // spec.nodes
    counts = np.full(lanes * spec.nodes, 2 if spec.nodes <= _SMALL else 1)
    if lanes:
        plans.append(crowded(spec, p, rng, counts))
    if lanes and spec.cables_fail:
        plans.append(stormy := crowded(spec, p, rng, counts))
        # Cables change while messages are under way, or while repairs are.
        trip = spec.nodes * spec.delay
        outages = cycle([trip, trip + spec.repair_one.mean])
        for _, outage in zip(range(lanes), outages, strict=False):
            stormy.cuts.append(
                on_the_clock(cables.storm(spec.network, outage, _STORM * outage, rng))
            )
    return plans


def _rough_draws(spec: LoopSpec, p: float, rng: np.random.Generator, counts: Ints) -> Draws:
    """With busy neighbours, losses and late answers made common."""
    rough = {
        "loss": spec.loss and max(spec.loss, 0.1),
        "jitter": spec.jitter and max(spec.jitter, spec.wait / 4),
    }
    requesters = np.repeat(np.arange(len(counts)) % spec.nodes, counts)
    return draw(spec.uncut.model_copy(update=rough), p if p in (0, 1) else 0.5, {}, rng, requesters)


def _beyond(spec: LoopSpec, drawn: Draws) -> Floats:
    """For each cycle, a time by which it is well over."""
    repair: Floats = np.maximum(drawn.repair_one, drawn.repair_both)
    return 4 * spec.nodes * spec.delay + 2 * repair


def crowded(spec: LoopSpec, p: float, rng: np.random.Generator, counts: Ints) -> Plan:
    """Lanes whose nodes all fail soon after each repair."""
    drawn, trip = _rough_draws(spec, p, rng, counts), spec.nodes * spec.delay

    def within(long: Floats) -> Floats:
        """A time within a hop, within a round trip, or within `long`."""
        scales = np.broadcast_arrays(spec.delay, trip, long, long)
        return np.asarray(
            rng.random(len(long)) * np.choose(rng.integers(4, size=len(long)), scales)
        )

    beyond = _beyond(spec, drawn)
    drawn.first, drawn.gap = within(trip + drawn.repair_one), within(4 * beyond)
    drawn.trouble[:] = within(2 * beyond)[:, None]
    return Plan(spec, drawn, counts)


def _meetings(spec: LoopSpec, p: float) -> Iterator[_Meeting]:
    """Each node is asked in each of its states, and has an accept to relay in each."""
    network, nodes = spec.network, range(1, spec.nodes + 1)
    possible = {"covered": p > 0, "dropped": p > 0 and spec.trouble_rate > 0, "refused": p < 1}
    states = [
        state for state in [*TRANSITIONS][1:] if possible.get(state.removesuffix("-both"), True)
    ]
    pairs = (
        product(nodes, states) if spec.nodes <= _SMALL else zip(nodes[: 2 * _SMALL], cycle(states))
    )
    for requester, state in pairs:
        yield _Meeting(requester, network.after(requester), state, 1, 0)
        for busy in range(spec.nodes - 1 if 0 < p < 1 else int(p)):
            _, relay = network.routes[network.after(requester, busy + 1)][requester]
            if relay != requester:
                yield _Meeting(requester, relay, state, busy + 2, busy)
                break


def _arranged(spec: LoopSpec, p: float, rng: np.random.Generator) -> Plan:
    """A lane for each meeting, in which those two nodes alone fail."""
    meetings, delay = list(_meetings(spec, p)), spec.delay
    counts = np.zeros((len(meetings), spec.nodes), np.int64)
    for lane, meeting in enumerate(meetings):
        counts[lane, [meeting.requester - 1, meeting.other - 1]] = 1
    drawn = _rough_draws(spec, p, rng, counts.ravel())
    drawn.held[:] = drawn.lost[:] = 0
    drawn.gap = _beyond(spec, drawn)
    drawn.trouble[:] = drawn.gap[:, None]
    for lane, (requester, other, state, hops, busy) in enumerate(meetings):
        a, b = (2 * lane, 2 * lane + 1) if requester < other else (2 * lane + 1, 2 * lane)
        refused, twice = state.startswith("refused"), state.endswith(("dark", "both"))
        if 0 < p < 1:
            drawn.busy[a], drawn.busy[b] = np.arange(spec.nodes - 1) < busy, refused
        repair = (drawn.repair_both if twice else drawn.repair_one)[b]
        if twice:
            drawn.gap[b] = delay / 4
        if state.startswith("dropped"):
            drawn.trouble[b] = repair / 4
        if hops > 1:  # an abort follows the accept at once, so that it meets the same state
            drawn.trouble[a] = 0
        # The message comes `age` after the other's failure.
        answer = spec.network.answer_hops(other)[-1 if refused or not p else 0] * delay
        age = delay if state in ("asking", "dark") else answer + repair / 2
        drawn.first[a], drawn.first[b] = age, hops * delay
    return Plan(spec, drawn, counts.ravel())
