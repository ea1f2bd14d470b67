"""Failing cables in any network, by going through the sets of cut cables.

A state is a number with a bit for each cut cable. Arrays have an entry for each state.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from loopbed_analysis.predicting.models.loop.situations import Ints, Outlook, Parting, Situations
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError
from loopbed_core.topology import Network

Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

#: The states times the square of the nodes, times the kinds of node. It takes a second or two.
_MOST_WORK = 2**18 * 12**2
_MOST_CABLES = 62
#: The relative error that is aimed at when states are left out, and the most that is accepted.
_AIM, _MOST_ERROR = 1e-7, 0.01
#: Further than any route, yet two of it fit in a byte.
_FAR = 100
#: The generator's eigenvalues lie in few clusters, so this many Lanczos steps give ten digits.
_STEPS = 40


def any_network(network: Network, mttf: float, mttr: float, repair: float) -> Outlook:
    """`repair` is the longer of the mean repairs, which bounds the cuts that come during one."""
    cables, work = len(network.cables), network.nodes**2 * len(_requesters(network))
    most, error, states = 0, math.inf, 1
    while cables <= _MOST_CABLES and error > _AIM:
        states += math.comb(cables, most + 1)
        if states * work > _MOST_WORK:
            break
        most += 1
        error = _error(network, most, mttf, mttr, repair)
    if error > _MOST_ERROR:
        raise InputError(
            f"link_mttf: the {cables} cables of this network have too many likely states to "
            f"predict within {_MOST_ERROR:.0%}: the limit is {_MOST_WORK // work:,} states and "
            f"{_MOST_CABLES} cables; use fewer nodes, or the topology single or two-way"
        )
    nodes, partitioned = _solved(network, most, mttf, mttr)
    return Outlook(nodes, partitioned, most, error)


def _requesters(network: Network) -> range:
    return range(1 if network.symmetric else network.nodes)


def _error(network: Network, most: int, mttf: float, mttr: float, repair: float) -> float:
    """The chance that a cycle meets more than `most` cuts, over the least chance that it fails.

    A cycle fails at least when all of the links that leave its node are cut.
    """
    cables, down = len(network.cables), mttr / (mttf + mttr)
    at_the_limit = math.comb(cables, most) * down**most * (1 - down) ** (cables - most)
    beyond = special.bdtrc(most, cables, down) + at_the_limit * (cables - most) * repair / mttf
    links = min(len(network.neighbours[node + 1]) for node in _requesters(network))
    return float(beyond / max(down**links, 1e-300))


@dataclass(frozen=True)
class _View:
    """One node's situations. States that it cannot tell apart share a row."""

    row: Ints
    peers: Ints
    hops: Ints
    #: By row, and by the steps to another node less one: whether that is a peer.
    is_peer: Flags


@dataclass(frozen=True)
class _Survey:
    """What follows from the network alone."""

    cuts: Ints
    #: 1 for each two states that differ in one cable.
    adjacent: sparse.csr_array
    views: list[_View]


@lru_cache(maxsize=3)
def _survey(network: Network, most: int) -> _Survey:
    bits = [1 << index for index in range(len(network.cables))]
    states = np.zeros(1, np.int64)
    for bit in bits:  # this leaves them sorted
        states = np.append(states, states[np.bitwise_count(states) < most] | bit)
    worse = [np.flatnonzero(states & bit) for bit in bits]
    better = [
        np.searchsorted(states, states[own] ^ bit) for own, bit in zip(worse, bits, strict=True)
    ]
    ends = (
        np.concatenate(worse + better, dtype=np.int32),
        np.concatenate(better + worse, dtype=np.int32),
    )
    adjacent = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(states),) * 2)
    distance = _distances(network, states)
    views = [_view(distance, requester) for requester in _requesters(network)]
    return _Survey(np.bitwise_count(states).astype(np.int64), adjacent, views)


