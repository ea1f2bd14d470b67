"""Failing cables in a plain ring, whose structure keeps the states few at any size."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from loopbed_analysis.predicting.models.loop.situations import Ints, Outlook, Parting, Situations
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError

#: A two-way ring has about n²/2 situations, each with n outcomes.
MOST_NODES = 100


def one_way(nodes: int, mttf: float, mttr: float) -> Outlook:
    """Every answer goes right round, so a single cut leaves each node alone."""
    log_whole = -nodes * math.log1p(mttr / mttf)
    whole, broken, rate = math.exp(log_whole), -math.expm1(log_whole), nodes / mttf
    helpers = np.arange(nodes - 1)
    parting = Parting(0 * helpers, helpers, np.array([rate]), np.full((nodes - 1, 1), whole * rate))
    peers, hops = np.array([nodes - 1, 0]), np.array([[nodes] * nodes, [0] * nodes])
    return Outlook([Situations(np.array([whole, broken]), peers, hops, [parting])], broken)


@lru_cache(maxsize=4)
def two_way(nodes: int, mttf: float, mttr: float) -> Outlook:
    """A situation is how many cables in a row work ahead of the node, and how many behind it."""
    if nodes > MOST_NODES:
        raise InputError(
            f"nodes: with failing cables, a two-way loop of at most {MOST_NODES} can be predicted"
        )
    up, down = mttf / (mttf + mttr), mttr / (mttf + mttr)
    runs = [(ahead, behind) for ahead in range(nodes) for behind in range(nodes - ahead)]
    ahead, behind = np.array(runs).T
    peers = ahead + behind
    # Either one cut ends both runs, or each has its own.
    ends = np.where(peers == nodes - 1, 1, 2)
    chance = up**peers * down**ends
    # The request goes to the far end ahead, back past the node to the far end behind, and on.
    place = np.arange(1, nodes)
    hops = np.where(place <= ahead[:, None], 2 * place, 2 * peers[:, None])
    hops = np.column_stack([hops * (place <= peers[:, None]), 2 * peers])
    # The last row is the whole ring.
    whole = np.append(place + np.minimum(place, nodes - place), nodes)
    partings = [_parting(nodes, helper, ahead, behind, mttf, mttr) for helper in range(1, nodes)]
    situations = Situations(
        np.append(chance, up**nodes),
        np.append(peers, nodes - 1),
        np.vstack([hops, whole]),
        partings,
    )
    return Outlook([situations], float(special.bdtrc(1, nodes, down)))


def _log_choose(total: Ints | int, some: Ints) -> Floats:
    """Minus infinity where there is no way to choose."""
    ways = special.gammaln(total + 1) - special.gammaln(some + 1)
    return np.asarray(ways - special.gammaln(total - some + 1))


def _parting(
    nodes: int, helper: int, ahead: Ints, behind: Ints, mttf: float, mttr: float
) -> Parting:
    """For the helper that is so many steps ahead.

    Two arcs join it to the node, and they are peers while one is whole. So the chain's state is the
    number of cuts in the other arc, counted as negative in the arc ahead.
    """
    state = np.arange(-helper, nodes - helper + 1)
    cuts, arc = np.abs(state), np.where(state < 0, helper, nodes - helper)
    log_chance = _log_choose(arc, cuts) + cuts * math.log(mttr / mttf)
    root = np.exp((log_chance - nodes * math.log1p(mttr / mttf)) / 2)
    parts = (state != 0) * (nodes - arc) / mttf
    # Scaled by the roots of the chances, the generator is symmetric.
    between = np.sqrt(np.delete(cuts * (arc - cuts + 1), helper) / (mttf * mttr))
    rates, modes = linalg.eigh_tridiagonal(cuts / mttr + (nodes - cuts) / mttf, -between)

    rows = np.flatnonzero((ahead >= helper) | (behind >= nodes - helper))
    is_ahead, peers = ahead[rows] >= helper, (ahead + behind)[rows]
    ends = np.where(peers == nodes - 1, 1, 2)[:, None]
    unseen = nodes - peers[:, None] - ends
    # The chance of each situation, given the state: its other cuts must all be out of sight.
    given = np.exp(_log_choose(unseen, cuts - ends) - _log_choose(arc, cuts))
    given = np.vstack([given * ((state > 0) == is_ahead[:, None]), state == 0])
    places = np.where(is_ahead, helper, helper + peers - (nodes - 1)) - 1
    coefficients = (given * root) @ modes * ((root * parts) @ modes)
    return Parting(np.append(rows, len(ahead)), np.append(places, helper - 1), rates, coefficients)
