"""Runs a model in independent episodes, and supplies its nodes with all their chance."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from loopbed_core.distributions.plain import Distribution, exponential
from loopbed_core.models.episode_wire import END, MOST_EVENTS, EpisodeSetup
from loopbed_core.models.spec import Spec
from loopbed_core.tally import Ratio, Tally
from loopbed_node.hosting.contract import Journal
from loopbed_node.hosting.failures import MachineFailure
from loopbed_orchestrator.campaign.clock import integers, on_clock
from loopbed_orchestrator.campaign.experiment import Experiment, Job, Outcome, TraceEvent, Trial
from loopbed_orchestrator.models.episodes.log import EpisodeLog, Track

S = TypeVar("S", bound=Spec)

#: Keeps a batch short however long its episodes are. An episode that has begun is always
#: finished, since cutting it off would drop the long ones.
_EVENTS_PER_NODE = 150_000
_LARGEST_SUPPLY, _SPARING_SUPPLY = 16_384, 512


class EpisodeExperiment(Experiment, Generic[S]):
    """A job's `lanes` is here the number of episodes for each node."""

    tracks: Sequence[Track]
    #: The keys that a machine may `Await` (distributions and means), and those that it may `Toss`.
    waits: Sequence[str]
    tosses: Sequence[str] = ()

    #: The states that are not "good", by their tone.
    tones: Mapping[str, Sequence[str]]

    delay = 0
    least_lanes, pilot_lanes, most_lanes = 1, 512, 8192

    def __init__(self, spec: Any, given: Mapping[str, float], speed: float | None) -> None:
        self.spec: S = spec
        self.given, self.speed = given, speed
        self.nodes = self.cycles_per_lane = self.spec.node_count

    def scene(self) -> TraceEvent:
        states = (state for track in self.tracks for after in track.values() for state in after)
        tones = {state: "good" for state in states if state != END}
        tones |= {state: tone for tone, own in self.tones.items() for state in own}
        return {"nodes": self.nodes, "links": [], "delay": 0, "tones": tones}

    def settings(self) -> dict[str, Any]:
        """What the machine needs to know."""
        return {}

    def source(self, name: str) -> Distribution | float:
        """What the draws of this name come from."""
        found: Distribution | float = getattr(self.spec, name)
        return found

    @abstractmethod
    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]: ...

    def trial(self, job: Job) -> Trial:
        return EpisodeTrial(self, job)


class EpisodeTrial(Trial):
    lanes = 1
    quiet_rounds = MOST_EVENTS

    def __init__(self, experiment: EpisodeExperiment[Any], job: Job) -> None:
        self.experiment, self.job = experiment, job
        self.log = EpisodeLog(experiment.tracks, experiment.nodes)
        self.supplied: Counter[tuple[int, str]] = Counter()
        self.kept: dict[tuple[int, str], list[int]] = {}

    def setup(self, nodes: Sequence[int]) -> EpisodeSetup:
        return EpisodeSetup(self.job.lanes, _EVENTS_PER_NODE, self.experiment.settings())

    def supply(
        self, node: int, name: str, journal: Journal, sparingly: bool = False
    ) -> dict[str, list[int]]:
        self.log.absorb(node, journal.states)
        left = self.kept.pop((node, name), None) or self._draw(node, name)
        if sparingly:
            left, self.kept[node, name] = left[:_SPARING_SUPPLY], left[_SPARING_SUPPLY:]
        return {name: left}

    def _draw(self, node: int, name: str) -> list[int]:
        experiment, block = self.experiment, self.supplied[node, name]
        names = [*experiment.waits, *experiment.tosses]
        if name not in names:
            raise MachineFailure(node, f"nothing called {name!r} is drawn; use one of {names}")
        self.supplied[node, name] += 1
        rng = self.job.rng(node, names.index(name), block)
        size = min(max(self.job.lanes, 64) * 2 ** min(block, 8), _LARGEST_SUPPLY)
        source = experiment.source(name)
        if not isinstance(source, Distribution):
            if name in experiment.tosses:
                return integers((rng.random(size) < source).astype(float))
            if math.isinf(source):
                return [-1] * size
            source = exponential(source)
        return integers(on_clock(source.sample(rng, size)))

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        log = self.log
        for node, journal in journals.items():
            log.absorb(node, journal.states)
        log.close()
        trace = log.trace() if self.job.traced else []
        if violation := log.violation():
            return Outcome(Tally(violations=[violation]), trace)
        return Outcome(Tally(cycles=len(log.length), groups=[self.experiment.ratios(log)]), trace)
