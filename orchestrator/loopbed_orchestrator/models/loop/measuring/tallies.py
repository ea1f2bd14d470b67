"""From a batch's history to the sums behind each measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats
from loopbed_core.models.loop.wire import SHARES
from loopbed_core.tally import Ratio, Tally
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_orchestrator.campaign.clock import on_clock
from loopbed_orchestrator.models.loop.injection.draws import Draws
from loopbed_orchestrator.models.loop.measuring.history import (
    CODE,
    IS_UP,
    IS_WAITING,
    STATES,
    History,
)

Pick = slice | NDArray[np.int64]

_DOWN = np.flatnonzero(~IS_UP)
_WAITING = np.flatnonzero(IS_WAITING)


@dataclass
class Units:
    """What each independent unit adds to the measures; times in seconds."""

    #: The time in each state, a row per state.
    stay: Floats
    failures: Floats
    #: Up time before the cycle's first failure, and whether it had one.
    first_up: Floats
    failed: Floats
    answers: Floats
    #: As in `History`.
    by_cuts: dict[str, Floats]

    @classmethod
    def of(
        cls, history: History, unit: NDArray[np.int64], size: int, ticks: Floats, counted: Floats
    ) -> Units:
        """Add up rows by `unit`. A row lasts `ticks`, and its entry counts if `counted` is 1."""
        seconds = ticks / TICKS_PER_SECOND
        up = IS_UP[history.code]
        fell = IS_UP[history.previous] & ~up
        falls = np.cumsum(fell, dtype=np.int64)
        falls -= falls[history.starts][history.cycle]
        answered = IS_WAITING[history.previous] & ~IS_WAITING[history.code]

        def total(values: Floats) -> Floats:
            return np.bincount(unit, values, size)[:size].astype(float)

        states = len(STATES)
        stay = np.bincount(unit * states + history.code, seconds, size * states)[: size * states]
        return cls(
            stay.reshape(size, states).T.astype(float, order="C"),
            total(fell * counted),
            total(seconds * (falls == 0)),
            total((fell & (falls == 1)) * counted),
            total(answered * counted),
            {name: total(seconds * counts) for name, counts in history.by_cuts.items()},
        )

    @property
    def down(self) -> Floats:
        return np.asarray(self.stay[_DOWN].sum(axis=0))

    @property
    def waiting(self) -> Floats:
        return np.asarray(self.stay[_WAITING].sum(axis=0))

    def ratios(self, pick: Pick, heaviest: float, outage: float) -> dict[str, Ratio]:
        """`heaviest` is the largest weight, and `outage` a long mean for one, in seconds."""
        stay = self.stay[:, pick]
        length = stay.sum(axis=0)
        shares = {
            name: stay[[CODE[each] for each in own]].sum(axis=0) for name, own in SHARES.items()
        }
        shares |= {name: times[pick] for name, times in self.by_cuts.items()}
        return {
            name: Ratio.of(times, length, heaviest * outage) for name, times in shares.items()
        } | {
            "unavailability": Ratio.of(stay[_DOWN].sum(axis=0), length, heaviest * outage),
            "failure_rate": Ratio.of(self.failures[pick], length, heaviest),
            "mttf": Ratio.of(self.first_up[pick], self.failed[pick], heaviest),
            "reply_time": Ratio.of(stay[_WAITING].sum(axis=0), self.answers[pick]),
        }


def weighted_cycles(history: History, draws: Draws) -> Units:
    """A unit for each cycle, in the order of `draws`."""
    size = len(draws.weight)
    unit = np.where(history.is_last, size, history.cycle - history.instance)
    ticks = (history.left - history.at).astype(float)
    units = Units.of(history, unit, size, ticks, np.ones(len(ticks)))
    if not draws.parts:
        return units
    # The time to the first failure needs only that failure's own weight. Taking the rest of
    # the weight off it removes much variance, and its mean is 0 whatever the node does.
    weight, first = draws.weight, on_clock(draws.first) / TICKS_PER_SECOND
    excess = (weight - draws.first_weight) * first
    units = Units(
        units.stay * weight,
        units.failures * weight,
        units.first_up * weight - excess,
        units.failed * weight,
        units.answers * weight,
        {name: times * weight for name, times in units.by_cuts.items()},
    )
    units.stay[0] -= excess
    return units


def by_cycle(
    history: History, draws: Draws, plain_share: float, groups: Sequence[Pick], outage: float
) -> Tally:
    """Of independent cycles."""
    units = weighted_cycles(history, draws)
    ratios = [units.ratios(group, 1 / plain_share, outage) for group in groups]
    strain = _strain(units, draws.parts) if draws.parts else {}
    return Tally(cycles=len(draws.weight), groups=ratios, strain=strain)


def _strain(units: Units, parts: dict[str, Floats]) -> dict[str, float]:
    """The squared relative error that each part of the mixture is answerable for."""
    waiting = units.waiting
    reply = waiting - units.answers * waiting.sum() / units.answers.sum()
    # The healthy time bears a weight only where first failures are biased.
    weighted = units.stay if "young" in parts else units.stay[1:]
    errors = [(reply, waiting.sum()), (weighted.sum(axis=0), units.stay.sum())]
    errors += [(y, y.sum()) for y in (units.down, units.failed)]
    squared = sum(((y / total) ** 2 for y, total in errors if total > 0), start=0 * waiting)
    return {name: float((squared * share).sum()) for name, share in parts.items()}


def by_span(history: History, begin: int, end: int, alike: bool, outage: float) -> Tally:
    """What happened from `begin` to `end`, by lane; unless nodes are `alike`, by node too."""
    at = history.at.astype(float) - float(begin)
    span = float(end - begin)
    left = np.where(history.is_last, span, np.roll(at, -1))
    ticks = np.clip(left, 0, span) - np.clip(at, 0, span)
    # A wait of a millisecond in a span of centuries needs the exact difference.
    inside = (at >= 0) & (left < span)
    ticks[inside] = (history.left - history.at)[inside].astype(float)
    counted = (at >= 0) & (at < span)
    groups = 1 if alike else history.nodes
    unit = history.lane if alike else history.instance
    units = Units.of(history, unit, history.lanes * groups, ticks, counted.astype(float))
    ratios = [units.ratios(slice(group, None, groups), 1, outage) for group in range(groups)]
    return Tally(cycles=int(units.answers.sum()), groups=ratios, correlated=True)