def _distances(network: Network, states: Ints) -> Bytes:
    """The hops from each node to each, by Floyd and Warshall's method in all states at once."""
    nodes = network.nodes
    distance = np.full((nodes, nodes, len(states)), _FAR, np.uint8)
    distance[range(nodes), range(nodes)] = 0
    for source, target in network.links:
        works = (states >> network.cable_of[source, target]) & 1 == 0
        distance[source - 1, target - 1, works] = 1
    for middle in range(nodes):
        for own in distance:
            np.minimum(own, own[middle] + distance[middle], out=own)
    return distance


def _view(distance: Bytes, requester: int) -> _View:
    nodes, _, size = distance.shape
    every = np.arange(size)
    holder, travelled = np.full(size, requester), np.zeros(size, np.int16)
    answers = np.zeros((size, nodes), np.int16)
    for step in range(1, nodes + 1):  # the last step is the refusal
        node = (requester + step) % nodes
        is_peer = (distance[requester, node] < _FAR) & (distance[node, requester] < _FAR)
        travelled += distance[holder, node, every] * is_peer
        answers[:, step - 1] = (travelled + distance[node, requester]) * is_peer
        holder[is_peer] = node
    whole_rows = answers.view(np.dtype((np.void, answers.strides[0]))).ravel()
    _, first, row = np.unique(whole_rows, return_index=True, return_inverse=True)
    accepts, refusal = answers[first, :-1], answers[first, -1]
    is_peer = accepts > 0
    peers_first = np.argsort(~is_peer, axis=1, kind="stable")
    hops = np.column_stack([np.take_along_axis(accepts, peers_first, axis=1), refusal])
    return _View(row, is_peer.sum(axis=1), hops.astype(np.int64), is_peer)


@lru_cache(maxsize=4)
def _solved(
    network: Network, most: int, mttf: float, mttr: float
) -> tuple[list[Situations], float]:
    survey, nodes = _survey(network, most), []
    chance = special.softmax(survey.cuts * math.log(mttr / mttf))
    spare = np.where(survey.cuts < most, len(network.cables) - survey.cuts, 0)
    chain = _Chain(survey.adjacent, np.sqrt(chance), survey.cuts / mttr + spare / mttf, mttf, mttr)
    for view in survey.views:
        partings = [chain.parting(view, step) for step in range(network.nodes - 1)]
        by_row = np.bincount(view.row, chance).astype(float)
        nodes.append(Situations(by_row, view.peers, view.hops, partings))
    return nodes, float(nodes[0].chance[nodes[0].peers < network.nodes - 1].sum())


@dataclass(frozen=True)
class _Chain:
    """The cables' Markov chain. Scaled by the roots of the chances, its generator is symmetric."""

    adjacent: sparse.csr_array
    root: Floats
    #: The rate at which each state is left.
    leaving: Floats
    mttf: float
    mttr: float

    def parting(self, view: _View, step: int) -> Parting:
        """By the Lanczos method, from the rates at which one more cut parts the two."""
        joined = view.is_peer[view.row, step]
        near = self.adjacent[joined]
        root, leaving, row = self.root[joined], self.leaving[joined], view.row[joined]
        start = root * (near @ ~joined) / self.mttf
        coupling = near[:, joined] / math.sqrt(self.mttf * self.mttr)

        rows, size = np.flatnonzero(view.is_peer[:, step]), float(np.linalg.norm(start))
        vector, before = start / (size or 1), 0 * start
        diagonal, beside, by_row = list[float](), [0.0], []
        for _ in range(_STEPS):
            by_row.append(np.bincount(row, root * vector, len(view.peers))[rows])
            following = leaving * vector - coupling @ vector - beside[-1] * before
            diagonal.append(float((following * vector).sum()))
            following -= diagonal[-1] * vector
            beside.append(math.sqrt((following * following).sum()))
            if beside[-1] <= 1e-14 * max(diagonal):
                break
            vector, before = following / beside[-1], vector
        rates, modes = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
        coefficients = np.array(by_row).T @ modes * (size * modes[0])
        return Parting(rows, view.is_peer[rows, :step].sum(axis=1), rates, coefficients)
