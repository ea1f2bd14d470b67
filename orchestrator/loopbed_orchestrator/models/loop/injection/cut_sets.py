"""Which cables to cut together so that it matters to a node. A set has a bit for each cable.

This only says where to aim. The weights hold for any sets, and whichever way messages really go.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from functools import lru_cache

from loopbed_core.topology import Network

#: How much each set matters, apart from its own chance.
Aims = dict[int, float]

#: Beside the smallest sets, those with up to so many more cables, while they are quick to find.
_LARGER, _MOST_SEARCHES = 2, 300
_MOST_HELPERS = 6
#: Of the aim, the share for cables and helpers that the built-in node would not use.
_ASTRAY = 0.1


def members(cables: int) -> Iterator[int]:
    while cables:
        yield (cables & -cables).bit_length() - 1
        cables &= cables - 1


def _route(network: Network, source: int, target: int, cut: int) -> list[int]:
    """The cables of a shortest route of one hop or more; none if there is no route."""
    ways, queue = dict[int, list[int]](), deque([(source, list[int]())])
    while queue and target not in ways:
        node, way = queue.popleft()
        for neighbour in network.neighbours[node]:
            cable = network.cable_of[node, neighbour]
            if neighbour not in ways and not cut >> cable & 1:
                ways[neighbour] = [*way, cable]
                queue.append((neighbour, ways[neighbour]))
    return ways.get(target, [])


def _separating(network: Network, source: int, target: int) -> set[int]:
    """The small sets that leave no route. Each holds a cable of any route that is still open."""
    found, trying, larger = set[int](), {0}, 0
    while trying and larger <= _LARGER and len(trying) <= _MOST_SEARCHES * (1 if found else 100):
        routes = {cut: _route(network, source, target, cut) for cut in trying}
        found |= {cut for cut, route in routes.items() if not route}
        larger += bool(found)
        trying = {cut | 1 << cable for cut, route in routes.items() for cable in route}
        trying = {cut for cut in trying if not any(cut & known == known for known in found)}
    return found


def _helpers(network: Network, requester: int, p: float) -> dict[int, float]:
    """The likeliest to accept, with their chances; and the last, which others may ask first."""
    chances = defaultdict[int, float](float)
    for step in range(1, min(network.nodes, _MOST_HELPERS + 1)):
        if (chance := p * (1 - p) ** (step - 1)) >= p / 100:
            chances[network.after(requester, step)] += chance
    chances[network.after(requester, -1)] += _ASTRAY * p
    return chances


@lru_cache(maxsize=256)
def aims_of(network: Network, requester: int, p: float) -> dict[str, Aims]:
    """The sets that leave it no peer, those that part it from a helper, and single cables."""
    if network.symmetric and requester > 1:
        return {
            name: {_turned(network, cut, requester - 1): weight for cut, weight in aims.items()}
            for name, aims in aims_of(network, 1, p).items()
        }
    cables = range(len(network.cables))
    parting: Aims = {}
    single = {1 << cable: _ASTRAY / len(cables) for cable in cables}
    for helper, chance in _helpers(network, requester, p or 1).items():
        for cut in sorted(
            _separating(network, requester, helper) | _separating(network, helper, requester)
        ):
            parting[cut] = parting.get(cut, 0) + chance
        for cable in _route(network, requester, helper, 0) + _route(network, helper, requester, 0):
            single[1 << cable] += chance
    # A node has a peer just when some route leads back to it.
    isolating = dict.fromkeys(sorted(_separating(network, requester, requester)), 1.0)
    alike = dict.fromkeys(single, 1.0)
    return {"isolating": isolating, "parting": parting, "single": single, "any": alike}


def _turned(network: Network, cut: int, steps: int) -> int:
    ends = (network.cables[cable] for cable in members(cut))
    links = ((network.after(a, steps), network.after(b, steps)) for a, b in ends)
    return sum(1 << network.cables.index((min(link), max(link))) for link in links)
