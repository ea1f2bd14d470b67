"""Lanes in which requests meet a neighbour in each of its states. They are audited, not counted.

Where failures are rare, two nodes all but never fail together, biased or not. Here they do. Nothing
is injected that the scenario rules out: no busy neighbour at an acceptance of 1, for one.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from loopbed_core.laws.plain import Floats
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import TRANSITIONS
from loopbed_orchestrator.models.loop.injection.draws import draw
from loopbed_orchestrator.models.loop.injection.plan import Plan

#: Beside the lanes that are arranged, about so many nodes fail together at random.
_RANDOM_SEATS = 128
#: In a larger loop, each state is met at only some of the nodes.
_SMALL = 16


def overlaps(spec: LoopSpec, p: float, rng: np.random.Generator) -> Plan:
    nodes, delay = spec.nodes, spec.delay
    possible = {"covered": p > 0, "dropped": p > 0 and spec.trouble_rate > 0, "refused": p < 1}
    states = [
        state for state in [*TRANSITIONS][1:] if possible.get(state.removesuffix("-both"), True)
    ]
    # Each node is the neighbour in one lane, and asks in another.
    shifts = range(2 + nodes % 2)
    arranged = list(product(range(len(states) if nodes <= _SMALL else 1), shifts))
    shape = len(arranged) + _RANDOM_SEATS // nodes, nodes, 2 if nodes <= _SMALL else 1
    counts = np.full(shape[0] * nodes, shape[2])
    askers = np.repeat(np.arange(len(counts)) % nodes, counts)
    rough = {
        "loss": spec.loss and max(spec.loss, 0.1),
        "jitter": spec.jitter and max(spec.jitter, spec.wait / 4),
    }
    drawn = draw(spec.model_copy(update=rough), p if p in (0, 1) else 0.5, {}, rng, askers)
    calm = len(arranged) * nodes * shape[2]
    drawn.held[:calm] = drawn.lost[:calm] = 0
    first, gap, one, both = (
        each.reshape(shape)
        for each in (drawn.first, drawn.gap, drawn.repair_one, drawn.repair_both)
    )
    trouble, busy = drawn.trouble.reshape(*shape, -1), drawn.busy.reshape(*shape, -1, nodes - 1)

    def within(long: Floats) -> Floats:
        """A time within a hop, within a round trip, or within `long`."""
        scales = np.broadcast_arrays(delay, nodes * delay, long, long)
        return np.asarray(rng.random(shape) * np.choose(rng.integers(4, size=shape), scales))

    never = 4 * nodes * delay + 2 * np.maximum(one, both)
    first[:], gap[:] = within(nodes * delay + one), within(4 * never)
    trouble[:] = within(2 * never)[..., None]
    for lane, (turn, shift) in enumerate(arranged):
        for asker in range(shift, nodes + shift - 1, 2):
            state = states[(turn + asker // 2) % len(states)]
            a, b = (lane, asker % nodes, 0), (lane, (asker + 1) % nodes, 0)
            refused, twice = state.startswith("refused"), state.endswith(("dark", "both"))
            if 0 < p < 1:
                busy[a], busy[b] = False, refused
            answer = spec.network.answer_hops(b[1] + 1)[-1 if refused or not p else 0] * delay
            repair = (both if twice else one)[b]
            first[b], gap[b] = delay, delay / 4 if twice else never[b]
            trouble[b] = repair / 4 if state.startswith("dropped") else never[b]
            # A request takes a hop, so it arrives this long after the neighbour's failure.
            first[a] = delay if state in ("asking", "dark") else answer + repair / 2
    return Plan(spec, drawn, counts)
