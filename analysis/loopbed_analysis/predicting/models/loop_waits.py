"""How a loop node's wait for an answer ends, over its attempts, and what the wait costs it."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from loopbed_core.laws.plain import Floats, SimpleLaw, SmoothLaw
from loopbed_core.models.loop.keys import LoopSpec

_GAUSS = np.polynomial.legendre.leggauss(48)
#: Past so many different waits, the second failure is interpolated between fewer, on panels that
#: each span a factor of 4. Its logarithm is smooth in that of the wait.
_MOST_EXACT, _PANEL, _DEGREE = 16, math.log(4), 13


@lru_cache(maxsize=4096)
def _exactly(lifetime: SimpleLaw, wait: float) -> tuple[float, float]:
    return lifetime.gap_within(wait)


@lru_cache(maxsize=512)
def _panel(lifetime: SimpleLaw, number: int) -> list[Chebyshev]:
    logs = (number + (np.polynomial.chebyshev.chebpts1(_DEGREE + 1) + 1) / 2) * _PANEL
    found = np.log(np.maximum([lifetime.gap_within(math.exp(x)) for x in logs], 1e-300))
    return [Chebyshev.fit(logs, column, _DEGREE) for column in found.T]


def _moments(spec: LoopSpec, waits: Floats) -> Floats:
    """For each wait d, in a new last axis: 1, d, and the chance and mean length of going dark."""
    lifetime, (distinct, places) = spec.lifetime, np.unique(waits, return_inverse=True)
    assert lifetime
    many = spec.lossy and len(distinct) > _MOST_EXACT and distinct[0] > 0
    if many and isinstance(lifetime, SmoothLaw):
        logs, found = np.log(distinct), np.empty((len(distinct), 2))
        for number in np.unique(panels := logs // _PANEL):
            curves = _panel(lifetime, int(number))
            found[panels == number] = np.exp([each(logs[panels == number]) for each in curves]).T
    else:
        found = np.array([_exactly(lifetime, wait) for wait in distinct.tolist()]).reshape(-1, 2)
    q, z = np.moveaxis(found[places.reshape(waits.shape)], -1, 0)
    common = spec.common_cause
    both, dark = common + (1 - common) * np.minimum(q, 1), common * waits + (1 - common) * z
    return np.stack([np.ones(waits.shape), waits, both, dark], axis=-1)


def _in_time(spec: LoopSpec, hops: Floats) -> tuple[Floats, Floats, Floats]:
    """By number of hops: the times that an answer takes, the chance of each, and of being late."""
    spare = spec.wait * (1 + 1e-12) - hops * spec.delay
    if not spec.jitter:
        return hops[:, None] * spec.delay, np.heaviside(spare[:, None], 1), np.heaviside(-spare, 0)
    room = np.maximum(spare, 0) / spec.jitter
    most = np.minimum(room, special.gammainccinv(hops, 1e-14))
    least = np.where((least := special.gammaincinv(hops, 1e-14)) < most / 2, least, 0)
    held = least[:, None] + (most - least)[:, None] * (_GAUSS[0] + 1) / 2
    logs = (hops[:, None] - 1) * np.log(np.maximum(held, 1e-300)) - held
    chances = _GAUSS[1] * np.exp(logs - logs.max(axis=1, keepdims=True))
    chances *= (special.gammainc(hops, room) / chances.sum(axis=1))[:, None]
    return hops[:, None] * spec.delay + held * spec.jitter, chances, special.gammaincc(hops, room)


class Waits:
    def __init__(self, spec: LoopSpec) -> None:
        network = spec.network
        askers = [1] if network.uniform else range(1, spec.nodes + 1)
        table = np.array([network.answer_hops(node) for node in askers], dtype=float)
        hops, places = np.unique(table, return_inverse=True)
        #: By kind of node and by outcome, of which the last is the refusal: its place in `hops`.
        self.places = places.reshape(table.shape)
        times, chances, late = _in_time(spec, hops)
        lost = -np.expm1(hops * math.log1p(-spec.loss)) if spec.loss < 1 else np.ones(len(hops))
        self.missed = lost + (1 - lost) * late
        attempts = spec.attempts if self.missed.any() else 1
        waits = np.arange(attempts)[:, None, None] * spec.wait + times
        #: By attempt and number of hops: the moments, over the answers that arrive.
        self.answered = np.einsum("h,ht,ahtm->ahm", 1 - lost, chances, _moments(spec, waits))
        last = np.array([spec.attempts * spec.wait] if self.missed.any() else [])
        self.unanswered = _moments(spec, last).sum(axis=0)

    def ends(self, busy: float) -> tuple[Floats, Floats, Floats]:
        """By kind of node, the moments of waits that end in an accept, a refusal and silence."""
        chances = np.power(float(busy), np.arange(len(self.places[0])))
        chances[:-1] *= 1 - busy
        silent = self.missed[self.places] @ chances
        reached = silent[:, None] ** np.arange(len(self.answered))
        by_hops = np.einsum("ka,ahm->khm", reached, self.answered)
        ended = np.take_along_axis(by_hops, self.places[..., None], axis=1) * chances[:, None]
        last = silent ** len(self.answered)
        return ended[:, :-1].sum(axis=1), ended[:, -1], last[:, None] * self.unanswered
