"""The measures of a diagram, each worked out when it is first asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopbed_analysis.predicting.models.states.long_run import Cycle, Embedded, mixing_time
from loopbed_analysis.predicting.models.states.mission import chance_down
from loopbed_analysis.predicting.models.states.periods import Kernel
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.predicting.tails import Tail
from loopbed_core import limits
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.states import StatesSpec

OF_MISSION = "unreliability", "point_unavailability"
#: What the sensitivities may take, in the rough seconds of `_cost`.
_FOR_SENSITIVITIES = 2.5


class Values(Mapping[str, float]):
    def __init__(self, spec: StatesSpec) -> None:
        self.spec, self.kernel = spec, Kernel(spec.diagram)
        self.notes: list[str] = []
        self._names = list(dict.fromkeys(each.tallied for each in spec.own_measures))
        self._is_down = np.isin(np.arange(len(spec.states)), list(spec.diagram.down))

    def __getitem__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(name)
        return float(getattr(self, name))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @cached_property
    def until_down(self) -> Kernel:
        return Kernel(self.spec.diagram.until_down)

    @cached_property
    def cycle(self) -> Cycle:
        return Embedded(self.kernel).cycle

    @cached_property
    def unavailability(self) -> float:
        return float(self.cycle.times[self._is_down].sum() / self.cycle.times.sum())

    @cached_property
    def failure_rate(self) -> float:
        failures = self.cycle.steps[~self._is_down][:, self._is_down].sum()
        return float(failures / self.cycle.times.sum())

    @cached_property
    def mttf(self) -> float:
        return Embedded(self.until_down).time_to_down

    def _at_the_end(self, name: str, kernel: Kernel) -> float:
        if math.isnan(found := chance_down(kernel, self.spec.mission or 0)):
            self.notes.append(f"{name} changes too sharply at the end of the mission to be given")
        return found

    @cached_property
    def unreliability(self) -> float:
        return self._at_the_end("unreliability", self.until_down)

    @cached_property
    def point_unavailability(self) -> float:
        return self._at_the_end("point_unavailability", self.kernel)


class _RareState(NamedTuple):
    #: Of the time that is spent up, or down; and its visits in one episode.
    share: float
    visits: float

    def unseen(self, draws: float, of: int = 1) -> float:
        return self.share * math.exp(-draws * self.visits)


def _rare_states(spec: StatesSpec, cycle: Cycle) -> Iterator[Tail]:
    """A run that has not met them would have a narrow interval, and a wrong one."""
    down = list(spec.diagram.down)
    wholes = np.full(len(cycle.times), cycle.times.sum())
    wholes[down] = cycle.times[down].sum() or 1
    visits = cycle.steps.sum(axis=0) * max((spec.mission or 0) / cycle.times.sum(), 1)
    for name, share, own in zip(spec.states, cycle.times / wholes, visits, strict=True):
        if share > 0.001 and own < 0.01:
            yield Tail(quoted(name), _RareState(float(share), float(own)), is_state=True)


def _refusals(spec: StatesSpec, kernel: Kernel) -> Iterator[Invalid]:
    diagram, names = spec.diagram, spec.diagram.names
    for step, running, other in diagram.overlaps():
        yield Invalid(
            f"the clocks of {quoted(running)} and {quoted(other)} overlap: neither is exponential, "
            f"and the first runs on from {quoted(names[step.source])} to this state",
            *("states", names[step.target], diagram.moves[step.target][running].key),
        )
    if len(longest := max(kernel.groups, key=len)) > limits.GENERAL_STATES:
        [clock] = diagram.general[longest[0]]
        cause = f"runs on through {len(longest):,} states; the limit is {limits.GENERAL_STATES}"
        yield Invalid(f"{cause} for a clock that is not exponential", "events", clock)
    if spec.mission and any(diagram.general) and len(names) > limits.GENERAL_STATES:
        cause = f"needs at most {limits.GENERAL_STATES} states, unless all events are exponential"
        yield Invalid(cause, "mission")


def _cost(kernel: Kernel) -> float:
    """Of one prediction with no mission."""
    size, general = len(kernel.ending), kernel.diagram.general
    periods = sum(0.01 + 3e-6 * len(own) ** 3 for own in kernel.groups if general[own[0]])
    return 2e-4 * size + 4e-10 * size**3 + periods


def predict(spec: StatesSpec) -> Prediction:
    values, diagram = Values(spec), spec.diagram
    tails = [
        Tail(f"events.{name}", spec.events[name]) for name in sorted(set().union(*diagram.general))
    ]
    if refusal := next(_refusals(spec, values.kernel), None):
        never_renews = "unavailability" in values and not diagram.renewing
        given = {"mixing_time": mixing_time(diagram)} if never_renews else {}
        return Prediction(dict.fromkeys(values, math.nan), given, tails=tails, refusal=refusal)
    found = Prediction(values, tails=tails, notes=values.notes)
    if any(diagram.general) or len(diagram.names) > limits.GENERAL_STATES:
        found.without_slopes, found.jumpy = OF_MISSION, ("mission",)
    if _cost(values.kernel) * (len(spec.numbers) + len(tails)) > _FOR_SENSITIVITIES:
        found.without_slopes = tuple(values)
        found.notes.append("the sensitivities are left out, since the diagram is large")
    if "unavailability" in values:
        found.given["home"] = values.cycle.home
        found.tails += _rare_states(spec, values.cycle)
    else:
        found.notes.append("there is no long run to give, since some states are never left")
    if 0 in diagram.down:
        found.notes.append("there is no mttf or unreliability, since the first state is down")
    return found
