"""The chance of being down at a time, from the Markov renewal equations on a lattice of times.

What falls between two points of the lattice is split between them so that its mean is kept. What
constant clocks alone lead to is kept apart, so that a jump stays a jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse

from loopbed_analysis.predicting.models.states.laws import divided
from loopbed_analysis.predicting.models.states.matrices import exponentials, visits
from loopbed_analysis.predicting.models.states.periods import CELLS, Kernel, Period
from loopbed_core.distributions.plain import Constant, Floats

#: The lattice is refined until the figure moves by less than this share of itself.
_PRECISION = 2e-4
_FEWEST_STEPS, _MOST_STEPS, _MOST_STEPS_BY_STATES = 128, 32_768, 410_000
_BLOCK = 64


def _lag(clock: object, step: float) -> int | None:
    """Of a constant clock that ends on the lattice."""
    if isinstance(clock, Constant) and math.isclose(
        lag := clock.value / step, round(lag), rel_tol=1e-12
    ):
        return round(lag)
    return None


def _split(period: Period, step: float, steps: int) -> Iterator[Floats]:
    """The period's `totals`, by the lag. The last lag has all that comes later."""
    lattice = np.arange(steps + 2) * step
    edges = np.union1d(divided(period.edges, CELLS), lattice[lattice < period.edges[-1]])
    times, measures = period.measures(edges)
    lag, late = np.divmod(np.clip(times / step, 0, steps + 1), 1)
    places = np.r_[lag, np.minimum(lag + 1, steps + 1)].astype(int), np.tile(np.arange(len(lag)), 2)
    for own in measures:
        weights = np.r_[own * (1 - late), own * late]
        yield period.summed(sparse.csr_array((weights, places), (steps + 2, len(lag))), times)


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
    def __init__(self, kernel: Kernel, mission: float, steps: int) -> None:
        size, step = len(kernel.ending), mission / steps
        is_down = np.isin(np.arange(size), list(kernel.diagram.down))
        self.steps, lattice = steps, np.linspace(0, mission, steps + 1)
        #: By lag: the next regenerations, and of them those that come at an exact time.
        spread, exact = np.zeros((steps + 2, size, size)), dict[int, Floats]()
        #: By lag: the chance to be down in the same period, just then and on average around then.
        self.just, self.around = np.zeros((2, steps + 1, size))
        for states, period, leads in kernel:
            split = list(_split(period, step, steps))
            for clock, own, lead in zip((None, *period.clocks), split, leads, strict=True):
                if (lag := _lag(clock, step)) is not None:
                    at = exact.setdefault(min(lag, steps + 1), np.zeros((size, size)))
                    at[states] += own.sum(axis=0) @ lead
                else:
                    spread[:, states] += own @ lead
            unended = period.unended(lattice * (1 + 1e-12)).prod(axis=0) * (
                lattice <= period.edges[-1]
            )
            just = period.summed(sparse.diags_array(unended).tocsr(), lattice)
            self.just[:, states] = just @ is_down[states]
            self.around[:, states] = split[0][:-1] @ is_down[states] / step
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
            for state in np.flatnonzero(own) if at < self.steps else ():
                arriving[at:] += own[state] * spread[: self.steps + 1 - at, state]
        for lag, each in exact.items():
            spread[lag] += each
        self.otherwise = _renewals(spread[:-1], later / total, arriving)

    def down_at(self, index: int) -> float:
        pairs = (self.exactly, self.just), (self.otherwise, self.around)
        return min(sum(float((u[: index + 1] * down[index::-1]).sum()) for u, down in pairs), 1.0)


def _first_steps(kernel: Kernel, mission: float, most: int) -> int:
    """So many that constant clocks end on the lattice, as far as they can, the longest first."""
    steps, events = 1, kernel.diagram.events.values()
    for value in sorted({e.value for e in events if isinstance(e, Constant)}, reverse=True):
        share = Fraction(value / mission).limit_denominator(most)
        if value <= mission and math.isclose(share, value / mission, rel_tol=1e-12):
            finer = math.lcm(steps, share.denominator)
            steps = finer if 2 * finer <= most else steps
    return steps * math.ceil(_FEWEST_STEPS / steps)


def _extrapolated(found: list[float]) -> float:
    """By Aitken's rule, where the error is seen to fall with the step or with its square."""
    if len(found) > 2 and (last := found[-1] - found[-2]):
        ratio = (found[-2] - found[-3]) / last
        return found[-1] + (last / (ratio - 1) if 1.5 < ratio < 5 else 0)
    return found[-1]


def _settled(kernel: Kernel, mission: float) -> tuple[float, _Lattice]:
    """The figure is NaN if the finest lattice does not settle it."""
    most = min(_MOST_STEPS, _MOST_STEPS_BY_STATES // len(kernel.ending))
    steps, found, best = _first_steps(kernel, mission, most // 2), [], [math.nan]
    while steps <= most:
        found.append((lattice := _Lattice(kernel, mission, steps)).down_at(steps))
        best.append(_extrapolated(found))
        if len(found) > 2 and math.isclose(*best[-2:], rel_tol=_PRECISION, abs_tol=1e-100):
            return min(max(best[-1], 0.0), 1.0), lattice
        steps *= 2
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
        indices = np.unique(np.linspace(0, lattice.steps, points + 1).round().astype(int))
        return indices * mission / lattice.steps, np.array(list(map(lattice.down_at, indices)))
    [step], rows = (
        exponentials(kernel.ending, np.array([mission / points])),
        [np.eye(len(kernel.ending))[0]],
    )
    for _ in range(points):
        rows.append(rows[-1] @ step)
    return np.linspace(0, mission, points + 1), np.array(rows)[:, list(kernel.diagram.down)].sum(
        axis=1
    )
