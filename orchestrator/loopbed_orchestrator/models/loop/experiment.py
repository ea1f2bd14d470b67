"""A loop point as batches: which kind of trial it needs, and how large."""

from __future__ import annotations

from collections.abc import Mapping

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import TONES
from loopbed_core.models.spec import Spec
from loopbed_core.tally import Tally
from loopbed_core.units import ticks
from loopbed_orchestrator.campaign.experiment import Bias, Experiment, Job, TraceEvent, Trial
from loopbed_orchestrator.models.loop.injection import draws
from loopbed_orchestrator.models.loop.measuring.trials import SPAN_CYCLES, CycleTrial, SpanTrial
from loopbed_orchestrator.models.loop.scripts.trial import ScriptTrial


class LoopExperiment(Experiment):
    model = "loop"

    def __init__(self, spec: Spec, given: Mapping[str, float], speed: float | None) -> None:
        assert isinstance(spec, LoopSpec)
        self.spec, self.acceptance, self.speed = spec, given["acceptance"], speed
        self.nodes, self.delay = spec.nodes, ticks(spec.delay)
        # A cycle has up to about n events; these sizes keep the events of a batch bounded.
        room = spec.nodes**2 * spec.attempts
        if spec.scripted:
            self.kind: type[CycleTrial | SpanTrial | ScriptTrial] = ScriptTrial
            self.features, per_node, least, most = ("script",), 1, 1, 1
        elif spec.coupled:
            self.kind = SpanTrial
            per_node, least, most = SPAN_CYCLES, 2, min(192, max(2, 2**12 // room))
        else:
            self.kind = CycleTrial
            per_node, least = max(1, (8 if speed else 16) // spec.nodes), 1
            most = min(512, max(2, 2**14 // room)) if speed else min(1024, max(8, 2**18 // room))
        if spec.lossy:
            self.features += ("lossy-links",)
            most = min(most, max(2, 2 ** (13 if spec.jitter else 14) // room))
        self.cycles_per_lane = per_node * spec.nodes
        # On the real clock a narrow batch takes as long as a wide one.
        self.least_lanes, self.most_lanes = most if speed else least, most
        self.pilot_lanes = most if speed else min(most, 48 if spec.coupled else 256)

    def scene(self) -> TraceEvent:
        links, delay = sorted(self.spec.network.links), self.spec.delay
        return {
            "nodes": self.nodes,
            "links": links,
            "delay": delay,
            "initial": "healthy",
            "attempts": self.spec.attempts,
            "tones": TONES,
        }

    def first_bias(self) -> Bias:
        return draws.first_bias(self.spec, self.acceptance) if self.kind is CycleTrial else {}

    def tuned_bias(self, bias: Bias, pilot: Tally) -> Bias:
        return draws.tuned_bias(bias, pilot.strain)

    def reach(self, bias: Bias, tally: Tally) -> float:
        return float(draws.ladder(self.spec, tally.longest_wait)[-1]) if "second" in bias else 0

    def trial(self, job: Job) -> Trial:
        return self.kind(self.spec, self.acceptance, job)


EXPERIMENT = LoopExperiment
