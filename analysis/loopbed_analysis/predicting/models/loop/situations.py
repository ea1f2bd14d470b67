"""What a node may find when it asks: which peers it has, and how soon it may lose each of them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats
from loopbed_core.topology import Network

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Parting:
    """The time until cuts part a node from one helper. Its density is a sum of exponentials."""

    #: The situations in which that helper is a peer, and its place among the peers in each.
    rows: Ints
    places: Ints
    rates: Floats
    #: By row and rate. The density at t is Σ coefficient · exp(−rate·t), times the row's chance.
    coefficients: Floats


@dataclass(frozen=True)
class Situations:
    """A row for each set of cable states in which a node has the same peers and routes."""

    chance: Floats
    peers: Ints
    #: The hops until the answer if the 1st, 2nd, ... peer accepts; in the last column, if none.
    hops: Ints
    partings: list[Parting] = field(default_factory=list)


@dataclass(frozen=True)
class Outlook:
    #: For each node; for the first alone if they are all alike.
    nodes: list[Situations]
    #: The share of time in which some node is not a peer of all the others.
    partitioned: float = 0
    #: States with more cuts than this were left out, at a relative error of about `error` at most.
    most_cuts: int = 0
    error: float = 0


def uncut(network: Network) -> Outlook:
    """For cables that never fail."""
    requesters = [1] if network.uniform else range(1, network.nodes + 1)
    peers = np.array([network.nodes - 1])
    return Outlook(
        [
            Situations(np.ones(1), peers, np.array([network.answer_hops(node)]))
            for node in requesters
        ]
    )
