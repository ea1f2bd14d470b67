"""All the chance in a loop's cycles, drawn plainly or with rare events made common.

A biased cycle comes from a mixture. Each part of the mixture pulls some levers and draws the
rest plainly; the weight is the plain density over that of the whole mixture. One part pulls no
lever, so weights are bounded. A weight is right only for what depends on its own cycle's draws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import (
    Constant,
    Floats,
    SimpleDistribution,
    SmoothDistribution,
)
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_orchestrator.campaign.experiment import Bias
from loopbed_orchestrator.models.loop.injection import cables, repairs
from loopbed_orchestrator.models.loop.injection.hops import Flags, Hops, Ints, Silence

#: What matters more in a long repair, or picks the repair of both.
_WITH_LONG = ("second", "common", "trouble", "parting")
#: young: an early first failure. second: the second one before the answer. refusal: busy
#: neighbours. trouble: the helper's, before the repair ends. silence, stray: attempts that get no
#: answer; once: the first of them. common: both failures at once. long: a long repair.
LEVERS = {
    "plain": (),
    "second": ("second",),
    "young": ("young", "second"),
    "refusal": ("refusal",),
    "trouble": ("trouble",),
    "together": ("second", "refusal", "trouble"),
    "silence": ("silence",),
    "stray": ("stray",),
    "silent-second": ("once", "second"),
    "silent-common": ("once", "common"),
    "common": ("common",),
    "long": ("long",),
    **{lever: (lever,) for lever in cables.LEVERS},
    **{f"long-{lever}": ("long", lever) for lever in _WITH_LONG},
}
_RARE = 0.1
_FAINTEST = 1e-100
_REFUSED_SHARE = 0.7
_LAST_LEVEL = 1 - 2.0**-53


@dataclass
class Draws:
    """One entry per cycle; times in seconds."""

    first: Floats
    gap: Floats
    repair_one: Floats
    repair_both: Floats
    #: These four are by attempt as well. Whether the 1st, 2nd, ... neighbour is busy:
    busy: Flags
    #: Infinite if there is none.
    trouble: Floats
    #: As in `Hops`.
    held: Floats
    lost: Flags
    weight: Floats
    #: The weight of the first failure alone.
    first_weight: Floats
    #: For each part of the mixture, its share of the cycle's density.
    parts: dict[str, Floats]
    #: If cables fail: their history, with times counted from the first failure.
    cuts: list[cables.History] = field(default_factory=list)

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def taken(self, index: NDArray[np.int64]) -> Draws:
        """These cycles of plain draws."""
        return replace(self, **{name: each[index] for name, each in self._arrays.items()})

    def __add__(self, other: Draws) -> Draws:
        """Plain draws, one after the other."""
        pairs = {name: (each, getattr(other, name)) for name, each in self._arrays.items()}
        joined: dict[str, Any] = {name: np.concatenate(pair) for name, pair in pairs.items()}
        return replace(self, **joined)


def first_bias(spec: LoopSpec, acceptance: float, real_clock: bool = False) -> Bias:
    """Equal shares for the parts whose events are rare. It looks at the keys, not the formula.

    On the real clock no repair is made long, since the whole batch would wait for it.
    """
    distribution, parts = spec.lifetime, ["plain"]
    assert distribution
    levels = np.linspace(0.05, 0.85, 9)
    usual = float(
        np.mean(_within(distribution, levels, distribution.quantile(levels), 2 * spec.delay))
    )
    if usual < _RARE:
        parts.append("second")
        if isinstance(distribution, SmoothDistribution):
            early = np.geomspace(_youngest(distribution, spec.delay) / 2, 0.05, 30)
            if (
                _within(distribution, early, distribution.quantile(early), 2 * spec.delay).max()
                > 4 * usual
            ):
                parts.append("young")
    if 0 < acceptance < 1 and (1 - acceptance) ** (spec.nodes - 1) < _RARE:
        parts.append("refusal")
    exposed = spec.repair_one.mean or spec.repair_both.mean
    if acceptance and 0 < spec.trouble_rate * exposed < _RARE:
        parts.append("trouble")
    if "second" in parts and ("refusal" in parts or "trouble" in parts):
        parts.append("together")
    if 0 < spec.common_cause < _RARE:
        parts.append("common")
    if not spec.perfect_links:
        silence = Silence(spec, acceptance)
        if silence.mishaps.min() > _FAINTEST and silence.chance**spec.attempts < _RARE:
            parts += [
                "silence",
                *(f"silent-{part}" for part in ("second", "common") if part in parts),
            ]
        if (spec.loss or spec.jitter) and silence.chance**spec.attempts < _RARE:
            parts.append("stray")
    if spec.cables_fail:
        parts += cables.rare_levers(spec, acceptance, _RARE)
    if repairs.has_tail(spec) and not real_clock:
        parts += ["long", *(f"long-{part}" for part in _WITH_LONG if part in parts)]
    return {part: 1 / len(parts) for part in parts} if len(parts) > 1 else {}


def tuned_bias(bias: Bias, strain: dict[str, float]) -> Bias:
    """Shares in proportion to the standard deviation that each part carried in the pilot."""
    spread = {part: math.sqrt(share * strain.get(part, 0.0)) for part, share in bias.items()}
    if not (total := sum(spread.values())):
        return bias
    shares = {part: max(value / total, 0.03) for part, value in spread.items()}
    shares["plain"] = max(shares["plain"], 0.15)
    return {part: share / sum(shares.values()) for part, share in shares.items()}


def ladder(spec: LoopSpec, reach: float) -> Floats:
    """The windows of 1, 2, 4, ... hops, up to the last timeout or `reach`, whichever is longer."""
    hops = max(2 * spec.nodes, max(reach, spec.attempts * spec.wait) / spec.delay * (1 - 1e-9))
    return spec.delay * 2.0 ** np.arange(math.ceil(math.log2(hops)) + 1)


def draw(
    spec: LoopSpec,
    p: float,
    bias: Bias,
    rng: np.random.Generator,
    requesters: Ints,
    reach: float = 0,
) -> Draws:
    """A cycle for each of the `requesters`, which are nodes counted from 0."""
    distribution, size, attempts = spec.lifetime or Constant(0), len(requesters), spec.attempts
    one, both = spec.repair_one.sample(rng, size), spec.repair_both.sample(rng, size)
    busy = rng.random((size, attempts, spec.nodes - 1)) >= p
    rate = spec.trouble_rate
    shape = size, attempts
    trouble = rng.exponential(1 / rate, shape) if rate else np.full(shape, np.inf)
    hops, ones = Hops.plain(spec, rng, *shape), np.ones(size)
    common = rng.random(size) < spec.common_cause if spec.common_cause else ones == 0
    rest = one, both, busy, trouble, hops.held, hops.lost
    if not bias:
        a, b = distribution.sample(rng, size), distribution.sample(rng, size)
        cuts, _ = _cuts(spec, p, requesters, reach, [one, both], {}, rng)
        return Draws(np.minimum(a, b), np.abs(a - b) * ~common, *rest, ones, ones, {}, cuts)

    names = list(bias)
    chosen = rng.choice(len(names), size, p=list(bias.values()))

    def pulled(lever: str) -> Flags:
        return np.isin(chosen, [i for i, name in enumerate(names) if lever in LEVERS[name]])

    # Each ratio is a lever's density over the plain one, at the value that was drawn.
    ratios = {"young": ones, "second": ones, "refusal": ones, "trouble": ones}
    if "long" in bias:  # first, since trouble and cuts are aimed at the repair
        ratios["long"] = repairs.pull_long(spec, one, both, pulled("long"), rng)
    passed = rng.random(size)
    if "young" in bias:
        ratios["young"] = _pull_young(
            passed, pulled("young"), _youngest(distribution, spec.delay), rng
        )
    level = np.minimum(-np.expm1(np.log1p(-passed) / 2), _LAST_LEVEL)
    first = distribution.quantile(level)
    later = np.minimum(level + rng.random(size) * (1 - level), _LAST_LEVEL)
    forced = pulled("second")
    gap = np.zeros(size)
    gap[~forced] = np.maximum(distribution.quantile(later[~forced]) - first[~forced], 0)
    if "second" in bias:
        ratios["second"] = _pull_second(
            ladder(spec, reach), distribution, level, first, gap, forced, rng
        )
    if "common" in bias:
        common |= pulled("common")
        ratios["common"] = common / spec.common_cause
    # Refusal and trouble matter in the attempt that is answered, so each is aimed at one attempt.
    silence = None if spec.perfect_links else Silence(spec, p)
    aims = (silence.chance if silence else 0.0) ** (np.arange(attempts) / 2)
    aims /= aims.sum()
    if silence and "silence" in bias:
        silence.pull(requesters, busy, hops, pulled("silence"), pulled("once"), rng)
    if silence and "stray" in bias:
        silence.stray(requesters, busy, hops, pulled("stray"), rng)

    def aimed(lever: str) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(pulled(lever))
        return rows, rng.choice(attempts, len(rows), p=aims) if attempts > 1 else 0 * rows

    if "refusal" in bias:
        ratios["refusal"] = _pull_refusal(p, busy, aimed("refusal"), rng) @ aims
    if "trouble" in bias:
        ratios["trouble"] = _pull_trouble(rate, trouble, one, both, aimed("trouble"), rng) @ aims
    if silence and ("silence" in bias or "stray" in bias):
        ratios |= silence.ratios(requesters, busy, hops)
    on_cables = {lever: pulled(lever) for lever in cables.LEVERS if lever in bias}
    cuts, of_cuts = _cuts(spec, p, requesters, reach, [one, both], on_cables, rng)
    ratios |= of_cuts

    density = {
        name: math.prod((ratios[lever] for lever in LEVERS[name]), start=share * ones)
        for name, share in bias.items()
    }
    weight = 1 / sum(density.values(), start=np.zeros(size))
    young = bias.get("young", 0.0)
    first_weight = 1 / (1 - young + young * ratios["young"])
    parts = {name: value * weight for name, value in density.items()}
    return Draws(first, gap * ~common, *rest, weight, first_weight, parts, cuts)


def _cuts(
    spec: LoopSpec,
    p: float,
    requesters: Ints,
    reach: float,
    repair_times: list[Floats],
    pulled: dict[str, Flags],
    rng: np.random.Generator,
) -> tuple[list[cables.History], dict[str, Floats]]:
    if not spec.cables_fail:
        return [], {}
    return cables.Forcing(spec, p, requesters, ladder(spec, reach), repair_times).draw(pulled, rng)


def _youngest(distribution: SimpleDistribution, delay: float) -> float:
    """The chance of a first failure within one hop's time: younger ones are all alike."""
    return min(0.5, max(2 * float(distribution.cdf(np.array([delay]))[0]), 1e-30))


