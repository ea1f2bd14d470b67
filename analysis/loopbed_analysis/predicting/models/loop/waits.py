"""How a loop node's wait for an answer ends, over its attempts, and what the wait costs it."""

from __future__ import annotations

import numpy as np
from scipy import special

from loopbed_analysis.predicting.models.loop.interpolation import evaluate
from loopbed_analysis.predicting.models.loop.situations import Situations
from loopbed_core.distributions.plain import Floats, SimpleDistribution, SmoothDistribution
from loopbed_core.models.loop.keys import LoopSpec

_GAUSS = np.polynomial.legendre.leggauss(48)


def _gap_within(lifetime: SimpleDistribution, wait: float) -> tuple[float, float]:
    return lifetime.gap_within(wait)


def _moments(spec: LoopSpec, waits: Floats) -> Floats:
    """For each wait d, in a new last axis: 1, d, and the chance and mean length of going dark."""
    assert spec.lifetime
    smooth = (spec.lossy or spec.cables_fail) and isinstance(spec.lifetime, SmoothDistribution)
    q, z = evaluate(_gap_within, spec.lifetime, waits, smooth)
    common = spec.common_cause
    both, dark = common + (1 - common) * np.minimum(q, 1), common * waits + (1 - common) * z
    return np.stack([np.ones(waits.shape), waits, both, dark], axis=-1)


def _in_time(spec: LoopSpec, hops: Floats) -> tuple[Floats, Floats, Floats]:
    """By number of hops: the times that an answer takes, the chance of each, and of being late."""
    spare = spec.wait * (1 + 1e-12) - hops * spec.delay
    if not spec.jitter:
        return hops[:, None] * spec.delay, np.heaviside(spare[:, None], 1), np.heaviside(-spare, 0)
    # A node with no peer has its answer after no hop, and so with no jitter.
    sent, shape = hops > 0, np.maximum(hops, 1)
    room = np.where(sent, np.maximum(spare, 0) / spec.jitter, np.inf)
    most = np.minimum(room, special.gammainccinv(shape, 1e-14))
    least = np.where((least := special.gammaincinv(shape, 1e-14)) < most / 2, least, 0)
    held = least[:, None] + (most - least)[:, None] * (_GAUSS[0] + 1) / 2
    logs = (shape[:, None] - 1) * np.log(np.maximum(held, 1e-300)) - held
    chances = _GAUSS[1] * np.exp(logs - logs.max(axis=1, keepdims=True))
    chances *= (special.gammainc(shape, room) / chances.sum(axis=1))[:, None]
    times = hops[:, None] * spec.delay + held * spec.jitter * sent[:, None]
    return times, chances, special.gammaincc(shape, room)


def _lost(spec: LoopSpec, hops: Floats) -> Floats:
    """The chance that one of so many hops loses its message, or has its cable cut under it."""
    return np.asarray(
        -np.expm1(special.xlog1py(hops, -spec.loss) - hops * spec.delay / spec.link_mttf)
    )


class Waits:
    def __init__(self, spec: LoopSpec, nodes: list[Situations]) -> None:
        self.nodes = nodes
        distinct = np.unique(np.concatenate([each.hops for each in nodes]))
        #: For each node, by situation and outcome: the place of its hops among the distinct ones.
        self.places = [np.searchsorted(distinct, each.hops) for each in nodes]
        hops = distinct.astype(float)
        times, chances, late = _in_time(spec, hops)
        lost = _lost(spec, hops)
        self.missed = lost + (1 - lost) * late
        attempts = spec.attempts if self.missed.any() else 1
        waits = np.arange(attempts)[:, None, None] * spec.wait + times
        #: By attempt and number of hops: the moments, over the answers that arrive.
        self.answered = np.einsum("h,ht,ahtm->ahm", 1 - lost, chances, _moments(spec, waits))
        last = np.array([spec.attempts * spec.wait] if self.missed.any() else [])
        self.unanswered = _moments(spec, last).sum(axis=0)

    def ends(self, node: int, busy: float) -> tuple[Floats, Floats, Floats]:
        """The moments of the waits that end in an accept, in a refusal and in silence.

        They are by situation, and weighted by its chance. Those of accepts are by peer as well.
        """
        situations, places = self.nodes[node], self.places[node]
        peers, before = situations.peers[:, None], np.arange(places.shape[1] - 1)
        accepts = np.power(float(busy), before) * (1 - busy) * (before < peers)
        chances = np.hstack([accepts, np.power(float(busy), peers)])
        silent = (self.missed[places] * chances).sum(axis=1)
        reached = situations.chance[:, None] * silent[:, None] ** np.arange(len(self.answered) + 1)
        by_hops = np.tensordot(reached[:, :-1], self.answered, 1)
        ended = by_hops[np.arange(len(places))[:, None], places] * chances[..., None]
        return ended[:, :-1], ended[:, -1], reached[:, -1:] * self.unanswered
