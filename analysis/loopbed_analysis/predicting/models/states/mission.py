"""The chance of being down at a time, from the Markov renewal equations on a lattice of times.

What falls between two points of the lattice is split between them so that its mean is kept. What
atoms alone lead to, as constant clocks do, is kept apart, so that a jump stays a jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse

from loopbed_analysis.predicting.models.states.laws import HAIR, divided, law_of
from loopbed_analysis.predicting.models.states.matrices import exponentials, visits
from loopbed_analysis.predicting.models.states.periods import CELLS, Kernel, Period
from loopbed_core.distributions.plain import Floats
from loopbed_core.models.diagram import atoms

#: The lattice is refined until the figure moves by less than this share of itself.
_PRECISION, _NOTHING = 2e-4, 1e-100
_FEWEST_STEPS, _MOST_STEPS, _MOST_STEPS_BY_STATES = 128, 32_768, 410_000
_BLOCK = 64


def _split(period: Period, step: float, steps: int) -> Iterator[tuple[Floats, dict[int, Floats]]]:
    """The period's `totals` by the lag: what is spread out, and the atoms that are on the lattice.

    The last lag has all that comes later.
    """
    lattice = np.arange(steps + 2) * step
    edges = np.union1d(divided(period.edges, CELLS), lattice[lattice < period.edges[-1]])
    times, measures = period.measures(edges)
    lag, late = np.divmod(np.clip(times / step, 0, steps + 1), 1)
    places = np.r_[lag, np.minimum(lag + 1, steps + 1)].astype(int), np.tile(np.arange(len(lag)), 2)
    for own, known in zip(measures, [set(), *map(atoms, period.clocks)], strict=True):
        exact = {}
        for atom in known:
            if (at := round(atom / step)) <= steps and math.isclose(at * step, atom, rel_tol=1e-12):
                part = own * (abs(times - atom) <= HAIR * atom + 1e-300)
                exact[at], own = period.summed(sparse.csr_array([part]), times)[0], own - part
        weights = np.r_[own * (1 - late), own * late]
        yield (
            period.summed(sparse.csr_array((weights, places), (steps + 2, len(lag))), times),
            exact,
        )


def _renewals(moves: Floats, leaving: Floats, arriving: Floats) -> Floats:
    """Solves u[m] = arriving[m] + Σ u[m − j] · moves[j]. `leaving` is all but `moves[0]`."""
    found, (steps, size) = arriving.copy(), arriving.shape
    at_once = visits(moves[0], leaving)
    moves = moves[: max(np.flatnonzero(moves.any(axis=(1, 2))), default=0) + 1]
    by_source = np.ascontiguousarray(moves.transpose(1, 0, 2)).reshape(size, -1)
    for first in range(0, steps, _BLOCK):
        last = min(first + _BLOCK, steps)
        for at in range(first, last):
            found[at] = found[at] @ at_once
            lags = min(last - at, len(moves))
            found[at + 1 : at + lags] += (found[at] @ by_source[:, size : lags * size]).reshape(
                -1, size
            )
        onward = found[first:last] @ by_source[:, : (steps - first) * size]
        for at, own in enumerate(onward.reshape(last - first, -1, size), first):
            beyond = own[last - at : steps - at]
            found[last : last + len(beyond)] += beyond
    return found


class _Lattice:
    def __init__(self, kernel: Kernel, mission: float, step: float) -> None:
        size, self.step = len(kernel.ending), step
        #: The mission ends this share of a step after the point `last`.
        self.last = math.floor(mission / step * (1 + 1e-12))
        self.past = round(max(mission / step - self.last, 0), 7)
        is_down = np.isin(np.arange(size), list(kernel.diagram.down))
        steps = self.steps = self.last + 1
        lattice = (np.arange(steps + 1, dtype=np.float64) + self.past) * step
        #: By lag: the next regenerations, and of them those that come at an exact time.
        spread, exact = np.zeros((steps + 2, size, size)), dict[int, Floats]()
        #: By lag: the chance to be down in the same period, just then and on average around then.
        self.just, self.around = np.zeros((2, steps + 1, size))
        for states, period, leads in kernel:
            split = list(_split(period, step, steps))
            for (own, own_atoms), lead in zip(split, leads, strict=True):
                spread[:, states] += own @ lead
                for lag, each in own_atoms.items():
                    exact.setdefault(lag, np.zeros((size, size)))[states] += each @ lead
            unended = period.unended(lattice * (1 + 1e-12)).prod(axis=0) * (
                lattice <= period.edges[-1]
            )
            just = period.summed(sparse.diags_array(unended).tocsr(), lattice)
            self.just[:, states] = just @ is_down[states]
            self.around[:, states] = split[0][0][:-1] @ is_down[states] / step
        self._solve(spread, exact)

    def _solve(self, spread: Floats, exact: dict[int, Floats]) -> None:
        """An error in the sum of a row would grow with each step, so the sums are made exact."""
        nothing = np.zeros(spread.shape[1:])
        later = spread[1:].sum(axis=(0, 2)) + sum((e.sum(1) for lag, e in exact.items() if lag), 0)
        total = later + (spread[0] + exact.get(0, nothing)).sum(axis=1)
        later, total = np.where(total, later, 1), np.where(total, total, 1)
        spread /= total[:, None]
        exact = {lag: each / total[:, None] for lag, each in exact.items()}
        at_once = visits(exact.get(0, nothing), later / total + spread[0].sum(axis=1))
        self.exactly, arriving = np.zeros((2, self.steps + 1, len(nothing)))
        self.exactly[0, 0] = 1
        for at, own in enumerate(self.exactly):
            if not own.any():
                continue
            own[:] = own @ at_once
            for lag in (each for each in exact if 0 < each <= self.steps - at):
                self.exactly[at + lag] += own @ exact[lag]
            for state in np.flatnonzero(own) if at < self.last + self.past else ():
                arriving[at:] += own[state] * spread[: self.steps + 1 - at, state]
        for lag, each in exact.items():
            spread[lag] += each
        self.otherwise = _renewals(spread[:-1], later / total, arriving)

    def down_at(self, index: int) -> float:
        """As far past this point as the mission is past the `last`."""

        def convolved(regenerations: Floats, down: Floats, at: int) -> float:
            return float((regenerations[: at + 1] * down[at::-1]).sum())

        before, after = (convolved(self.otherwise, self.around, at) for at in (index, index + 1))
        between = (1 - self.past) * before + self.past * after
        return min(convolved(self.exactly, self.just, index) + between, 1.0)


def _first_step(kernel: Kernel, mission: float, most: int) -> float:
    """So that as many atoms as can fall on the lattice, the longest first, and then the mission."""
    own = set().union(*map(atoms, kernel.diagram.events.values()))
    step, *others = (
        *sorted((a for a in own if mission / most <= a <= mission), reverse=True),
        mission,
    )
    for value in others:
        ratio = Fraction(value / step).limit_denominator(max(int(most * step / mission), 1))
        if math.isclose(ratio, value / step, rel_tol=1e-12):
            step /= ratio.denominator
    return step / math.ceil(_FEWEST_STEPS * step / mission)


def _extrapolated(found: list[float]) -> float:
    """By Aitken's rule, where the error is seen to fall with the step or with its square."""
    if len(found) > 2 and (last := found[-1] - found[-2]):
        ratio = (found[-2] - found[-3]) / last
        return found[-1] + (last / (ratio - 1) if 1.5 < ratio < 5 else 0)
    return found[-1]