def _pull_young(passed: Floats, pulled: Flags, floor: float, rng: np.random.Generator) -> Floats:
    """Spread the first failure's rank evenly over the orders of magnitude above `floor`."""
    span = 1 - math.log(floor)
    position = rng.random(pulled.sum()) * span
    passed[pulled] = floor * np.where(position < 1, position, np.exp(position - 1))
    return 1 / (span * np.maximum(passed, floor))


def _tie(distribution: SimpleDistribution, level: Floats, first: Floats) -> Floats:
    """Of a distribution with atoms: the mass left at the very instant of the first failure."""
    if isinstance(distribution, SmoothDistribution):
        return np.zeros(len(first))
    mass = distribution.cdf(first) - level
    return np.where(mass > 1e-12, mass, 0.0)


def _within(
    distribution: SimpleDistribution, level: Floats, first: Floats, window: float
) -> Floats:
    """The chance of the second failure within `window` of a first at this quantile."""
    return (distribution.between(first, window) + _tie(distribution, level, first)) / (1 - level)


def _pull_second(
    windows: Floats,
    distribution: SimpleDistribution,
    level: Floats,
    first: Floats,
    gap: Floats,
    pulled: Flags,
    rng: np.random.Generator,
) -> Floats:
    """Force the second failure within one of the windows, counted from the injected first.

    A single window of the expected answer time would hide a node that answers late.
    """
    chances = np.maximum(
        [_within(distribution, level, first, window) for window in windows], 1e-100
    )
    rows = np.flatnonzero(pulled)
    rung, share = rng.integers(len(windows), size=len(rows)), rng.random(len(rows))
    start, window, left = first[rows], windows[rung], 1 - level[rows]
    mass, tie = chances[rung, rows] * left, _tie(distribution, level[rows], start)
    # Where the window is too narrow for the quantile to resolve, the density is flat across it.
    flat = np.maximum(share * mass - tie, 0) / np.maximum(mass - tie, 1e-300) * window
    wide = window > 1e-7 * start
    target = np.minimum(level[rows][wide] + share[wide] * mass[wide], _LAST_LEVEL)
    flat[wide] = distribution.quantile(target) - start[wide]
    gap[rows] = np.clip(flat, 0, window)
    return np.asarray(((gap <= windows[:, None]) / chances).mean(axis=0))


