"""Injection and tallies for the states model.

The long run is measured by the regenerative method: over whole cycles between two entries into
one state, the *home*, with all clocks as good as new.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from loopbed_core import limits
from loopbed_core.distributions.built import Empirical
from loopbed_core.distributions.plain import Constant, Distribution, Floats
from loopbed_core.models.diagram import Move, is_exponential
from loopbed_core.models.episode_wire import CYCLING, END, LOT, RENEWED, START
from loopbed_core.models.states import StatesSpec
from loopbed_core.tally import Ratio
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_orchestrator.campaign.experiment import TraceEvent
from loopbed_orchestrator.models.episodes.experiment import EpisodeExperiment
from loopbed_orchestrator.models.episodes.log import EpisodeLog

_MARKS = dict.fromkeys([START, CYCLING, RENEWED], (CYCLING, RENEWED))
#: A lot is drawn as a time, evenly up to this.
_LOTS = 1e9
#: With no home: the earliest stretch that is measured, in units of the longest mean of an event.
_WINDOW = 20, 100


def _targets(move: Move) -> list[tuple[int, int]]:
    own = {state: share for state, share in move.targets.items() if share}
    lasts = [ticks(_LOTS * share) for share in itertools.accumulate(own.values())]
    return list(zip(own, [*lasts[:-1], ticks(2 * _LOTS)], strict=True))


class StatesExperiment(EpisodeExperiment[StatesSpec]):
    model = "states"
    tosses = (LOT,)

    def __init__(self, spec: Any, given: Mapping[str, float], speed: float | None) -> None:
        """`home` may be `given`: any would do, but one that is seldom entered makes long cycles."""
        super().__init__(spec, given, speed)
        diagram = self.diagram = self.spec.diagram
        self.measures = {each.name for each in self.spec.own_measures}
        # No name of the user's ends in a space.
        self.names = [f"{name} " if name in (START, END) else name for name in diagram.names]
        after = diagram.successors(diagram.written)
        moves = {own: [self.names[each] for each in after[n]] for n, own in enumerate(self.names)}
        self.tracks = {START: self.names[:1]} | moves, _MARKS
        self.tones = {"down": [self.names[each] for each in sorted(diagram.down)]}
        self.waits = list(diagram.events)
        self.longest = max(each.mean for each in diagram.events.values())
        self.home, self.window = None, (0.0, 0.0)
        if "unavailability" in self.measures and diagram.renewing:
            self.home = int(given.get("home", diagram.renewing[0]))
        elif "unavailability" in self.measures:
            warm_up = max(_WINDOW[0] * self.longest, given.get("mixing_time", 0))
            self.window = warm_up, max(_WINDOW[1] * self.longest, 2 * warm_up)

    def scene(self) -> TraceEvent:
        own = super().scene()
        return own | {"tones": {name: own["tones"][name] for name in self.names}}

    def source(self, name: str) -> Distribution:
        return Empirical((0, _LOTS)) if name == LOT else self.diagram.events[name]

    def settings(self) -> dict[str, Any]:
        diagram, events = self.diagram, self.diagram.events.items()
        listed = [{e: (m.clocks, _targets(m)) for e, m in own.items()} for own in diagram.moves]
        least = max(self.spec.mission or 0, self.window[1])
        return {
            "states": [(n, i in diagram.down, listed[i]) for i, n in enumerate(self.names)],
            "exponential": {name: 1 for name, each in events if is_exponential(each)},
            "constant": {name: 1 for name, each in events if isinstance(each, Constant)},
            "home": self.home,
            "lives": "mttf" in self.measures,
            "least": least and ticks(least) + 1,
        }

    def _of_long_run(self, log: EpisodeLog, stays: _Stays) -> Iterator[tuple[str, Ratio]]:
        opened, closed = (log.ones * each for each in self.window)
        if self.home is not None:
            opened, closed = log.nth_entry(CYCLING, 1), log.length
        within = opened[stays.episode], closed[stays.episode]
        times = np.clip(stays.ended, *within) - np.clip(stays.began, *within)
        whole = closed - opened
        yield "unavailability", Ratio.of(stays.total(times * stays.down), whole, self.longest)
        if self.home is None:
            counts = (stays.began > self.window[0]) & (stays.began <= self.window[1])
        else:  # by their order, since a step may take no time
            counts = stays.rows > np.flatnonzero(log.is_in(CYCLING))[stays.episode]
        fails = counts & stays.down & ~np.roll(stays.down, 1)
        yield "failure_rate", Ratio.of(stays.total(fails), whole)
        for index, name in enumerate(self.names if len(self.names) <= limits.DRAWN_STATES else ()):
            own = stays.total(times * (stays.code == log.codes[name]))
            yield f"time_in.{index}", Ratio.of(own, whole, self.longest)

    def _of_mission(
        self, log: EpisodeLog, stays: _Stays, mission: float
    ) -> Iterator[tuple[str, Ratio]]:
        """At its end, and at each tenth of it."""
        for tenth in range(1, 11):
            at, part = ticks(mission * tenth / 10) / TICKS_PER_SECOND, f".{tenth}" * (tenth < 10)
            is_down = stays.total(stays.down & (stays.began <= at) & (at < stays.ended))
            yield f"point_unavailability{part}", Ratio.of(is_down, log.ones)
            yield f"unreliability{part}", Ratio.of(log.ones * (stays.first_down <= at), log.ones)

    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]:
        stays, found = _Stays(log, self.names, self.tones["down"]), dict[str, Ratio]()
        if "unavailability" in self.measures:
            found.update(self._of_long_run(log, stays))
        if "mttf" in self.measures:  # a life that is renewed adds its time, and no failure
            renewed = log.nth_entry(RENEWED, 1)
            lives = np.minimum(stays.first_down, renewed)
            found["mttf"] = Ratio.of(lives, np.isinf(renewed) * 1.0)
        if self.spec.mission:
            found.update(self._of_mission(log, stays, self.spec.mission))
        return found


class _Stays:
    """Each stay in a state, in order."""

    def __init__(self, log: EpisodeLog, names: Sequence[str], down: Sequence[str]) -> None:
        with_ends = np.flatnonzero(log.is_in(END, *names))
        own = np.flatnonzero(~log.is_in(END)[with_ends])
        rows = self.rows = with_ends[own]
        self.code, self.episode, self.down = (
            log.code[rows],
            log.episode[rows],
            log.is_in(*down)[rows],
        )
        self.began, self.ended = log.at[rows], log.at[with_ends[own + 1]]
        #: By episode.
        self.first_down = log.ones * np.inf
        np.minimum.at(self.first_down, self.episode[self.down], self.began[self.down])

    def total(self, values: Any) -> Floats:
        """By episode."""
        return np.bincount(self.episode, values, len(self.first_down)).astype(float)


EXPERIMENT = StatesExperiment
