"""Each node's routes, over the links that work."""

from __future__ import annotations

from functools import lru_cache

from loopbed_core.models.loop.wire import Routes
from loopbed_core.topology import Network


@lru_cache(maxsize=16)
def routes_of(network: Network) -> dict[int, Routes]:
    table, hears = network.routes, {node: list[int]() for node in network.routes}
    for source, target in sorted(network.links):
        hears[target].append(source)
    routes = {}
    for node, reached in table.items():
        others = (network.after(node, step) for step in range(1, network.nodes))
        via = {other: reached[other][1] for other in others if other in reached}
        routes[node] = Routes(via, [other for other in via if node in table[other]], hears[node])
    return routes
