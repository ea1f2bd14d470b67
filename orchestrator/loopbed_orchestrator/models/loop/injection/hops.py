"""The fates of hops on imperfect links, drawn plainly or so that attempts meet silence.

An array of fates has, in its last axis, each kind of message from each node in turn; a fate is the
seconds for which the hop is held back. The topology only says where to aim. The weights hold
whichever way a node's messages really go, and the lever `stray` aims at no route or timeout at all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from loopbed_core.distributions.plain import Floats
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import HOP_KINDS
from loopbed_core.topology import Network

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

#: Of a lever's cycles, the share in which every attempt is forced; the rest stop sooner.
_EVERY = 0.7
#: A density ratio is cut off here: what is rarer than that cannot matter beside a second failure.
_LOG_MOST = 300.0
#: `stray` holds an answer back by no more than so many times the jitter.
_FURTHEST = 200.0


@dataclass
class Hops:
    """By cycle and attempt."""

    held: Floats
    lost: Flags

    @classmethod
    def plain(cls, spec: LoopSpec, rng: np.random.Generator, *shape: int) -> Hops:
        size = (*shape, len(HOP_KINDS) * spec.nodes if spec.loss or spec.jitter else 0)
        held = rng.exponential(spec.jitter, size) if spec.jitter else np.zeros(size)
        return cls(held, rng.random(size) < spec.loss)


@lru_cache(maxsize=4)
def _ways(network: Network) -> Flags:
    """By requester and by which neighbour accepts (last, none): the hops until the answer."""
    nodes = network.nodes
    ways = np.zeros((nodes, nodes, 2 * nodes), dtype=bool)
    for requester in range(1, nodes + 1):
        back = np.zeros((nodes + 1, nodes), dtype=bool)
        for node in sorted(network.routes, key=lambda node: network.routes[node][requester][0])[1:]:
            back[node] = back[network.routes[node][requester][1]]
            back[node, node - 1] = True
        order = np.arange(requester - 1, requester - 1 + nodes) % nodes
        ways[requester - 1, :, order] = np.tri(nodes, dtype=bool).T
        ways[requester - 1, :, nodes:] = back[np.roll(order, -1) + 1]
    return ways


class Silence:
    """How an attempt comes to get no answer in time. Arrays are by requester and outcome."""

    def __init__(self, spec: LoopSpec, p: float) -> None:
        self.spec, self.ways = spec, _ways(spec.network)
        self.hops = self.ways.sum(axis=2)
        chances = (1 - p) ** np.arange(spec.nodes, dtype=float)
        chances[:-1] *= p
        #: The time that an answer has to spare, in units of the jitter, and its chance to be late.
        spare = spec.wait * (1 + 1e-12) - self.hops * spec.delay
        self.room = np.maximum(spare, 0) / (spec.jitter or 1)
        self.late = special.gammaincc(self.hops, self.room) if spec.jitter else 1.0 * (spare < 0)
        self.ways_in = chances * (self.hops * spec.loss + self.late)
        #: By requester, the mean number of mishaps: a little over the chance of silence.
        self.mishaps = self.ways_in.sum(axis=1)

    @property
    def chance(self) -> float:
        return min(float(self.mishaps.mean()), 1.0)

    def _depths(self) -> Floats:
        """The share of cycles in which the first 1, 2, ... attempts are forced."""
        shares = np.full(self.spec.attempts, (1 - _EVERY) / self.spec.attempts)
        shares[-1] += _EVERY
        return shares

    def _forced(
        self, pulled: Flags, once: Flags | bool, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """The cycle and the number of each attempt to force."""
        attempts = self.spec.attempts
        depth = np.where(pulled, rng.choice(attempts, len(pulled), p=self._depths()), once * 1 - 1)
        cycle, attempt = np.nonzero(np.arange(attempts) <= depth[:, None])
        return cycle, attempt

    def _over_attempts(self, log_ratios: Floats) -> Floats:
        products = np.exp(np.minimum(np.cumsum(log_ratios, axis=1), _LOG_MOST))
        return np.asarray(products @ self._depths())

    @staticmethod
    def _outcomes(busy: Flags) -> Ints:
        return np.asarray(np.logical_and.accumulate(busy, axis=-1).sum(axis=-1))

    def _stretch(self, hops: Hops, at: tuple[Ints, Ints], way: Flags, total: Floats) -> None:
        """Scale the jitter on these ways to these totals; given its total, that is how it falls."""
        held = hops.held[at]
        on_way = held[:, : way.shape[1]]
        factor = total * self.spec.jitter / (on_way * way).sum(axis=1)
        on_way *= np.where(way, factor[:, None], 1)
        hops.held[at] = held

    def pull(
        self,
        requesters: Ints,
        busy: Flags,
        hops: Hops,
        pulled: Flags,
        once: Flags,
        rng: np.random.Generator,
    ) -> None:
        """Force one mishap on each of the first attempts, or `once` on the first alone.

        It is chosen in proportion to its chance.
        """
        cycle, attempt = self._forced(pulled, once, rng)
        requester, size = requesters[cycle], len(cycle)
        shares = np.cumsum(self.ways_in, axis=1)[requester]
        outcome = (rng.random((size, 1)) * shares[:, -1:] > shares).sum(axis=1)
        place = np.arange(self.spec.nodes - 1) - outcome[:, None]
        busy[cycle, attempt] = (place < 0) | (busy[cycle, attempt] & (place > 0))
        way, count, late = (each[requester, outcome] for each in (self.ways, self.hops, self.late))
        losing = rng.random(size) * (count * self.spec.loss + late) > late
        if self.spec.loss:
            slot = np.argmax(rng.random(way.shape) * way, axis=1)
            hops.lost[cycle[losing], attempt[losing], slot[losing]] = True
        if self.spec.jitter:
            total = special.gammainccinv(count, np.maximum((1 - rng.random(size)) * late, 1e-300))
            self._stretch(hops, (cycle[~losing], attempt[~losing]), way[~losing], total[~losing])

    def stray(
        self, requesters: Ints, busy: Flags, hops: Hops, pulled: Flags, rng: np.random.Generator
    ) -> None:
        """Lose any hop at all, or hold the answer back by anything up to twice its room."""
        cycle, attempt = self._forced(pulled, False, rng)
        losing = rng.random(len(cycle)) < self._losing_share()
        slot = rng.integers(hops.lost.shape[2], size=losing.sum())
        hops.lost[cycle[losing], attempt[losing], slot] = True
        at = cycle[~losing], attempt[~losing]
        which = requesters[at[0]], self._outcomes(busy[at])
        self._stretch(hops, at, self.ways[which], rng.random(len(at[0])) * self._span()[which])

    def _losing_share(self) -> float:
        if not self.spec.loss:
            return 0.0
        return 0.5 if self.spec.jitter else 1.0

    def _span(self) -> Floats:
        return np.asarray(self.hops + np.minimum(2 * self.room, _FURTHEST))

    def ratios(self, requesters: Ints, busy: Flags, hops: Hops) -> dict[str, Floats]:
        """The density of each lever over the plain one, at what was drawn."""
        spec, which = self.spec, (requesters[:, None], self._outcomes(busy))
        mishaps, stray = self.late[which], np.zeros(busy.shape[:2])
        if spec.loss or spec.jitter:
            way, losing = self.ways[which], self._losing_share()
        if spec.jitter:
            total = (hops.held[..., : 2 * spec.nodes] * way).sum(axis=2) / spec.jitter
            mishaps, count, span = (
                1.0 * (total >= self.room[which]),
                self.hops[which],
                self._span()[which],
            )
            log_plain = special.xlogy(count - 1, total) - total - special.gammaln(count)
            stray += (
                (1 - losing) * (total <= span) / span * np.exp(np.minimum(-log_plain, _LOG_MOST))
            )
        if spec.loss:
            mishaps = mishaps + (hops.lost[..., : 2 * spec.nodes] & way).sum(axis=2)
            stray += losing * hops.lost.mean(axis=2) / spec.loss
        with np.errstate(divide="ignore"):
            silence = np.log(mishaps) - np.log(np.maximum(self.mishaps, 1e-300))[requesters, None]
            return {
                "silence": self._over_attempts(silence),
                "once": np.exp(silence[:, 0]),
                "stray": self._over_attempts(np.log(stray)),
            }
