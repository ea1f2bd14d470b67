"""The soak test: lanes in which a user's nodes grow old."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from loopbed_core import limits
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.tally import OLD_AGE
from loopbed_core.wire.protocol import encode
from loopbed_orchestrator.campaign.clock import integers, on_clock
from loopbed_orchestrator.campaign.experiment import Job
from loopbed_orchestrator.models.loop.injection import cables
from loopbed_orchestrator.models.loop.injection.draws import draw
from loopbed_orchestrator.models.loop.injection.hops import Ints
from loopbed_orchestrator.models.loop.injection.overlaps import crowded
from loopbed_orchestrator.models.loop.injection.plan import Plan, on_the_clock
from loopbed_orchestrator.models.loop.measuring.paired import PairedTrial
from loopbed_orchestrator.models.loop.measuring.trials import mean_cycle

#: The cycles of a long life. It takes a counter of ten bits round, and goes on well past OLD_AGE.
LIFE = 1200
#: So many neighbours grow old in one lane. Over a broker, lanes share rounds and nodes do not.
_TOGETHER = 4
#: So many lanes look at the cycle after one with cuts.
_PAIRS = 512
#: For a lane's draws, if they must fit in one packet.
_ROOM = 0.98 * limits.PACKET_BYTES
#: The most draws for busy nodes and hops: in a lane, which must fit in a message, and in all.
_LANE_DRAWS, _DRAWS = 3_000_000, 25_000_000


def soak_lanes(nodes: int, small: bool) -> int:
    """Enough for every node of up to 32 to grow old. A larger loop's cycles are too dear."""
    if small:
        return min(nodes, 32)
    return max(2, min(math.ceil(nodes / _TOGETHER), 256 // nodes)) if nodes <= 128 else 1


def soak_test(spec: LoopSpec, acceptance: float, job: Job, small: bool) -> PairedTrial:
    """In `small` lanes one node grows old at a time, and only as old as a packet has room for."""
    p, together = 1.0 if spec.coupled else acceptance, 1 if small else _TOGETHER
    draws = together * spec.attempts * spec.nodes * (4 if spec.loss or spec.jitter else 1)
    life = min(LIFE, min(_LANE_DRAWS, _DRAWS // (job.lanes + 1)) // draws)
    while True:
        rng = job.rng()
        counts = _counts(spec.nodes, job.lanes, together, life)
        requesters = np.repeat(np.arange(len(counts)) % spec.nodes, counts)
        compared = Plan(spec, draw(spec.uncut, p, job.bias, rng, requesters, job.reach), counts)
        hurried, lived = (
            _cut_cables(compared, life, rng) if spec.cables_fail else 0,
            len(requesters),
        )
        if spec.cables_fail and not spec.coupled:
            pairs = min(_PAIRS, job.experiment.most_lanes * spec.nodes)
            compared = _with_pairs(compared, p, job.reach, pairs, rng)
        ages, is_life = compared.ages, np.arange(len(compared.requesters)) < lived
        groups = [is_life & (ages >= hurried), ages >= OLD_AGE, ~is_life & (ages == 1)]
        rough = _rough_life(spec, p, rng, math.ceil(life / _TOGETHER) if small else life)
        trial = PairedTrial(acceptance, job, compared, rough, groups=groups)
        if not small or life == 1 or (size := _largest_share(trial)) <= _ROOM:
            return trial
        life = max(int(0.97 * life * _ROOM / size), 1)


def _counts(nodes: int, lanes: int, together: int, life: int) -> Ints:
    """The cycles of each instance. The groups that grow old are spread evenly round the loop."""
    counts = np.zeros((lanes, nodes), np.int64)
    for lane in range(lanes):
        counts[lane, (lane * nodes // lanes + np.arange(together)) % nodes] = life
    return counts.ravel()


def _thinning(spec: LoopSpec) -> float:
    """A large loop has so many times fewer cuts, since each is n² routes."""
    return max(1, (spec.nodes / 8) ** 2)


def _cut_cables(plan: Plan, life: int, rng: np.random.Generator) -> int:
    """Shows harm that cuts leave for good. Returns the age from which cycles are ordinary.

    A life's first tenth is hurried through a storm, so that cuts meet each state of a node. Later
    cuts are no more common than in the scenario, so harm that passes is not overstated.
    """
    spec, drawn, hurried = plan.spec, plan.draws, life // 10
    assert spec.link_mttr
    trip, young = spec.nodes * spec.delay, plan.ages < hurried
    for times in drawn.first, drawn.repair_one, drawn.repair_both:
        times[young] = rng.uniform(0, 2 * trip, young.sum())
    count, cycle = len(spec.network.cables), mean_cycle(spec)
    mttf = max(spec.link_mttf, 4 * count * cycle * _thinning(spec))
    for _ in range(plan.lanes):
        storm = cables.storm(spec.network, 2 * trip * _thinning(spec), 2 * trip * hurried, rng)
        history = cables.after_storm(
            storm, count, mttf, min(spec.link_mttr, cycle), life * cycle, rng
        )
        plan.cuts.append(on_the_clock(history))
    plan.detours = False
    return hurried + hurried // 10


def _with_pairs(plan: Plan, p: float, reach: float, pairs: int, rng: np.random.Generator) -> Plan:
    """Shows harm that cuts leave for the next cycle.

    Each further lane has two cycles of one node. Cuts are made common in the first, and the second
    bears its weight.
    """
    spec, requesters = plan.spec, np.arange(pairs) % plan.spec.nodes
    levers = ["plain", *cables.HARMLESS, *cables.rare_levers(spec, p, 1)]
    first = draw(spec, p, dict.fromkeys(levers, 1 / len(levers)), rng, requesters, reach)
    second = replace(
        draw(spec.uncut, p, {}, rng, requesters), weight=first.weight, first_weight=first.weight
    )
    in_turn = (first + second).taken(np.arange(2 * pairs).reshape(2, -1).T.ravel())
    drawn = replace(plan.draws + in_turn, parts=plan.draws.parts or first.parts)
    counts = np.append(plan.counts, 2 * np.eye(spec.nodes, dtype=np.int64)[requesters])
    cuts = [*plan.cuts, *map(on_the_clock, first.cuts, integers(on_clock(first.first)))]
    return Plan(spec, drawn, counts, cuts, detours=False)


def _rough_life(spec: LoopSpec, p: float, rng: np.random.Generator, life: int) -> Plan:
    """Failures overlap in it, and cables are cut. It has no weights, so it is only audited."""
    plan = crowded(spec, p, rng, _counts(spec.nodes, 1, _TOGETHER, life))
    if spec.cables_fail:
        cycle = spec.nodes * spec.delay + spec.repair_one.mean
        outage = 2 * cycle * _thinning(spec)
        plan.cuts = [on_the_clock(cables.storm(spec.network, outage, 2 * life * cycle, rng))]
    return plan


def _largest_share(trial: PairedTrial) -> int:
    nodes, lanes = range(1, trial.spec.nodes + 1), range(trial.lanes)
    return max(len(encode(trial.share(node, range(n, n + 1)))) for node in nodes for n in lanes)
