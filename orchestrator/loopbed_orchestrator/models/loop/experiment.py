"""A loop point as batches: which kind of trial it needs, and how large."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from loopbed_core.errors import InputError
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import TONES
from loopbed_core.models.spec import Spec
from loopbed_core.tally import Tally
from loopbed_core.units import ticks
from loopbed_orchestrator.campaign.experiment import Bias, Experiment, Job, TraceEvent, Trial
from loopbed_orchestrator.models.loop.injection import draws
from loopbed_orchestrator.models.loop.measuring import trials
from loopbed_orchestrator.models.loop.measuring.paired import young_lives
from loopbed_orchestrator.models.loop.measuring.soak import soak_lanes, soak_test
from loopbed_orchestrator.models.loop.measuring.trials import SPAN_CYCLES, CycleTrial, SpanTrial
from loopbed_orchestrator.models.loop.scripts.trial import ScriptTrial

#: Each cut and each heal gives every node new routes. This bounds those of a batch.
_REROUTES = 2**16


def _lanes_with_cuts(spec: LoopSpec) -> int:
    """How many of a job's lanes a batch has room for."""
    assert spec.link_mttr
    if spec.coupled:
        histories, length = 1, (trials.WARM_UP_CYCLES + SPAN_CYCLES) * trials.mean_cycle(spec)
    else:
        repair = max(spec.repair_one.mean, spec.repair_both.mean)
        histories, length = spec.nodes, spec.link_mttr + repair + spec.attempts * spec.wait
    cuts = len(spec.network.cables) * length / (spec.link_mttf + spec.link_mttr)
    reroutes = histories * 2 * (cuts + 2) * spec.nodes
    if histories * cuts * spec.nodes > 8 * _REROUTES:
        raise InputError(
            f"link_mttf: is too short to run: each of {spec.nodes} nodes would follow about "
            f"{cuts:,.0f} cuts in each replication; `loopbed predict` takes it"
        )
    return int(_REROUTES / reroutes)


class LoopExperiment(Experiment):
    model = "loop"

    def __init__(self, spec: Spec, given: Mapping[str, float], speed: float | None) -> None:
        assert isinstance(spec, LoopSpec)
        self.spec, self.acceptance, self.speed = spec, given["acceptance"], speed
        #: What the cycles are drawn from.
        self.drawn = spec
        self.nodes, self.delay = spec.nodes, ticks(spec.delay)
        # A cycle has up to about n events; these sizes keep the events of a batch bounded.
        room = spec.nodes**2 * spec.attempts
        if spec.scripted:
            self.kind: Callable[[LoopSpec, float, Job], Trial] = ScriptTrial
            self.features, per_node, least, most = ("script",), 1, 1, 1
        elif spec.coupled:
            self.kind = SpanTrial
            per_node, least, most = SPAN_CYCLES, 2, min(192, max(2, 2**12 // room))
        else:
            self.kind = CycleTrial
            per_node, least = trials.cycles_per_node(spec, bool(speed)), 1
            most = min(512, max(2, 2**14 // room)) if speed else min(1024, max(8, 2**18 // room))
        if spec.lossy:
            self.features += ("lossy-links",)
            most = min(most, max(2, 2 ** (13 if spec.jitter else 14) // room))
        if spec.cables_fail and not spec.scripted:
            self.features += ("cables",)
            most = max(least, min(most, _lanes_with_cuts(spec)))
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

    def paired(self, old: bool, small: bool) -> Experiment | None:
        """Always on the virtual clock, since nobody can wait for a long life."""
        if self.spec.scripted:
            return None
        paired = LoopExperiment(self.spec, {"acceptance": self.acceptance}, None)
        paired.kind = young_lives
        if old:
            paired.kind = partial(soak_test, small=small)
            paired.pilot_lanes = soak_lanes(self.nodes, small)
            paired.drawn = self.spec.uncut
        return paired

    def first_bias(self) -> Bias:
        if self.spec.scripted or self.spec.coupled:
            return {}
        return draws.first_bias(self.drawn, self.acceptance, bool(self.speed))

    def tuned_bias(self, bias: Bias, pilot: Tally) -> Bias:
        return draws.tuned_bias(bias, pilot.strain)

    def reach(self, bias: Bias, tally: Tally) -> float:
        if "second" not in bias and not (self.spec.cables_fail and self.kind is CycleTrial):
            return 0
        return float(draws.ladder(self.spec, tally.longest_wait)[-1])

    def trial(self, job: Job) -> Trial:
        return self.kind(self.spec, self.acceptance, job)


EXPERIMENT = LoopExperiment
