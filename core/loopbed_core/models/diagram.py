"""A diagram of states, and what follows from its shape alone. States are known by their index."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from loopbed_core.distributions.built import Empirical, Sum
from loopbed_core.distributions.plain import (
    Constant,
    Distribution,
    Gamma,
    SimpleDistribution,
    Weibull,
)

_ATOMS = 64


class Move(NamedTuple):
    #: How many clocks of its event run, and the share of each next state.
    clocks: int
    targets: Mapping[int, float]
    #: As it was written.
    key: str


class Step(NamedTuple):
    source: int
    event: str
    target: int
    share: float


def is_exponential(distribution: Distribution) -> bool:
    return isinstance(distribution, Gamma | Weibull) and distribution.shape == 1


def bounds(distribution: Distribution) -> tuple[float, float]:
    """Its least and its greatest value."""
    match distribution:
        case Constant(value):
            return value, value
        case Empirical(values):
            return min(values), max(values)
        case Sum(parts):
            least, most = zip(*map(bounds, parts), strict=True)
            return sum(least), sum(most)
    return 0.0, math.inf


def atoms(distribution: Distribution) -> set[float]:
    """The likeliest of the values that it takes with a chance above 0."""
    match distribution:
        case Constant(value):
            return {value}
        case Empirical(values):
            return {value for value, count in Counter(values).most_common(_ATOMS) if count > 1}
        case Sum(parts):
            return set(map(sum, itertools.islice(itertools.product(*map(atoms, parts)), _ATOMS)))
    return set()


def chance_by(distribution: Distribution, time: float) -> float:
    """Of a sum, a bound from above."""
    if isinstance(distribution, Sum):
        return math.prod(chance_by(each, time) for each in distribution.parts)
    assert isinstance(distribution, SimpleDistribution)
    return float(distribution.cdf(np.array([time]))[0])


def _reached(first: Collection[int], after: Sequence[Collection[int]]) -> set[int]:
    found, waiting = set(first), list(first)
    while waiting:
        waiting += (new := set(after[waiting.pop()]) - found)
        found |= new
    return found


@dataclass(frozen=True)
class Diagram:
    """It starts in the state 0."""

    events: Mapping[str, Distribution]
    names: Sequence[str]
    #: By state, then event.
    moves: Sequence[Mapping[str, Move]]
    down: frozenset[int]

    @cached_property
    def until_down(self) -> Diagram:
        """The same, but that no down state is left."""
        moves = [{} if state in self.down else own for state, own in enumerate(self.moves)]
        return replace(self, moves=moves)

    @cached_property
    def general(self) -> list[frozenset[str]]:
        """By state: its events that are not exponential, and so remember when they began."""
        own = {name for name, each in self.events.items() if not is_exponential(each)}
        return [frozenset(moves.keys() & own) for moves in self.moves]

    def carried(self, step: Step) -> frozenset[str]:
        """Those of them whose clocks keep running."""
        both = self.general[step.source] & self.general[step.target]
        return both - {step.event} if step.source != step.target else frozenset()

    @cached_property
    def written(self) -> list[Step]:
        return [
            Step(source, event, *target)
            for source, moves in enumerate(self.moves)
            for event, move in moves.items()
            for target in move.targets.items()
        ]

    @cached_property
    def _entries(self) -> list[set[frozenset[str]]]:
        """By state: the clocks that may be running already when it is entered."""
        found = [{frozenset[str]()} if state == 0 else set() for state in range(len(self.names))]
        for step in self.written:
            found[step.target].add(self.carried(step))
        return found

    @cached_property
    def _deadlines(self) -> list[float]:
        """By state: the longest that it can last."""
        most = {name: bounds(each)[1] for name, each in self.events.items()}
        return [min(map(most.__getitem__, own), default=math.inf) for own in self.general]

    @cached_property
    def steps(self) -> list[Step]:
        """Those that can happen: a clock that is sure to lose its race leads nowhere."""

        @cache
        def can_win(state: int, event: str) -> bool:
            own, deadline = self.events[event], self._deadlines[state]
            is_early = deadline == math.inf or bounds(own)[0] < deadline or deadline in atoms(own)
            return is_early or any(event in each for each in self._entries[state])

        own = [each for each in self.written if each.share and can_win(each.source, each.event)]
        reached = _reached([0], self.successors(own))
        return [each for each in own if each.source in reached]

    def successors(self, steps: Sequence[Step], backwards: bool = False) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.names]
        for source, _, target, _ in steps:
            found[target if backwards else source].append(source if backwards else target)
        return found

    @cached_property
    def live(self) -> set[int]:
        """The states that can be entered."""
        return {0, *(each.target for each in self.steps)}

    def leading_to(self, states: Collection[int]) -> set[int]:
        return _reached(states, self.successors(self.steps, backwards=True))

    @property
    def unreachable(self) -> list[int]:
        """Whatever the times and the shares are."""
        reached = _reached([0], self.successors(self.written))
        return [state for state in range(len(self.names)) if state not in reached]

    @property
    def timeless(self) -> set[int]:
        """The states from which no time will ever pass."""
        return self.live - self.leading_to([s for s in self.live if self._deadlines[s]])

    @cached_property
    def recurrent(self) -> set[int]:
        """The states that it moves among for ever; none, if chance decides which those are."""
        after, state = self.successors(self.steps), 0
        before = self.successors(self.steps, backwards=True)
        while one_way := (ahead := _reached([state], after)) - _reached([state], before):
            state = max(one_way)
        return ahead if after[state] and self.live <= _reached([state], before) else set()

    @cached_property
    def renewing(self) -> list[int]:
        """The recurrent states that can be entered with all clocks as good as new."""
        own = (each for each in self.steps if each.source in self.recurrent)
        return sorted({each.target for each in own if not self.carried(each)})

    def ties(self) -> Iterator[tuple[int, str, str]]:
        """Each state with two clocks that start together, and may end together."""
        own = {name: atoms(each) for name, each in self.events.items()}
        for state in sorted(self.live):
            for carried in self._entries[state]:
                for a, b in itertools.combinations(sorted(self.general[state] - carried), 2):
                    if any(each <= self._deadlines[state] for each in own[a] & own[b]):
                        yield state, a, b

    def overlaps(self) -> Iterator[tuple[Step, str, str]]:
        """Each step through which a clock that is not exponential runs on, beside another."""
        for step in self.steps:
            if carried := self.carried(step):
                both = self.general[step.source] | self.general[step.target]
                for other in sorted(both - {min(carried)}):
                    yield step, min(carried), other
