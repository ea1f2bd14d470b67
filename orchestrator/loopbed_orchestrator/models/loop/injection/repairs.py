"""Long repairs, forced by a ladder up the tail of their distribution.

A draw's depth is −log of the chance of a longer one. The ladder spreads it evenly, so that a repair
of one in a million is met as often as one of one in ten.
"""

from __future__ import annotations

import math

import numpy as np

from loopbed_core.distributions.built import Empirical, Sum
from loopbed_core.distributions.plain import Distribution, Floats, SmoothDistribution
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_orchestrator.models.loop.injection.hops import Flags

#: The ladder ends at this chance, or at so many times the distribution's mean if that comes first.
#: Heartbeats and cables are followed through every repair, so it must not be endless.
_FAINTEST, _LONGEST = 1e-30, 1000
_LEAST_DEPTH = math.log(10)


def _terms(distribution: Distribution) -> list[Distribution]:
    return (
        [term for part in distribution.parts for term in _terms(part)]
        if isinstance(distribution, Sum)
        else [distribution]
    )


def _top(distribution: Distribution) -> float:
    """The ladder's depth; 0 for a distribution with no tail that plain draws would miss."""
    if isinstance(distribution, Empirical):
        depth = math.log(len(distribution.values))
    elif isinstance(distribution, SmoothDistribution):
        depth = -math.log(
            max(float(distribution.sf(np.array([_LONGEST * distribution.mean]))[0]), _FAINTEST)
        )
    else:
        return 0
    return depth if depth > _LEAST_DEPTH else 0


def has_tail(spec: LoopSpec) -> bool:
    return any(map(_top, _terms(spec.repair_one) + _terms(spec.repair_both)))


def _at_depth(distribution: Distribution, depth: Floats) -> Floats:
    if isinstance(distribution, SmoothDistribution):
        return distribution.tail_quantile(np.exp(-depth))
    assert isinstance(distribution, Empirical)
    return distribution.quantile(-np.expm1(-depth))


def pull_long(
    spec: LoopSpec, one: Floats, both: Floats, pulled: Flags, rng: np.random.Generator
) -> Floats:
    """Draws both repairs anew, with one of their terms on the ladder in the `pulled` cycles.

    Returns the density of that over the plain one, at what was drawn.
    """
    terms = [(one, term) for term in _terms(spec.repair_one)]
    terms += [(both, term) for term in _terms(spec.repair_both)]
    tailed = [place for place, (_, term) in enumerate(terms) if _top(term)]
    size = len(pulled)
    chosen, ratio = rng.choice(tailed, size), np.zeros(size)
    one[:] = both[:] = 0
    for place, (total, term) in enumerate(terms):
        if top := _top(term):
            forced = pulled & (chosen == place)
            depth = np.where(forced, top * rng.random(size), rng.exponential(1, size))
            ratio += (depth <= top) * np.exp(depth) / top
            total += _at_depth(term, depth)
        else:
            total += term.sample(rng, size)
    return ratio / len(tailed)
