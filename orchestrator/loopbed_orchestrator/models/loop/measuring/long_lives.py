"""Lanes in which a user's nodes grow old."""

from __future__ import annotations

import math

import numpy as np

from loopbed_core import limits
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.wire.protocol import encode
from loopbed_orchestrator.campaign.experiment import Job
from loopbed_orchestrator.models.loop.injection import cables
from loopbed_orchestrator.models.loop.injection.draws import draw
from loopbed_orchestrator.models.loop.injection.hops import Ints
from loopbed_orchestrator.models.loop.injection.overlaps import crowded
from loopbed_orchestrator.models.loop.injection.plan import Plan, on_the_clock
from loopbed_orchestrator.models.loop.measuring.paired import PairedTrial

#: The cycles of a long life. It takes a counter of ten bits round, and goes on well past OLD_AGE.
LIFE = 1200
#: So many neighbours grow old in one lane. Over a broker, lanes share rounds and nodes do not.
_TOGETHER = 4
#: For a lane's draws, if they must fit in one packet.
_ROOM = 0.98 * limits.PACKET_BYTES
#: The most draws for busy nodes and hops: in a lane, which must fit in a message, and in all.
_LANE_DRAWS, _DRAWS = 3_000_000, 25_000_000


def long_lanes(nodes: int, small: bool) -> int:
    """Enough for every node of up to 32 to grow old. A larger loop's cycles are too dear."""
    if small:
        return min(nodes, 32)
    return max(2, min(math.ceil(nodes / _TOGETHER), 256 // nodes)) if nodes <= 128 else 1


def long_lives(spec: LoopSpec, acceptance: float, job: Job, small: bool) -> PairedTrial:
    """In `small` lanes one node grows old at a time, and only as old as a packet has room for."""
    p, together = 1.0 if spec.coupled else acceptance, 1 if small else _TOGETHER
    draws = together * spec.attempts * spec.nodes * (4 if spec.loss or spec.jitter else 1)
    life = min(LIFE, min(_LANE_DRAWS, _DRAWS // (job.lanes + 1)) // draws)
    while True:
        rng = job.rng()
        counts = _counts(spec.nodes, job.lanes, together, life)
        askers = np.repeat(np.arange(len(counts)) % spec.nodes, counts)
        compared = Plan(spec, draw(spec.uncut, p, job.bias, rng, askers, job.reach), counts)
        rough = _rough_life(spec, p, rng, math.ceil(life / _TOGETHER) if small else life)
        trial = PairedTrial(acceptance, job, compared, rough)
        if not small or life == 1 or (size := _largest_share(trial)) <= _ROOM:
            return trial
        life = max(int(0.97 * life * _ROOM / size), 1)


def _counts(nodes: int, lanes: int, together: int, life: int) -> Ints:
    """The cycles of each instance. The groups that grow old are spread evenly round the loop."""
    counts = np.zeros((lanes, nodes), np.int64)
    for lane in range(lanes):
        counts[lane, (lane * nodes // lanes + np.arange(together)) % nodes] = life
    return counts.ravel()


def _rough_life(spec: LoopSpec, p: float, rng: np.random.Generator, life: int) -> Plan:
    """Failures overlap in it, and cables are cut. It has no weights, so it is only audited."""
    plan = crowded(spec, p, rng, _counts(spec.nodes, 1, _TOGETHER, life))
    if spec.cables_fail:
        cycle = spec.nodes * spec.delay + spec.repair_one.mean
        # A large loop has fewer cuts, since each is n² routes.
        outage = 2 * cycle * max(1, (spec.nodes / 8) ** 2)
        plan.cuts = [on_the_clock(cables.storm(spec.network, outage, 2 * life * cycle, rng))]
    return plan


def _largest_share(trial: PairedTrial) -> int:
    nodes, lanes = range(1, trial.spec.nodes + 1), range(trial.lanes)
    return max(len(encode(trial.share(node, range(n, n + 1)))) for node in nodes for n in lanes)