def _pull_refusal(p: float, busy: Flags, at: tuple[Ints, Ints], rng: np.random.Generator) -> Floats:
    """Make the first k neighbours busy, mostly all: one draw of k, however long the loop."""
    neighbours = busy.shape[2]
    shares = np.full(neighbours, (1 - _REFUSED_SHARE) / neighbours)
    shares[-1] += _REFUSED_SHARE
    busy[at] |= np.arange(neighbours) <= rng.choice(neighbours, (len(at[0]), 1), p=shares)
    chances = np.maximum((1 - p) ** np.arange(1.0, neighbours + 1), 1e-100)
    leading = np.logical_and.accumulate(busy, axis=2).sum(axis=2)
    return np.asarray(np.append(0, np.cumsum(shares / chances))[leading])


def _pull_trouble(
    rate: float,
    trouble: Floats,
    one: Floats,
    both: Floats,
    at: tuple[Ints, Ints],
    rng: np.random.Generator,
) -> Floats:
    """Bring the trouble within one of the cycle's two repair times."""
    windows = np.array([one, both])
    windows[windows == 0] = np.inf
    chances = np.maximum(-np.expm1(-rate * windows), 1e-100)
    rows = at[0]
    chance = chances[rng.integers(2, size=len(rows)), rows]
    trouble[at] = -np.log1p(-rng.random(len(rows)) * chance) / rate
    return np.asarray(((trouble <= windows[..., None]) / chances[..., None]).mean(axis=0))