def _steps_to_see(rounds: float) -> float:
    """Each split blurs the phase of a timer. With so many steps, that outlasts its rounds."""
    return float(2 * rounds**1.5)


def _swings(kernel: Kernel, length: float, rounds: int, most: int) -> bool:
    """Whether the chance still swings after so many rounds of a timer."""
    each = min(round(_steps_to_see(rounds)), most) // rounds
    lattice = _Lattice(kernel, length * rounds, length / each)
    last = np.arange((rounds - 3) * each, rounds * each)
    chances = np.array(list(map(lattice.down_at, last.tolist())))
    trend = np.polynomial.Polynomial.fit(last, chances, 2)
    return bool(np.ptp(chances - trend(last)) > _PRECISION * chances.max() + _NOTHING)


def _least_steps(kernel: Kernel, mission: float, most: int) -> float:
    """On coarser lattices the figure would seem to settle, at the mean of its swings."""
    diagram, least = kernel.diagram, 0.0
    stays_down = not any(diagram.moves[state] for state in diagram.down)
    for clock in {diagram.events[name] for own in diagram.general for name in own}:
        rounds = mission / (clock.mean or math.inf)
        is_timer = np.diff(law_of(clock).below(clock.mean * np.array([0.7, 1.3])))[0] > 0.5
        if is_timer and not (stays_down and rounds > 500):  # then one round is too little to matter
            trials = (each for each in (32, 256) if each < rounds)
            if all(_swings(kernel, clock.mean, each, most) for each in trials):
                least = max(least, _steps_to_see(rounds))
    return least


def _settled(kernel: Kernel, mission: float) -> tuple[float, _Lattice]:
    """The figure is NaN if the finest lattice does not settle it."""
    most = min(_MOST_STEPS, _MOST_STEPS_BY_STATES // len(kernel.ending))
    lattice = _Lattice(kernel, mission, _first_step(kernel, mission, most // 4))
    if not lattice.otherwise.any():  # all regenerations are on the lattice
        return lattice.down_at(lattice.last), lattice
    found, least = [lattice.down_at(lattice.last)], _least_steps(kernel, mission, most)
    while max(2 * lattice.last, least) <= most:
        before = _extrapolated(found)
        lattice = _Lattice(kernel, mission, lattice.step / 2)
        found.append(lattice.down_at(lattice.last))
        for one, other in (before, _extrapolated(found)), found[-2:]:
            is_settled = math.isclose(one, other, rel_tol=_PRECISION, abs_tol=_NOTHING)
            if is_settled and len(found) > 2 and lattice.last >= least:
                return min(max(other, 0.0), 1.0), lattice
    return math.nan, lattice


def _is_markov(kernel: Kernel) -> bool:
    return not any(kernel.diagram.general)


def chance_down(kernel: Kernel, mission: float) -> float:
    if not _is_markov(kernel):
        return _settled(kernel, mission)[0]
    return float(
        exponentials(kernel.ending, np.array([mission]))[0, 0, list(kernel.diagram.down)].sum()
    )


def curve(kernel: Kernel, mission: float, points: int = 240) -> tuple[Floats, Floats]:
    """Times up to the mission, and the chance at each, well enough for a figure."""
    if not _is_markov(kernel):
        lattice = _settled(kernel, mission)[1]
        indices = np.unique(np.linspace(0, lattice.last, points + 1).round().astype(int))
        return (indices + lattice.past) * lattice.step, np.array(
            list(map(lattice.down_at, indices))
        )
    [step], rows = (
        exponentials(kernel.ending, np.array([mission / points])),
        [np.eye(len(kernel.ending))[0]],
    )
    for _ in range(points):
        rows.append(rows[-1] @ step)
    return np.linspace(0, mission, points + 1), np.array(rows)[:, list(kernel.diagram.down)].sum(
        axis=1
    )
