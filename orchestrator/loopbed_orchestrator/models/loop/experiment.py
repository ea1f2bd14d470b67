"""A loop point as batches of lanes in which every node goes through a fixed number of cycles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from loopbed_core.models.loop import LoopSpec
from loopbed_core.models.loop_wire import Cycle, LoopSetup, Routes, event_limit
from loopbed_core.spec import Spec
from loopbed_core.tally import Tally
from loopbed_core.topology import Network
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting import Journal
from loopbed_orchestrator import trace
from loopbed_orchestrator.clock import integers, on_clock
from loopbed_orchestrator.experiment import Bias, Experiment, Job, Outcome, Trial
from loopbed_orchestrator.models.loop import draws, invariants, tallies
from loopbed_orchestrator.models.loop.history import History


class LoopExperiment(Experiment):
    model = "loop"

    def __init__(self, spec: Spec, given: Mapping[str, float]) -> None:
        assert isinstance(spec, LoopSpec)
        self.spec, self.acceptance = spec, given["acceptance"]
        self.nodes, self.delay = spec.nodes, ticks(spec.delay)
        self.cycles_per_node = max(1, 16 // spec.nodes)
        self.cycles_per_lane = self.cycles_per_node * spec.nodes
        # A cycle has up to about n events, so this keeps the events of a batch bounded.
        self.most_lanes = min(1024, max(8, 2**18 // spec.nodes**2))
        self.pilot_lanes = min(self.most_lanes, 256)
        self.least_lanes = 1

    def first_bias(self) -> Bias:
        return draws.first_bias(self.spec, self.acceptance)

    def tuned_bias(self, bias: Bias, pilot: Tally) -> Bias:
        return draws.tuned_bias(bias, pilot.strain)

    def trial(self, job: Job) -> Trial:
        return CycleTrial(self, job)


@lru_cache(maxsize=16)
def routes_of(network: Network) -> dict[int, Routes]:
    table, hears = network.routes, {node: list[int]() for node in network.routes}
    for source, target in sorted(network.links):
        hears[target].append(source)
    routes = {}
    for node, reached in table.items():
        others = (network.after(node, step) for step in range(1, network.nodes))
        via = {other: reached[other][1] for other in others if other in reached}
        routes[node] = Routes(via, [other for other in via if node in table[other]], hears[node])
    return routes


class CycleTrial(Trial):
    def __init__(self, experiment: LoopExperiment, job: Job) -> None:
        self.experiment, self.job, self.spec = experiment, job, experiment.spec
        self.per_node = experiment.cycles_per_node
        size = job.lanes * experiment.cycles_per_lane
        self.draws = draws.draw(self.spec, experiment.acceptance, job.bias, job.rng(), size)
        self.first, self.gap = on_clock(self.draws.first), on_clock(self.draws.gap)
        self.most_rounds = event_limit(self.spec.nodes, experiment.cycles_per_lane)

    @cached_property
    def cycles(self) -> list[list[list[Cycle]]]:
        drawn, nodes, each = self.draws, self.spec.nodes, self.per_node
        size = len(drawn.weight)
        askers = np.arange(size) // each % nodes
        busy = np.zeros((size, nodes), dtype=bool)
        busy[np.arange(size)[:, None], (askers[:, None] + np.arange(1, nodes)) % nodes] = drawn.busy
        packed = np.packbits(busy, axis=1, bitorder="little")
        masks = packed[:, 0].tolist() if nodes <= 8 else [_mask(row.tobytes()) for row in packed]
        trouble: Sequence[int | None] = [None] * size
        if self.spec.trouble_rate:
            trouble = integers(np.maximum(on_clock(drawn.trouble), 1))
        repairs = (integers(on_clock(times)) for times in (drawn.repair_one, drawn.repair_both))
        columns = integers(self.first), integers(self.gap), *repairs, masks, trouble
        rows = list(zip(*columns, strict=True))
        seats = [rows[start : start + each] for start in range(0, size, each)]
        return [seats[start : start + nodes] for start in range(0, len(seats), nodes)]

    def setup(self, nodes: Sequence[int]) -> LoopSetup:
        every = routes_of(self.spec.network)
        routes = {node: every[node] for node in nodes}
        links = {node: frozenset(routes[node].via.values()) for node in nodes}
        return LoopSetup(self.spec.nodes, self.spec.coupled, links, routes, self.cycles)

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        spec, delay = self.spec, self.experiment.delay
        history = History(journals, self.job.lanes)
        events = trace.first_lane(journals) if self.job.traced else []
        violation = (
            invariants.illegal_transition(history)
            or invariants.time_running_backwards(history)
            or invariants.covered_without_helper(history, journals, delay)
            or invariants.unanswered(history, invariants.timed_out(history, 2 * spec.nodes * delay))
            or invariants.unfinished(history, self.per_node)
            or invariants.up_with_no_processor(
                history, self.gap[np.minimum(history.cycle - history.seat, len(self.gap) - 1)]
            )
        )
        if violation:
            return Outcome(Tally(violations=[violation]), events)
        groups: list[tallies.Pick] = [slice(None)]
        if not spec.network.uniform:
            owner = np.arange(len(self.first)) // self.per_node % spec.nodes
            groups = [np.flatnonzero(owner == node) for node in range(spec.nodes)]
        outage = 2 * spec.nodes * spec.delay + max(spec.repair_one.mean, spec.repair_both.mean)
        plain_share = self.job.bias.get("plain", 1.0)
        first = self.first / TICKS_PER_SECOND
        tally = tallies.by_cycle(history, self.draws, first, plain_share, groups, outage)
        return Outcome(tally, events)


def _mask(bits: bytes) -> int:
    return int.from_bytes(bits, "little")
